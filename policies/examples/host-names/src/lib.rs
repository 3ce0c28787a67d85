//! Issues TLS server certificates only for the hosts that the caller's directory entry lists.

use kennel_guest::*;

const SERVER_AUTH: &str = "1.3.6.1.5.5.7.3.1";

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct HostNames {
    /// The attributes that list the hosts, such as `dNSHostName` and `associatedDomain` in a host's own entry.
    #[serde(default)]
    attributes: Vec<String>,
    /// The same, where there is only one.
    attribute: Option<String>,
}

impl Configure for HostNames {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        setup.describe("Allows the host names that the caller's entry lists");
        let mut policy: Self = setup.settings()?;
        policy.attributes.extend(policy.attribute.take());
        if policy.attributes.is_empty() {
            setup.error(Diagnostic::new("say which `attributes` list the hosts"));
        }
        setup.reads(&policy.attributes);
        Ok(policy)
    }
}

impl ExtensionsPolicy for HostNames {
    fn extensions(&self, request: &Request, _subject: &Name) -> Result<Vec<Extension>, Refusal> {
        let hosts = request.csr.host_names();
        if hosts.is_empty() {
            return Err(Refusal::new("no_host", "the request names no host"));
        }
        for host in &hosts {
            let mut listed = self.attributes.iter().flat_map(|attribute| request.context.entry.texts(attribute));
            if !listed.any(|own| own.eq_ignore_ascii_case(host)) {
                return Err(Refusal::new("host_not_yours", format!("your entry does not list the host {host}")));
            }
        }
        let names = hosts.into_iter().map(GeneralName::Dns).collect();
        Ok(vec![
            Extension::critical(ExtensionValue::KeyUsage(vec![KeyUsage::DigitalSignature])),
            Extension::new(ExtensionValue::ExtendedKeyUsage(vec![SERVER_AUTH.into()])),
            Extension::new(ExtensionValue::SubjectAltName(names)),
        ])
    }
}

export_extensions!(HostNames);

#[test]
fn allows_only_listed_hosts() {
    let policy = testing::load::<HostNames>("attribute = 'host'").unwrap();
    let ann = testing::Fixture::user("ann").attribute("host", "WWW.example.com");
    let ann = ann.csr_subject(Name::new().with("CN", "www.example.com"));
    let names = ExtensionValue::SubjectAltName(vec![GeneralName::Dns("www.example.com".into())]);
    assert_eq!(policy.extensions(&ann).unwrap()[2].value, names);
    let greedy = ann.csr_alt_names([GeneralName::Dns("mail.example.com".into())]);
    assert_eq!(policy.extensions(&greedy).unwrap_err().code, "host_not_yours");
}
