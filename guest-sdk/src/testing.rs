//! Run a policy natively, under `cargo test`, the way the host would.

use std::cell::Cell;

use crate::*;

const ECDSA_WITH_SHA256: &str = "1.2.840.10045.4.3.2";

/// Configures a policy, or returns the problems in its configuration.
pub fn load<P: Configure>(configuration: &str) -> Result<Loaded<P>, Vec<Diagnostic>> {
    let (policy, manifest) = Setup::run(configuration, P::configure)?;
    Ok(Loaded { policy, manifest })
}

/// A configured policy. As in the host, it sees only the attributes that it declared.
pub struct Loaded<P> {
    /// The policy itself.
    pub policy: P,
    /// What it declared.
    pub manifest: Manifest,
}

impl<P> Loaded<P> {
    /// The request as the policy would see it. An evaluator also sees the attributes that its term reads.
    fn visible_request(&self, fixture: &Fixture, term_attributes: &[String]) -> Request {
        let mut request = fixture.request.clone();
        request.context.entry.attributes.retain(|attribute| {
            let mut declared = self.manifest.attributes.iter().chain(term_attributes);
            declared.any(|name| name.eq_ignore_ascii_case(&attribute.name))
        });
        request
    }
}

impl<P: SubjectPolicy> Loaded<P> {
    /// The subject for this request.
    pub fn subject(&self, fixture: &Fixture) -> Result<Name, Refusal> {
        self.policy.subject(&self.visible_request(fixture, &[]))
    }
}

impl<P: ExtensionsPolicy> Loaded<P> {
    /// The extensions for this request, taking the CSR's subject as the certificate's.
    pub fn extensions(&self, fixture: &Fixture) -> Result<Vec<Extension>, Refusal> {
        self.policy.extensions(&self.visible_request(fixture, &[]), &fixture.request.csr.subject)
    }
}

impl<P: ProfilePolicy> Loaded<P> {
    /// The draft for this request. As in the host, the policy sees only the inputs that it declared, and an
    /// enrolment must have those that are required. If it needs a subject, it gets the CSR's.
    pub fn propose<F: Clone + Into<ProfileFixture>>(&self, fixture: &F) -> Result<Draft, Refusal> {
        let fixture: ProfileFixture = fixture.clone().into();
        let declared = self.policy.declare();
        let Request { context, profile, csr, issuer } = self.visible_request(&fixture.base, &[]);
        let is_shown = |input: &&Input| {
            let is_declared = declared.inputs.iter().any(|field| field.name == input.name);
            is_declared && !input.value.is_empty() && fixture.renews.is_none()
        };
        let request = ProfileRequest {
            context,
            profile,
            subject: declared.needs_subject().then(|| csr.subject.clone()),
            csr,
            issuer: IssuerDetails {
                name: issuer.name,
                not_before: 0,
                not_after: issuer.not_after,
                signature_algorithms: vec![ECDSA_WITH_SHA256.into()],
                ocsp_url: Some("http://ca.example.com/ocsp".into()),
                crl_url: Some("http://ca.example.com/v1/crl".into()),
                certificate_url: Some("http://ca.example.com/v1/ca.cer".into()),
            },
            inputs: fixture.inputs.iter().filter(is_shown).cloned().collect(),
            renews: fixture.renews.clone(),
            key_history: if declared.needs_key_history() { fixture.key_history.clone() } else { Vec::new() },
        };
        for field in declared.inputs.iter().filter(|field| field.required && request.renews.is_none()) {
            request.require_input(&field.name)?;
        }
        self.policy.propose(&request)
    }
}

impl<P: EvaluatorPolicy> Loaded<P> {
    /// Checks a term, then evaluates it.
    pub fn matches(&self, fixture: &Fixture, operator: Operator, value: &str) -> Result<bool, String> {
        let attributes = self.policy.check(operator, value)?;
        self.policy.matches(&self.visible_request(fixture, &attributes).context, operator, value)
    }
}

impl<P: AuthorizerPolicy> Loaded<P> {
    /// Decides in the standard mode.
    pub fn decide(&self, fixture: &Fixture, resource: &str, right: &str) -> Decision {
        let access = Access { resource: resource.into(), right: right.into(), mode: Mode::Standard };
        self.policy.decide(&self.visible_request(fixture, &[]).context, &access)
    }

    /// Evaluates a bare expression.
    pub fn evaluate(&self, fixture: &Fixture, expression: &str) -> Decision {
        self.policy.evaluate(&self.visible_request(fixture, &[]).context, expression)
    }
}

/// A request to test with.
///
/// ```
/// use kennel_guest::testing::Fixture;
///
/// let mut ann = Fixture::user("ann").attribute("mail", "ann@example.com").group("Staff");
/// ann.request.csr.key.algorithm = "rsa".into();
/// assert_eq!(ann.request.context.entry.dn.to_string(), "uid=ann,ou=people,o=Example");
/// ```
#[derive(Clone)]
pub struct Fixture {
    /// Change this directly for whatever the methods do not cover.
    pub request: Request,
}

/// A [`Fixture`] with what only the `profile` world sees.
#[derive(Clone)]
pub struct ProfileFixture {
    base: Fixture,
    inputs: Vec<Input>,
    renews: Option<OldCertificate>,
    key_history: Vec<KeyUse>,
}

