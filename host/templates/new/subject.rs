//! Names people `CN=SMITH Joe,O=…` from their directory entry.

use kennel_guest::*;

/// The profile's `config`, as TOML.
#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Policy {
    organization: String,
}

impl Configure for Policy {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        setup.describe("Names people by surname and given name");
        setup.reads(["sn", "givenName"]);
        setup.settings()
    }
}

impl SubjectPolicy for Policy {
    fn subject(&self, request: &Request) -> Result<Name, Refusal> {
        let entry = &request.context.entry;
        let surname = entry.require("sn")?.to_uppercase();
        let given_name = entry.require("givenName")?;
        let name = format!("{surname} {given_name}");
        Ok(Name::new().with("CN", name).with("O", &self.organization))
    }
}

export_subject!(Policy);

#[test]
fn puts_the_surname_first() {
    let policy = testing::load::<Policy>("organization = 'Acme'").unwrap();
    let joe = testing::Fixture::user("joe").attribute("sn", "Smith").attribute("givenName", "Joe");
    assert_eq!(policy.subject(&joe).unwrap().to_string(), "CN=SMITH Joe,O=Acme");
}
