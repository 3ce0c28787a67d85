//! A TLS client certificate that carries the caller's email address.

use kennel_guest::*;

const CLIENT_AUTH: &str = "1.3.6.1.5.5.7.3.2";

struct Policy;

impl Configure for Policy {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        setup.describe("A TLS client certificate with the caller's email address");
        setup.reads(["mail"]);
        Ok(Self)
    }
}

impl ExtensionsPolicy for Policy {
    fn extensions(&self, request: &Request, _subject: &Name) -> Result<Vec<Extension>, Refusal> {
        let address = GeneralName::Email(request.context.entry.require("mail")?.into());
        Ok(vec![
            Extension::critical(ExtensionValue::KeyUsage(vec![KeyUsage::DigitalSignature])),
            Extension::new(ExtensionValue::ExtendedKeyUsage(vec![CLIENT_AUTH.into()])),
            Extension::new(ExtensionValue::SubjectAltName(vec![address])),
        ])
    }
}

export_extensions!(Policy);

#[test]
fn needs_an_address() {
    let policy = testing::load::<Policy>("").unwrap();
    let joe = testing::Fixture::user("joe");
    assert!(policy.extensions(&joe).is_err());
    assert_eq!(policy.extensions(&joe.attribute("mail", "joe@example.com")).unwrap().len(), 3);
}