impl Fixture {
    /// A request by `uid=USER,ou=people,o=Example` for a P-256 key, from 192.0.2.1, at noon UTC
    /// on Monday 6 January 2025.
    pub fn user(user: &str) -> Self {
        let now = 1_736_164_800;
        let caller = Caller {
            user: user.into(),
            groups: Vec::new(),
            address: Some("192.0.2.1".into()),
            authenticator: "directory".into(),
        };
        let dn = Name::new().with("uid", user).with("ou", "people").with("o", "Example");
        let entry = Entry { dn, attributes: Vec::new() };
        let context = Context { caller, entry, now, facts: Vec::new() };
        let key = PublicKey { algorithm: "ec".into(), bits: 256, der: Vec::new() };
        let csr = Csr { subject: Name::new(), key, extensions: Vec::new() };
        let issuer = Issuer { name: Name::new().with("CN", "Example CA"), not_after: now * 2, self_signed: false };
        Self { request: Request { context, profile: "test".into(), csr, issuer } }
    }

    /// Adds a value to the caller's entry.
    pub fn attribute(mut self, name: &str, value: impl AsRef<[u8]>) -> Self {
        let attributes = &mut self.request.context.entry.attributes;
        let value = value.as_ref().to_vec();
        match attributes.iter_mut().find(|attribute| attribute.name.eq_ignore_ascii_case(name)) {
            Some(attribute) => attribute.values.push(value),
            None => attributes.push(Attribute { name: name.into(), values: vec![value] }),
        }
        self
    }

    /// Puts the caller in `cn=NAME,ou=groups,o=Example`.
    pub fn group(mut self, name: &str) -> Self {
        let dn = Name::new().with("cn", name).with("ou", "groups").with("o", "Example");
        self.request.context.caller.groups.push(Group { name: Some(name.into()), dn: Some(dn.to_string()) });
        self
    }

    /// Sets the caller's address.
    pub fn address(mut self, address: &str) -> Self {
        self.request.context.caller.address = Some(address.into());
        self
    }

    /// Sets the time, in seconds since 1970.
    pub fn at(mut self, now: u64) -> Self {
        self.request.context.now = now;
        self
    }

    /// Adds a fact.
    pub fn fact(mut self, name: &str, value: &str) -> Self {
        self.request.context.facts.push(Fact { name: name.into(), value: value.into() });
        self
    }

    /// Sets the subject that the CSR asks for.
    pub fn csr_subject(mut self, subject: Name) -> Self {
        self.request.csr.subject = subject;
        self
    }

    /// Sets the alternative names that the CSR asks for.
    pub fn csr_alt_names(mut self, names: impl IntoIterator<Item = GeneralName>) -> Self {
        let value = ExtensionValue::SubjectAltName(names.into_iter().collect());
        self.request.csr.extensions = vec![Extension::new(value)];
        self
    }

    /// See [`ProfileFixture::input`].
    pub fn input(self, name: &str, value: &str) -> ProfileFixture {
        ProfileFixture::from(self).input(name, value)
    }

    /// See [`ProfileFixture::renewing`].
    pub fn renewing(self, old: &Draft) -> ProfileFixture {
        ProfileFixture::from(self).renewing(old)
    }

    /// See [`ProfileFixture::key_used_for`].
    pub fn key_used_for(self, earlier: KeyUse) -> ProfileFixture {
        ProfileFixture::from(self).key_used_for(earlier)
    }
}

impl From<Fixture> for ProfileFixture {
    fn from(base: Fixture) -> Self {
        Self { base, inputs: Vec::new(), renews: None, key_history: Vec::new() }
    }
}

impl ProfileFixture {
    /// Fills in a field of a profile's form.
    pub fn input(mut self, name: &str, value: &str) -> Self {
        self.inputs.push(Input { name: name.into(), value: value.into() });
        self
    }

    /// Makes it a renewal of the certificate that a draft has led to.
    pub fn renewing(mut self, old: &Draft) -> Self {
        let is_alt_names = |extension: &&Extension| matches!(extension.value, ExtensionValue::SubjectAltName(_));
        let csr = &mut self.base.request.csr;
        csr.subject = old.subject.clone();
        csr.extensions = old.extensions.iter().filter(is_alt_names).cloned().collect();
        self.renews = Some(OldCertificate {
            serial: vec![1],
            subject: old.subject.clone(),
            key: csr.key.clone(),
            not_before: old.not_before,
            not_after: old.not_after,
            extensions: old.extensions.clone(),
        });
        self
    }

    /// Adds a certificate that was issued for the same key before.
    pub fn key_used_for(mut self, earlier: KeyUse) -> Self {
        self.key_history.push(earlier);
        self
    }
}

/// Stands in for the evaluator components: takes a term's name, operator and value.
pub type Evaluator = fn(&str, Operator, &str) -> bool;

thread_local! {
    static EVALUATOR: Cell<Option<Evaluator>> = const { Cell::new(None) };
}

/// Answers [`call_evaluator`](crate::call_evaluator) on this thread.
pub fn set_evaluator(evaluator: Evaluator) {
    EVALUATOR.set(Some(evaluator));
}

pub(crate) fn call_evaluator(name: &str, operator: Operator, value: &str) -> bool {
    let evaluator = EVALUATOR.get().expect("call `testing::set_evaluator` first");
    evaluator(name, operator, value)
}
