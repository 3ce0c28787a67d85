//! Each case in `x509/lenient.rs` is read.

use der::Decode;

use crate::{
    base::digest::Digest,
    model::{contract::KeyUsage, revocation::Reason},
    pki::{
        keys::{KeyType, PrivateKey},
        x509::{
            Certificate, Error, PublicKey, SignatureAlgorithm, Signed, VerifiedCsr, crl::Crl, forge::*, key::KeyKind,
            ocsp, signature::Sha1,
        },
    },
};

const ECDSA_WITH_SHA256: &str = "1.2.840.10045.4.3.2";

fn odd_name() -> Vec<u8> {
    let attribute = |kind, tag, value: &[u8]| sequence([oid(kind), element(tag, value)]);
    let unsorted = [attribute("2.999.7", UTF8, b"a long value"), attribute("2.5.4.3", UNIVERSAL, b"\0\0\0\xeb")];
    sequence([element(SET, attribute("2.5.4.10", PRINTABLE, b"A&B_C")), element(SET, unsorted.concat())])
}

fn extension(kind: &str, critical: u8, value: &[u8]) -> Vec<u8> {
    sequence([oid(kind), element(BOOLEAN, [critical]), element(OCTET_STRING, value)])
}

fn time() -> Vec<u8> {
    element(UTC_TIME, "300101000000Z")
}

fn with_no_signature(fields: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    Signed::assemble(&sequence(fields), SignatureAlgorithm::EcdsaSha256, &[]).unwrap()
}

fn certificate(serial: &[u8], extensions: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    with_no_signature([
        element(explicit(0), [INTEGER, 0x81, 1, 3]),
        element(INTEGER, serial),
        sequence([oid("2.999.1")]),
        odd_name(),
        sequence([time(), time()]),
        odd_name(),
        PublicKey::imaginary(KeyKind::P256).to_der(),
        element(implicit(1), [0, 1]),
        element(explicit(3), sequence(extensions)),
        element(explicit(4), "a later field"),
    ])
}

#[test]
fn a_certificate_that_the_library_alone_refuses() {
    let extensions = [
        extension("2.5.29.19", 1, b"\x30\x07\x01\x01\x01\x02\x02\x7f\xff"),
        extension("2.5.29.15", 0, &element(BIT_STRING, [7, 0x06, 0, 0])),
        extension("2.25.329800735698586629295641978511506172918", 0, b""),
    ];
    let der = certificate(&[1], extensions);
    assert!(x509_cert::Certificate::from_der(&der).is_err());
    let read = Certificate::from_der(&der).unwrap();
    assert_eq!(read.subject.to_string(), "2.999.7=a long value+CN=ë,O=A&B_C");
    assert_eq!(read.subject_der, odd_name());
    assert_eq!(read.extensions.iter().map(|extension| extension.critical).collect::<Vec<_>>(), [true, false, false]);
    assert!(read.basic_constraints().ca);
    assert_eq!(read.basic_constraints().path_length, Some(255));
    assert!(read.allows_usage(KeyUsage::KeyCertSign) && !read.allows_usage(KeyUsage::DigitalSignature));
}

#[test]
fn serial_numbers_that_are_padded_negative_or_long() {
    for (serial, expected) in [(&[0, 0, 7][..], "07".to_owned()), (&[0xff], "ff".into()), (&[1; 30], "01".repeat(30))] {
        assert_eq!(Certificate::from_der(&certificate(serial, [])).unwrap().serial.to_string(), expected);
    }
}

#[test]
fn an_rsa_modulus_that_lacks_its_leading_zero() {
    let numbers = sequence([element(INTEGER, [0xff; 256]), element(INTEGER, [0, 1, 0, 1])]);
    let info = sequence([sequence([oid("1.2.840.113549.1.1.1")]), element(BIT_STRING, [vec![0], numbers].concat())]);
    assert_eq!(PublicKey::from_der(&info), Ok(PublicKey::imaginary(KeyKind::Rsa { bits: 2048 })));
}

