//! Checks what components propose against RFC 5280 and the operator's limits. Nothing else can
//! make the value that a key signs as a certificate.

mod constraints;
mod limits;
mod names;
mod revocation;
mod rules;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use crate::{
    base::{
        digest::Digest,
        problem::Severity,
        time::{Period, Time},
    },
    model::{
        contract::{self, *},
        name::Canonical,
        oid,
    },
    pki::x509::{
        self, Certificate, PublicKey, Serial, SignatureAlgorithm, ToBeSigned,
        constraints::Constraints,
        description::Description,
        extension::{Encoded, KeyIdentifiers},
        tlv,
    },
};

pub use limits::{Ceiling, ProfileLimits};

/// So that a client whose clock is a little slow accepts a new certificate.
const BACKDATING: Period = Period::seconds(60);

/// All that the guard needs to know about the CA.
#[derive(Clone)]
pub struct Issuer {
    pub facts: contract::Issuer,
    name_der: Vec<u8>,
    key: PublicKey,
    key_identifier: Vec<u8>,
    /// Its own issuer's name, and its serial number. A self-signed draft has none yet.
    certificate: Option<(Vec<u8>, Serial)>,
    not_before: Time,
    /// How many CAs the chain allows below it.
    path_length: Option<u8>,
    constraints: Vec<Constraints>,
    /// The names and key fingerprints of this CA and of all above it, which no policy may certify.
    chain_names: Vec<Canonical>,
    chain_keys: Vec<Digest>,
    /// What the host adds to each certificate that lacks it.
    pub standing_extensions: Vec<ExtensionValue>,
}

impl Issuer {
    /// `chain` starts with the CA's own certificate. It fails if a limit in the chain cannot be read.
    pub fn new(own: &Certificate, chain: &[Certificate]) -> x509::Result<Self> {
        let mut constraints = Vec::new();
        for certificate in chain {
            if let Err(why) = certificate.check_readable() {
                return x509::malformed!("the certificate of {} {why}", certificate.subject);
            }
            constraints.extend(certificate.name_constraints()?);
        }
        let chain_names = chain.iter().flat_map(|certificate| [&certificate.subject, &certificate.issuer]);
        let remaining = |(above, certificate): (usize, &Certificate)| {
            Some(certificate.basic_constraints().path_length?.saturating_sub(above as u8))
        };
        let not_after = chain.iter().map(|certificate| certificate.not_after).fold(own.not_after, Time::min);
        Ok(Self {
            facts: contract::Issuer { name: own.subject.clone(), not_after: not_after.unsigned(), self_signed: false },
            name_der: own.subject_der.clone(),
            key: own.key.clone(),
            key_identifier: own.key_identifier(),
            certificate: Some((own.issuer_der.clone(), own.serial.clone())),
            not_before: own.not_before,
            path_length: chain.iter().enumerate().filter_map(remaining).min(),
            constraints,
            chain_names: chain_names.map(Name::loose_form).collect(),
            chain_keys: chain.iter().map(|certificate| certificate.key.fingerprint()).collect(),
            standing_extensions: Vec::new(),
        })
    }

    pub fn self_signed(name: &Name, name_der: &[u8], key: &PublicKey) -> Self {
        Self {
            facts: contract::Issuer { name: name.clone(), not_after: 253_402_300_799, self_signed: true },
            name_der: name_der.into(),
            key: key.clone(),
            key_identifier: key.identifier(),
            certificate: None,
            not_before: Time(0),
            path_length: None,
            constraints: Vec::new(),
            chain_names: vec![name.loose_form()],
            chain_keys: vec![key.fingerprint()],
            standing_extensions: Vec::new(),
        }
    }

    /// For drafts that will never be signed.
    pub fn imaginary() -> Self {
        let (name, key) = (Name::single("CN", "Test CA"), PublicKey::imaginary(x509::key::KeyKind::P384));
        let mut issuer = Self::self_signed(&name, &name.to_der().unwrap_or_default(), &key);
        issuer.facts.self_signed = false;
        issuer
    }
}

/// A certificate as proposed.
pub struct Draft<'a> {
    pub subject: Name,
    /// To copy a CSR's subject byte for byte.
    pub subject_der: Option<&'a [u8]>,
    pub key: &'a PublicKey,
    pub extensions: Vec<Extension>,
    pub validity: Period,
    pub now: Time,
}

/// Something that the guard objects to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Finding {
    pub severity: Severity,
    pub message: String,
}

