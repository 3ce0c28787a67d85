//! For fixed inputs, Kennel signs the very bytes that its first release signed.
//!
//! `tests/fixtures/signed-bytes/*.txt` is what these tests wrote when they were run on the binary of c84b6f8.

use base64::{Engine, prelude::BASE64_STANDARD};
use der::{Decode, Reader, SliceReader, asn1::AnyRef};

use crate::support::*;

const FROZEN_CLOCK: &str = "LD_PRELOAD=$(ls /usr/lib/*/faketime/libfaketimeMT.so.1) TZ=UTC \
    FAKETIME='2030-06-01 12:00:00' FAKETIME_DONT_FAKE_MONOTONIC=1 NO_FAKE_STAT=1";
const EVERY_KIND_OF_VALUE: &str = "CN=Zoë+UID=z+OU=a,2.999.7=x,E=z@b.example,DC=example,serialNumber=7,C=US";

/// A nested DER element. Each position chooses a child, one level deeper than the last.
fn element<'a>(der: &'a [u8], positions: &[usize]) -> &'a [u8] {
    let Some((position, deeper)) = positions.split_first() else { return der };
    let mut children = SliceReader::new(AnyRef::from_der(der).unwrap().value()).unwrap();
    let child = std::iter::repeat_with(|| children.tlv_bytes().unwrap()).nth(*position).unwrap();
    element(child, deeper)
}

/// The body and the signature's algorithm, which are the first two elements of anything signed.
fn signed_part(der: &[u8]) -> String {
    hex::encode([element(der, &[0]), element(der, &[1])].concat())
}

/// The serial number is random, so it is left out.
fn signed_part_of_certificate(der: &[u8]) -> String {
    let serial = &element(der, &[0, 1])[2..];
    signed_part(der).replace(&hex::encode(serial), "(serial)")
}

fn from_pem(pem: &str) -> Vec<u8> {
    let base64: String = pem.lines().filter(|line| !line.starts_with("-----")).collect();
    BASE64_STANDARD.decode(base64).unwrap()
}

fn with_fixtures() -> Folder {
    let folder = Folder::new();
    folder.run("cp \"$REPOSITORY\"/tests/fixtures/signed-bytes/* . && chmod 600 *.key");
    folder
}

#[track_caller]
fn assert_as_recorded(folder: &Folder, file: &str, lines: &[String]) {
    std::fs::write(target().join("tmp").join(file), lines.join("\n") + "\n").unwrap();
    let recorded = folder.read(file);
    for (line, recorded) in lines.iter().zip(recorded.lines()) {
        assert_eq!(line, recorded);
    }
    assert_eq!(lines.len(), recorded.lines().count());
}

const UNSORTED_RDN: &str = "301306038837070c0c707269766174652074797065301306035504031e0c004f00640064002000430041";
const SORTED_RDN: &str = "301306035504031e0c004f00640064002000430041301306038837070c0c707269766174652074797065";

#[test]
fn requests_and_certificates_made_offline() {
    let folder = with_fixtures();
    let kennel = |arguments: &str| from_pem(&folder.run(&format!("{FROZEN_CLOCK} kennel cert {arguments}")));
    let mut lines = Vec::new();
    for key in ["p256", "p384", "rsa", "ed25519"] {
        for (name, options) in
            [("bare", ""), ("named", "--name a.example --name IP:::1"), ("every", "--ext every.conf")]
        {
            let csr = kennel(&format!("request --key {key}.key --subject '{EVERY_KIND_OF_VALUE}' {options}"));
            lines.push(format!("request {key} {name} {}", signed_part(&csr)));
            folder.write(&format!("{key}.csr"), csr);
        }
        let root = kennel(&format!("issue --csr {key}.csr --issuer-key {key}.key --ext every.conf --validity 30y"));
        lines.push(format!("root {key} {}", signed_part_of_certificate(&root)));
    }
    for csr in ["rsa", "odd-subject"] {
        for (name, options) in [("bare", ""), ("signer", "--ext signer.conf"), ("every", "--ext every.conf")] {
            let issuer = "--issuer-cert odd-ca.pem --issuer-key p256.key";
            let certificate = kennel(&format!("issue --csr {csr}.csr {issuer} {options}"));
            let mut signed = signed_part_of_certificate(&certificate);
            if csr == "odd-subject" {
                // The recorded subject has an RDN that is not sorted, and so is not DER. That alone is corrected.
                assert_eq!(signed.matches(SORTED_RDN).count(), 1);
                signed = signed.replace(SORTED_RDN, UNSORTED_RDN);
            }
            lines.push(format!("issued {csr} {name} {signed}"));
        }
    }
    assert_as_recorded(&folder, "offline.txt", &lines);
}

#[test]
fn certificates_crls_and_ocsp_responses_of_a_server() {
    let folder = with_fixtures();
    folder.run("tar --no-same-owner -xf \"$REPOSITORY/tests/fixtures/release-c84b6f8.tar.xz\"");
    folder.replace("sqlite/kennel.toml", "[server]\n", "[server]\ntls = false\n");
    let urls = "ocsp_url = 'http://ca.example/ocsp'\ncrl_url = 'http://ca.example/crl'";
    folder.replace("sqlite/kennel.toml", "[ca]\n", &format!("[ca]\n{urls}\n"));
    let start = format!("{FROZEN_CLOCK} exec kennel serve --dir sqlite --listen 127.0.0.1:0");
    let server = Server::launch(&folder, "sqlite", &start);
    let mut lines = Vec::new();

    let issued = server.login("joe").enroll("user", &folder.read("odd-subject.csr")).expect(201);
    let certificate = from_pem(&issued.text("certificate"));
    lines.push(format!("enrolled {}", signed_part_of_certificate(&certificate)));

    server.login("admin").revoke(folder.read("saved/same-key").trim(), "unspecified").expect(200);
    let crl = server.get("/v1/crl").expect(200).bytes;
    lines.push(format!("crl {}", signed_part(&crl)));

    let serials: String = ["valid", "held", "compromised", "same-key"]
        .map(|name| format!("-serial 0x{} ", folder.read(&format!("saved/{name}")).trim()))
        .concat();
    folder.run(&format!("openssl ocsp -no_nonce -issuer sqlite/ca.pem {serials} -serial 7 -reqout plain.der"));
    for request in ["plain.der", "ocsp-with-nonce.der"] {
        let response = server.send("POST", "/ocsp", folder.bytes(request)).expect(200).bytes;
        let basic = element(&response, &[1, 0, 1, 0]);
        lines.push(format!("ocsp {request} {} {}", signed_part(basic), hex::encode(element(basic, &[3]))));
    }

    let cacerts = server.get("/.well-known/est/cacerts").expect(200).body();
    lines.push(format!("cacerts {}", cacerts.replace('\n', "")));
    assert_as_recorded(&folder, "server.txt", &lines);
}
