//! Each of the host's parsers gets every input. What is read must print, and read back the same.
#![no_main]
#![allow(dead_code, unused_imports)]

mod base;
mod model;
mod pki {
    pub mod jose;
    pub mod x509;
}
mod adapters {
    pub mod directory {
        pub mod entry;
        pub mod ldif;
        pub mod ldif_stream;
        pub mod schema;
        pub use entry::Entry;
        /// An entry from LDIF came from no server, so the real type and its settings are not needed.
        pub type LdapUrl = String;
    }
}
mod app {
    pub mod install {
        pub mod ini;
    }
}

use adapters::directory::ldif;
use base::{problem::Problem, text, time};
use model::{contract::Name, serial::Serial};
use pki::x509::{Certificate, CsrContents, VerifiedCsr, crl::Crl, description::Description, ocsp};
use pki::x509::{received::ReceivedCertificate, signature::Sha1};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    read_as_x509(bytes);
    read_as_jose(bytes);
    let text = text::decode(bytes);
    read_as_name(&text);
    read_as_ldif(&text);
    let mut export = adapters::directory::ldif_stream::LdifStream::new(bytes, &["cn", "objectClass"]);
    while let Ok(Some(_)) = export.next_entry() {}
    if let Ok(file) = app::install::ini::Overrides::parse("fuzz", &text, "KRA") {
        file.get("a").ok();
    }
    pki::x509::identifier::Identifier::parse("dns", &text).ok();
    text.parse::<time::Period>().ok();
    text.parse::<time::Time>().ok();
    Serial::from_pasted(&text).ok();
    if let [line, column, length, ..] = *bytes {
        Problem::new("fuzz", "here").at(&text, (line % 4).into(), column.into(), length.into()).to_string();
    }
});

/// As a request that waits for approval is stored.
fn store_and_load(contents: &CsrContents) {
    serde_json::from_str::<CsrContents>(&serde_json::to_string(contents).unwrap()).unwrap();
}

fn read_as_x509(bytes: &[u8]) {
    if let Ok(csr) = VerifiedCsr::read(bytes, Sha1::Allowed) {
        store_and_load(csr.contents());
    }
    if let Ok(certificate) = ReceivedCertificate::from_ber(bytes) {
        certificate.to_string();
    }
    if let Ok(repaired) = pki::x509::repair_name(bytes) {
        assert_eq!(pki::x509::repair_name(&repaired).unwrap(), repaired);
    }
    for certificate in Certificate::read_all(bytes).unwrap_or_default() {
        Description::of(&certificate).to_string();
        let Certificate { subject, key, extensions, .. } = certificate;
        store_and_load(&CsrContents { subject, key, extensions });
    }
    if let Ok(crl) = Crl::parse(bytes) {
        crl.each_entry(|_, _| {}).ok();
    }
    ocsp::Request::parse(bytes).ok();
}

fn read_as_jose(bytes: &[u8]) {
    if let Ok(jwk) = serde_json::from_slice::<pki::jose::Jwk>(bytes) {
        jwk.public_key().map(|key| key.fingerprint()).ok();
        jwk.thumbprint();
    }
    if let Ok(jws) = pki::jose::Jws::parse(bytes)
        && let Ok(header) = jws.header()
        && let Some(Ok(key)) = header.jwk.as_ref().map(|jwk| jwk.public_key())
    {
        jws.verify(&header, &key).ok();
    }
}

fn read_as_name(text: &str) {
    let first_line = text.trim_start_matches("dn:").lines().next().unwrap_or_default();
    let Ok(name) = Name::parse(first_line) else { return };
    Name::parse(&name.to_string()).unwrap();
    if let Ok(der) = name.to_der() {
        Name::from_der(&der).unwrap();
    }
}

fn read_as_ldif(text: &str) {
    match ldif::parse("fuzz", text) {
        Ok(records) => {
            for record in records {
                assert_eq!(ldif::parse("fuzz", &record.entry.to_string()).unwrap()[0].entry, record.entry);
            }
        }
        Err(problem) => drop(problem.to_string()),
    }
}