#[derive(Default)]
struct Findings(Vec<Finding>);

impl Findings {
    fn refuse(&mut self, message: impl ToString) {
        self.add(Severity::Error, message.to_string());
    }

    fn warn(&mut self, message: impl ToString) {
        self.add(Severity::Warning, message.to_string());
    }

    fn add(&mut self, severity: Severity, message: String) {
        if self.0.iter().filter(|finding| finding.severity == severity).count() < 20 {
            self.0.push(Finding { severity, message: crate::base::text::shortened(&message, 500) });
        }
    }
}

pub struct Review {
    pub findings: Vec<Finding>,
    /// Present if no finding is an error.
    pub approved: Option<Approved>,
}

impl Review {
    pub fn objections(&self) -> String {
        let errors = self.findings.iter().filter(|finding| finding.severity == Severity::Error);
        errors.map(|finding| finding.message.as_str()).collect::<Vec<_>>().join("; ")
    }

    pub fn require_approval(self) -> anyhow::Result<Approved> {
        let objections = self.objections();
        self.approved.ok_or_else(|| anyhow::anyhow!("the certificate would be wrong: {objections}"))
    }
}

/// The body of a certificate that has passed every check. It cannot be cloned, so it is signed once.
pub struct Approved {
    body: Vec<u8>,
    serial: Serial,
    subject: Name,
    validity: (Time, Time),
    key: PublicKey,
    extensions: Vec<Encoded>,
}

impl ToBeSigned for Approved {
    fn bytes(&self) -> &[u8] {
        &self.body
    }
}

impl Approved {
    pub fn serial(&self) -> &Serial {
        &self.serial
    }

    pub fn subject(&self) -> &Name {
        &self.subject
    }

    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    pub fn not_after(&self) -> Time {
        self.validity.1
    }

    pub fn describe(&self, issuer: &Issuer) -> Description {
        Description::new(&self.subject, &issuer.facts.name, self.validity, &self.key, &self.extensions)
    }

    /// Equal for two drafts that differ only in their serial numbers, their dates and the order of their extensions.
    pub fn content_digest(&self) -> Digest {
        let encoded = |it: &Encoded| [it.oid.as_bytes(), &[0, u8::from(it.critical)], &it.der].concat();
        let mut extensions: Vec<_> = self.extensions.iter().map(encoded).collect();
        extensions.sort();
        Digest::of_parts([self.subject.to_string().into_bytes(), self.key.to_der()].into_iter().chain(extensions))
    }

    /// Equal for two drafts that differ only in their serial numbers.
    pub fn fingerprint(&self) -> Digest {
        let content = tlv::Reader(&self.body)
            .enter(tlv::SEQUENCE)
            .and_then(|mut fields| fields.any().and(fields.any()).map(|_| fields.0));
        Digest::of(content.unwrap_or(&self.body))
    }
}

/// With no ceiling, only RFC 5280 and the issuer's own constraints apply: that is for the key's holder.
pub fn review(draft: Draft, issuer: &Issuer, ceiling: Option<&Ceiling>, profile: &ProfileLimits) -> Review {
    let mut findings = Findings::default();
    let approved = match encode(draft, issuer, ceiling, &mut findings) {
        Ok((approved, values)) => {
            let certificate = rules::Proposed::new(&approved, &values, issuer.facts.self_signed);
            rules::check(&certificate, issuer, &mut findings);
            ceiling.inspect(|ceiling| ceiling.check(&certificate, issuer, &mut findings));
            profile.check(&certificate, &mut findings);
            Some(approved)
        }
        Err(malformed) => {
            findings.refuse(malformed);
            None
        }
    };
    let is_clean = findings.0.iter().all(|finding| finding.severity == Severity::Warning);
    Review { approved: approved.filter(|_| is_clean), findings: findings.0 }
}

