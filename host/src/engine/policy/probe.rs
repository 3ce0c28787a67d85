//! Finding out whether a profile has any use for host names. Its configuration is opaque, so it is tried.

use std::sync::Arc;

use super::{CertificateRequest, Profile, Stages, question::ImaginedCsr};
use crate::{
    adapters::sandbox::Run,
    model::{
        contract::Name,
        person::{Person, Value},
        request_context::RequestContext,
    },
    pki::guard::Issuer,
};

const HOST: &str = "probe.example.com";

/// Someone with enough of everything for most patterns.
fn well_described_person<'a>(attributes: impl Iterator<Item = &'a String>) -> Option<Person> {
    let values = vec![Value::Text("someone@example.com".into()); 4];
    Some(Person {
        user: "someone".into(),
        dn: Name::parse("uid=someone,cn=a,ou=a,ou=b,ou=c,o=a,l=a,st=a,c=US,dc=example,dc=com").ok()?,
        authenticator: "none".into(),
        attributes: attributes.map(|name| (name.to_ascii_lowercase(), values.clone())).collect(),
        ..Person::nobody(&[])
    })
}

impl Profile {
    /// True only if it is seen to give the same certificate with a host name in the CSR as without. It blocks at first.
    pub fn ignores_host_names(&self) -> bool {
        *self.ignores_host_names.get_or_init(|| self.try_with_a_host_name() == Some(true))
    }

    fn try_with_a_host_name(&self) -> Option<bool> {
        let attributes = self.drafting_components().flat_map(|component| &component.manifest().attributes);
        let context = RequestContext::new(Arc::new(well_described_person(attributes)?), None);
        let key = self.key_types().and_then(|types| types.first().copied()).unwrap_or_default();
        let propose = |csr: ImaginedCsr| {
            let request = CertificateRequest::new(&self.name, ImaginedCsr { key, ..csr }.contents().ok()?);
            let proposed =
                self.propose(&mut Run::default(), &mut Stages::default(), &context, &request, &Issuer::imaginary());
            proposed.ok().map(|proposal| (proposal.subject, proposal.extensions))
        };
        let with_host = ImaginedCsr { subject: format!("CN={HOST}"), alt_names: vec![format!("DNS:{HOST}")], key };
        Some(propose(with_host)? == propose(ImaginedCsr::default())?)
    }
}