#[test]
fn a_request_is_verified_over_the_bytes_that_came() {
    let key = PrivateKey::generate(KeyType::P256).unwrap();
    let requested = element(SET, sequence([extension("2.5.29.19", 0, b"\x30\x00")]));
    let password = sequence([oid("1.2.840.113549.1.9.7"), element(SET, element(UTF8, "x"))]);
    let unsorted = element(explicit(0), [sequence([oid("1.2.840.113549.1.9.14"), requested]), password].concat());
    for (attributes, extensions) in [(unsorted, 1), (Vec::new(), 0)] {
        let body = sequence([element(INTEGER, [0]), odd_name(), key.public().to_der(), attributes]);
        let csr = VerifiedCsr::read(&key.sign(unsigned(body, key.public())).unwrap(), Sha1::Refused).unwrap();
        assert_eq!(csr.subject_der(), odd_name());
        assert_eq!(csr.contents().extensions.len(), extensions);
    }
}

#[test]
fn a_crl_with_no_version_and_an_unknown_reason() {
    let reason = extension("2.5.29.21", 0, b"\x0a\x01\x07");
    let entry = sequence([element(INTEGER, [0, 0, 9]), time(), sequence([reason])]);
    let der = with_no_signature([sequence([oid(ECDSA_WITH_SHA256)]), odd_name(), time(), sequence([entry])]);
    let mut entries = Vec::new();
    Crl::parse(&der).unwrap().each_entry(|serial, revocation| entries.push((serial, revocation.reason))).unwrap();
    assert_eq!(entries, [(&[9][..], Reason::Unspecified)]);
}

#[test]
fn an_ocsp_request_needs_only_the_oid_of_its_hash() {
    let issuer = Certificate::from_der(&certificate(&[1], [])).unwrap();
    let hashed = |bytes: &[u8]| element(OCTET_STRING, Digest::of(bytes).0);
    let is_about_issuer = |hash: Vec<u8>| {
        let id = sequence([hash, hashed(&issuer.subject_der), hashed(&issuer.key.bytes), element(INTEGER, [7])]);
        let der = sequence([sequence([sequence([sequence([id])])])]);
        ocsp::Request::parse(&der).ok().map(|request| request.questions[0].is_about(&issuer))
    };
    assert_eq!(is_about_issuer(sequence([oid("2.16.840.1.101.3.4.2.1"), vec![NULL, 0x81, 0]])), Some(true));
    assert_eq!(is_about_issuer(sequence([oid("2.999.1")])), Some(false));
    assert_eq!(is_about_issuer(sequence([])), None);
}

#[test]
fn pkcs7_with_no_lengths() {
    let open_ended = |tag: u8, parts: &[Vec<u8>]| [vec![tag, 0x80], parts.concat(), vec![0, 0]].concat();
    let certificates = [certificate(&[2], []), certificate(&[1], [])];
    let content_type = sequence([oid("1.2.840.113549.1.7.1")]);
    let fields = [element(INTEGER, [1]), element(SET, []), content_type, open_ended(explicit(0), &certificates)];
    let content = open_ended(explicit(0), &[open_ended(0x30, &[fields.concat(), element(SET, [])])]);
    let bundle = [open_ended(0x30, &[oid("1.2.840.113549.1.7.2"), content]), b"\r\n".into()].concat();
    let read: Vec<_> = Certificate::read_all(&bundle).unwrap().into_iter().map(|read| read.der).collect();
    assert_eq!(read, certificates);
}

#[test]
fn lengths_must_still_be_right() {
    let der = certificate(&[1], []);
    assert_eq!(Certificate::from_der(&der[..der.len() - 1]), Err(Error::CutOff));
    assert_eq!(Certificate::from_der(&[&der[..], &[0]].concat()), Err(Error::TrailingBytes(1u8.into())));
    assert_eq!(Certificate::from_der(&[&[0x30, 0x83, 0], &der[2..]].concat()), Err(Error::BadLength));
}
