//! Names people `CN=SMITH Joe (004217)`, and marks contractors. A dnpattern cannot join values,
//! change their case or choose between them.

use kennel_guest::*;

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct EmployeeName {
    organization: String,
}

impl Configure for EmployeeName {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        setup.describe("Names people by surname, given name and employee number");
        setup.reads(["sn", "givenName", "employeeNumber", "employeeType"]);
        setup.settings()
    }
}

impl SubjectPolicy for EmployeeName {
    fn subject(&self, request: &Request) -> Result<Name, Refusal> {
        let entry = &request.context.entry;
        let surname = entry.require("sn")?.to_uppercase();
        let given_name = entry.require("givenName")?;
        let number = entry.require("employeeNumber")?;
        let name = format!("{surname} {given_name} ({number:0>6})");
        let is_contractor = entry.texts("employeeType").any(|kind| kind.eq_ignore_ascii_case("contractor"));
        let unit = if is_contractor { "Contractors" } else { "Staff" };
        Ok(Name::new().with("CN", name).with("OU", unit).with("O", &self.organization))
    }
}

export_subject!(EmployeeName);

#[test]
fn joins_the_name_and_number() {
    let policy = testing::load::<EmployeeName>("organization = 'Acme'").unwrap();
    let joe = testing::Fixture::user("joe").attribute("sn", "Smith").attribute("givenName", "Joe");
    assert_eq!(policy.subject(&joe).unwrap_err().reason, "the directory entry has no `employeeNumber`");
    let joe = joe.attribute("employeeNumber", "4217").attribute("employeeType", "Contractor");
    assert_eq!(policy.subject(&joe).unwrap().to_string(), "CN=SMITH Joe (004217),OU=Contractors,O=Acme");
}