/// Encodes the draft, and reads its extensions back: the rules look at what verifiers will see.
fn encode(
    draft: Draft,
    issuer: &Issuer,
    ceiling: Option<&Ceiling>,
    findings: &mut Findings,
) -> x509::Result<(Approved, Vec<ExtensionValue>)> {
    let Draft { subject, subject_der, key, mut extensions, validity, now } = draft;
    let strict_der = subject.to_der().map_err(x509::Malformed::within("the subject"))?;
    let (serial, validity) = (Serial::random(), period(now, validity, issuer, ceiling, findings)?);
    if extensions.len() > 100 {
        return x509::malformed!("there are {} extensions, and the limit is 100", extensions.len());
    }
    complete(&mut extensions, &subject, issuer);
    let own_identifier = key.identifier();
    let given_identifier = extensions.iter().find_map(|extension| match &extension.value {
        ExtensionValue::SubjectKeyIdentifier(given) if issuer.facts.self_signed => given.as_deref(),
        _ => None,
    });
    let (above, above_serial) =
        issuer.certificate.as_ref().map_or((&issuer.name_der, &serial), |(name, own)| (name, own));
    let keys = KeyIdentifiers {
        subject: &own_identifier,
        issuer: given_identifier.unwrap_or(&issuer.key_identifier),
        issuer_certificate: (above, above_serial.bytes()),
    };
    let encoded =
        extensions.iter().map(|extension| Encoded::new(extension, &keys)).collect::<x509::Result<Vec<_>>>()?;
    let read_back = |extension: &Encoded| {
        let value = extension.decode()?;
        // Bytes that decode loosely could mean one thing here and another to a verifier.
        if value.to_der(&keys)? != extension.der {
            return x509::malformed!(
                "{} is not in strict DER, or has fields that Kennel does not issue",
                oid::name(&extension.oid)
            );
        }
        Ok(value)
    };
    let values = encoded.iter().map(read_back).collect::<x509::Result<Vec<_>>>()?;
    let algorithm: SignatureAlgorithm = issuer.key.signature_algorithm();
    let body = tlv::sequence([
        &tlv::element(tlv::explicit(0), tlv::number(2))[..],
        &tlv::unsigned(serial.bytes()),
        algorithm.der(),
        &issuer.name_der,
        &tlv::sequence([tlv::time(validity.0)?, tlv::time(validity.1)?]),
        subject_der.unwrap_or(&strict_der),
        &key.to_der(),
        &tlv::element(tlv::explicit(3), Encoded::encode_all(&encoded)?),
    ]);
    if body.len() > crate::base::limits::CERTIFICATE.0 {
        return x509::malformed!(
            "the certificate would be larger than the limit of {}",
            crate::base::limits::CERTIFICATE
        );
    }
    Ok((Approved { body, serial, subject, validity, key: key.clone(), extensions: encoded }, values))
}

fn period(
    now: Time,
    length: Period,
    issuer: &Issuer,
    ceiling: Option<&Ceiling>,
    findings: &mut Findings,
) -> x509::Result<(Time, Time)> {
    let issuer_end = Time(issuer.facts.not_after as i64);
    if now >= issuer_end || now < issuer.not_before {
        return x509::malformed!("the issuer's certificate is valid only from {} to {issuer_end}", issuer.not_before);
    }
    if let Some(longest) = ceiling.map(|ceiling| ceiling.max_validity).filter(|longest| length > *longest) {
        findings.refuse(format!("a validity of {length} is past `guard.max_validity`, {longest}"));
    }
    let backdating = if length >= Period::hours(1) { BACKDATING } else { Period::seconds(0) };
    let start = (now - backdating).max(issuer.not_before);
    // RFC 5280, 4.1.2.5: both ends count.
    let end = start + length - Period::seconds(1);
    if end > issuer_end {
        findings.warn(format!("the validity is cut short to end with the issuer's, at {issuer_end}"));
    }
    Ok((start, end.min(issuer_end)))
}

/// Adds what RFC 5280 or the operator wants in every certificate.
fn complete(extensions: &mut Vec<Extension>, subject: &Name, issuer: &Issuer) {
    let authority = ExtensionValue::AuthorityKeyIdentifier(AuthorityKeyIdentifier { with_certificate: false });
    let identifiers =
        [Some(ExtensionValue::SubjectKeyIdentifier(None)), (!issuer.facts.self_signed).then_some(authority)];
    let is_unchecked = extensions.iter().any(|extension| extension.value.oid() == oid::OCSP_NO_CHECK);
    let standing = issuer.standing_extensions.iter().filter(|_| !is_unchecked).cloned();
    for value in identifiers.into_iter().flatten().chain(standing) {
        if !extensions.iter().any(|extension| extension.value.oid() == value.oid()) {
            extensions.push(Extension { critical: false, value });
        }
    }
    for extension in extensions.iter_mut().filter(|extension| extension.value.oid() == oid::SUBJECT_ALT_NAME) {
        extension.critical |= subject.rdns.is_empty();
    }
}
