//! Takes the subject from the CSR, keeping only the attribute types that the profile lists.

use kennel_guest::{names::*, *};

#[derive(serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
struct CsrSubject {
    keep: Vec<String>,
    /// Refuses a common name that is not a host name, and lower-cases one that is.
    host_name: bool,
}

impl Default for CsrSubject {
    fn default() -> Self {
        Self { keep: vec!["CN".into()], host_name: true }
    }
}

impl Configure for CsrSubject {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        setup.describe("Takes the subject from the CSR, keeping only the listed attribute types");
        let policy: Self = setup.settings()?;
        for kind in policy.keep.iter().filter(|kind| attribute_oid(kind).is_none()) {
            setup.error(Diagnostic::new(format!("`{kind}` is not an attribute type or an OID")));
        }
        Ok(policy)
    }
}

impl SubjectPolicy for CsrSubject {
    fn subject(&self, request: &Request) -> Result<Name, Refusal> {
        let mut name = request.csr.subject.clone();
        for rdn in &mut name.rdns {
            rdn.retain(|part| self.keep.iter().any(|kind| same_type(kind, &part.kind)));
            for part in rdn {
                if self.host_name && same_type(&part.kind, "CN") {
                    normalize_host_name(&mut part.value)?;
                }
            }
        }
        name.rdns.retain(|rdn| !rdn.is_empty());
        Ok(name)
    }
}

fn normalize_host_name(common_name: &mut str) -> Result<(), Refusal> {
    if !is_host_name(common_name) {
        let reason = format!("the common name {common_name:?} is not a host name");
        return Err(Refusal::new("not_a_host_name", reason));
    }
    common_name.make_ascii_lowercase();
    Ok(())
}

export_subject!(CsrSubject);

#[cfg(test)]
mod tests {
    use kennel_guest::testing::*;

    use super::*;

    fn subject(settings: &str, common_name: &str) -> Result<String, String> {
        let request = Fixture::user("ann").csr_subject(Name::new().with("CN", common_name).with("O", "Bank"));
        let subject = load::<CsrSubject>(settings).unwrap().subject(&request);
        subject.map(|name| name.to_string()).map_err(|refusal| refusal.code)
    }

    #[test]
    fn keeps_only_what_is_listed() {
        assert_eq!(subject("", "WWW.example.com"), Ok("CN=www.example.com".into()));
        assert_eq!(subject("", "Ann Lee"), Err("not_a_host_name".into()));
        assert_eq!(subject("keep = ['CN', 'O']\nhost_name = false", "Ann Lee"), Ok("CN=Ann Lee,O=Bank".into()));
    }
}
