//! x509-cert's own structures read what Kennel writes, and write it back unchanged.

use der::{DecodeOwned, Encode};
use x509_cert::{certificate::Rfc5280, crl::CertificateList, ext::pkix, request::CertReq};

use crate::{
    base::time::Time,
    model::{
        contract::*,
        oid,
        revocation::{Reason, Revocation},
        serial::Serial,
    },
    pki::{
        keys::{KeyType, PrivateKey},
        x509::{
            Certificate, CsrContents, EncodedExtension, Signed, crl,
            extension::{IssuerCertificate, KeyIdentifiers},
            tbs_certificate::TbsCertificate,
        },
    },
};

#[track_caller]
fn read_by_library<T: DecodeOwned<Error = der::Error> + Encode>(der: &[u8]) -> T {
    let read = T::from_der(der).unwrap();
    assert_eq!(read.to_der().unwrap(), der);
    read
}

fn name() -> Name {
    Name::parse("CN=Zoë+UID=z,DC=example,C=US").unwrap()
}

fn every_kind_of_name() -> Vec<GeneralName> {
    let texts = ["DNS:a.example", "email:z@a.example", "IP:2001:db8::1", "URI:https://a.example/", "UPN:zoë@a.example"];
    let mut names: Vec<_> = texts.iter().map(|text| text.parse().unwrap()).collect();
    names.push(GeneralName::Directory(name()));
    names.push(GeneralName::RegisteredId("1.2.3.4".into()));
    names.push(GeneralName::Other(OtherName { oid: "1.2.3.5".into(), der: b"\x05\x00".into() }));
    names
}

/// Also checks that Kennel reads the value back.
#[track_caller]
fn extension_by_library<T: DecodeOwned<Error = der::Error> + Encode>(value: ExtensionValue) -> T {
    let certificate = IssuerCertificate { issued_by: &name().to_der().unwrap(), serial: &Serial::new(&[0x80]) };
    let keys = KeyIdentifiers { subject: b"own", issuer: b"above", issuer_certificate: Some(certificate) };
    let extension = Extension { critical: false, value };
    let encoded = EncodedExtension::new(&extension, &keys).unwrap();
    assert_eq!(encoded.decode().unwrap(), extension.value);
    read_by_library(&encoded.der)
}

#[test]
fn extensions() {
    let names: pkix::SubjectAltName = extension_by_library(ExtensionValue::SubjectAltName(every_kind_of_name()));
    assert_eq!(names.0.len(), 8);

    let points = ExtensionValue::CrlDistributionPoints(vec![every_kind_of_name(); 2]);
    assert_eq!(extension_by_library::<pkix::CrlDistributionPoints>(points).0.len(), 2);

    let constraints = NameConstraints { permitted: Vec::new(), excluded: vec![GeneralName::Ip("10.0.0.0/8".into())] };
    let constraints: pkix::NameConstraints = extension_by_library(ExtensionValue::NameConstraints(constraints));
    assert!(constraints.permitted_subtrees.is_none() && constraints.excluded_subtrees.is_some());

    let place = AccessDescription { method: oid::OCSP.to_string(), location: every_kind_of_name().remove(3) };
    let places: pkix::AuthorityInfoAccessSyntax =
        extension_by_library(ExtensionValue::AuthorityInfoAccess(vec![place]));
    assert_eq!(places.0[0].access_method.to_string(), "1.3.6.1.5.5.7.48.1");

    let identifier = ExtensionValue::AuthorityKeyIdentifier(AuthorityKeyIdentifier { with_certificate: true });
    let identifier: pkix::AuthorityKeyIdentifier = extension_by_library(identifier);
    assert_eq!(identifier.authority_cert_serial_number.unwrap().as_bytes(), [0, 0x80]);

    let reference = NoticeReference { organization: DisplayText::Visible("Acme".into()), numbers: vec![1, 70_000] };
    let notice = UserNotice { reference: Some(reference), text: Some(DisplayText::Utf8("Zoë".into())) };
    let qualifiers = vec![PolicyQualifier::Cps("https://a.example/".into()), PolicyQualifier::Notice(notice)];
    let policies = ExtensionValue::CertificatePolicies(vec![CertificatePolicy { oid: "1.2.3".into(), qualifiers }]);
    assert_eq!(extension_by_library::<pkix::CertificatePolicies>(policies).0.len(), 1);

    for usage in KeyUsage::ALL {
        let usages: pkix::KeyUsage = extension_by_library(ExtensionValue::KeyUsage(vec![usage]));
        assert_eq!(usages.0.bits(), 1 << usage as u16);
    }
}

#[test]
fn a_request_a_certificate_and_a_crl() {
    let key = PrivateKey::generate(KeyType::P256).unwrap();
    let contents = CsrContents::new(name(), key.public().clone(), &every_kind_of_name()).unwrap();
    let request: CertReq = read_by_library(&key.sign(contents.to_be_signed().unwrap()).unwrap());
    assert_eq!(request.info.attributes.len(), 1);

    let last_utc_time: Time = "2049-12-31T23:59:59Z".parse().unwrap();
    let body = TbsCertificate {
        serial: &Serial::random(),
        algorithm: key.public().signature_algorithm(),
        issuer: &name().to_der().unwrap(),
        subject: &name().to_der().unwrap(),
        not_before: last_utc_time,
        not_after: Time(last_utc_time.0 + 1),
        key: key.public(),
        extensions: &contents.extensions,
    };
    let der = Signed::assemble(&body.to_der().unwrap(), body.algorithm, b"none").unwrap();
    let certificate: x509_cert::Certificate = read_by_library(&der);
    let validity = certificate.tbs_certificate().validity().to_der().unwrap();
    assert_eq!(validity[2..], *b"\x17\x0d491231235959Z\x18\x0f20500101000000Z");

    let mut builder = crl::Builder::default();
    for reason in Reason::ALL {
        builder.add(&Serial::new(&[reason.code()]), Revocation { at: last_utc_time, reason }).unwrap();
    }
    let body = builder.finish(&Certificate::from_der(&der).unwrap(), 128, last_utc_time, last_utc_time).unwrap();
    let der = key.sign(body).unwrap();
    let list: CertificateList<Rfc5280> = read_by_library(&der);
    assert_eq!(list.tbs_cert_list.revoked_certificates.unwrap().len(), Reason::ALL.len());
    let mut reasons = Vec::new();
    crl::Crl::parse(&der).unwrap().each_entry(|_, revocation| reasons.push(revocation.reason)).unwrap();
    assert_eq!(reasons, Reason::ALL);
}
