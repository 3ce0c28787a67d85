//! Importing the database of a large Dogtag CA.

use std::{
    fs::File,
    io::{BufWriter, Write},
};

use aws_lc_rs::{
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use der::{
    Decode, Encode,
    asn1::{Any, BitString},
};

use crate::{Row, Target, report, scale::Cost, support::*};

const RECORDS: u64 = 1_000_000;
const MODEL_SERIAL: [u8; 16] = [0x55; 16];
const BASE: &str = "ou=certificateRepository,ou=ca,o=pki-tomcat-CA";
const ATTRIBUTES: &str = "serialno metaInfo notBefore notAfter duration subjectName issuerName publicKeyData extension \
                          certStatus revInfo issuedBy autoRenew";

/// Signs copies of one certificate, each with its own serial number and key.
struct Mint {
    key: EcdsaKeyPair,
    body: Vec<u8>,
    algorithm: Any,
    serial_at: usize,
    modulus_at: usize,
}

impl Mint {
    fn new(folder: &Folder) -> Self {
        folder.run(&format!(
            "openssl pkcs8 -topk8 -nocrypt -in root.key -outform DER -out root.p8
            openssl req -new -newkey rsa:2048 -nodes -keyout model.key -subj /O=EXAMPLE/CN=host.example.com \
                -addext subjectAltName=DNS:host.example.com -addext extendedKeyUsage=serverAuth,clientAuth \
                -addext keyUsage=critical,digitalSignature,keyEncipherment \
                -addext 'authorityInfoAccess=OCSP;URI:http://ca.example.com:8080/ca/ocsp' |
            openssl x509 -req -CA root.pem -CAkey root.key -copy_extensions copy -days 720 -set_serial 0x{} \
                -outform DER -out model.der",
            hex::encode(MODEL_SERIAL)
        ));
        let parts = Vec::<Any>::from_der(&folder.bytes("model.der")).unwrap();
        let body = parts[0].to_der().unwrap();
        let position = |bytes: &[u8]| body.windows(bytes.len()).position(|window| window == bytes).unwrap();
        Self {
            key: EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_ASN1_SIGNING, &folder.bytes("root.p8")).unwrap(),
            serial_at: position(&MODEL_SERIAL),
            // An INTEGER of 257 bytes, and then a little way into it.
            modulus_at: position(&[2, 0x82, 1, 1, 0]) + 16,
            body,
            algorithm: parts[1].clone(),
        }
    }

    fn certificate(&mut self, serial: u128) -> Vec<u8> {
        for start in [self.serial_at, self.modulus_at] {
            self.body[start..start + 16].copy_from_slice(&serial.to_be_bytes());
        }
        let signature = self.key.sign(&SystemRandom::new(), &self.body).unwrap();
        let signature = Any::encode_from(&BitString::from_bytes(signature.as_ref()).unwrap()).unwrap();
        [Any::from_der(&self.body).unwrap(), self.algorithm.clone(), signature].to_der().unwrap()
    }
}

fn folded(name: &str, value: &[u8]) -> String {
    let line = format!("{name}:: {}", BASE64_STANDARD.encode(value));
    let pieces: Vec<_> = line.as_bytes().chunks(76).map(|piece| str::from_utf8(piece).unwrap()).collect();
    pieces.join("\n ")
}

/// The serial numbers are scattered, and one certificate in ten is revoked.
fn write_export(folder: &Folder) {
    let mut mint = Mint::new(folder);
    let mut out = BufWriter::new(File::create(folder.path("ca.ldif")).unwrap());
    write!(out, "dn: {BASE}\nobjectClass: organizationalUnit\nou: certificateRepository\n\n").unwrap();
    for number in 1..=RECORDS {
        let serial = u128::from(number).wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835) >> 2 | 1 << 126;
        let der = mint.certificate(serial);
        let certificate = folded("userCertificate;binary", &der);
        let key = folded("publicKeyData", &der[mint.modulus_at..][..294]);
        let status = if number % 10 == 0 { "REVOKED\nrevInfo: 20240301120000Z;CRLReasonExtension=4" } else { "VALID" };
        write!(
            out,
            "# entry-id: {number}\ndn: cn={serial},{BASE}\nobjectClass: top\nobjectClass: certificateRecord\n\
             serialno: 38{serial}\nmetaInfo: requestId:{number}\nmetaInfo: profileId:caServerCert\n\
             notBefore: 20240101000000Z\nnotAfter: 20260101000000Z\nduration: 1163158400000\n\
             subjectName: CN=host.example.com,O=EXAMPLE\nissuerName: CN=External root\n{key}\n\
             extension: 2.5.29.15\nextension: 2.5.29.17\nextension: 2.5.29.37\nextension: 1.3.6.1.5.5.7.1.1\n\
             {certificate}\ncertStatus: {status}\nautoRenew: ENABLED\nissuedBy: caadmin\ncn: {serial}\n\n"
        )
        .unwrap();
    }
    out.flush().unwrap();
}

/// A server that takes the export as it is, with an index for each of the two that Kennel keeps.
fn configure_slapd(folder: &Folder) {
    let mut config = String::from("include /etc/ldap/schema/core.schema\n");
    let names: Vec<_> = ATTRIBUTES.split_whitespace().collect();
    for (number, name) in names.iter().enumerate() {
        config += &format!(
            "attributetype ( 2.999.1.{number} NAME '{name}' EQUALITY octetStringMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.40 )\n"
        );
    }
    config += &format!(
        "objectclass ( 2.999.2 NAME 'certificateRecord' MUST cn MAY ( userCertificate $ {} ) )\n\
         modulepath /usr/lib/ldap\nmoduleload back_mdb\ndatabase mdb\nsuffix {BASE}\ndirectory mdb\n\
         maxsize 20000000000\nindex serialno,publicKeyData eq\n",
        names.join(" $ ")
    );
    folder.write("slapd.conf", config);
    folder.run("mkdir mdb");
}

pub fn a_million_records() {
    let folder = Folder::new();
    folder.make_root("root");
    write_export(&folder);
    configure_slapd(&folder);
    folder.run("kennel init --dir ca --import-cert root.pem --import-key root.key; sync ca.ldif");
    let gigabytes = std::fs::metadata(folder.path("ca.ldif")).unwrap().len() as f64 / 1e9;

    let import = "kennel import dogtag --dir ca --database ca.ldif";
    let first = Cost::of_command(&folder, import);
    let again = Cost::of_command(&folder, import);
    let database = rusqlite::Connection::open(folder.path("ca/data/kennel.db")).unwrap();
    let counts = database.query_row("SELECT count(*), count(revoked_at) FROM certificates", [], |row| row.try_into());
    assert_eq!(counts, Ok((RECORDS as i64, RECORDS as i64 / 10)));
    let peer = Cost::of_command(&folder, "slapadd -q -f slapd.conf -l ca.ldif");

    report(Row {
        work: &format!("Importing 1,000,000 of Dogtag's records ({gigabytes:.1} GB)"),
        kennel: first.to_string(),
        peer: format!("`slapadd -q`, which checks no signature: {:.1} s", peer.seconds),
        result: format!("run again: {again}"),
        target: Some(Target {
            text: "under 5 min and 300 MiB",
            is_met: first.seconds < 300.0 && first.peak_mebibytes < 300.0,
        }),
    });
}
