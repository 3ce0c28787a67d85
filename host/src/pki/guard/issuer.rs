//! The CA as the guard sees it. That takes its certificates, and no key.

use std::{collections::HashSet, sync::Arc};

use super::constraints::NameNotAllowed;
use crate::{
    base::{digest::Digest, time::Time},
    model::{
        contract::{self, ExtensionValue, GeneralName, Name, profile::IssuerDetails},
        issuer::GenerationId,
        name::Canonical,
        oid::{self, Oid},
        serial::Serial,
    },
    pki::x509::{Certificate, PublicKey, certificate::Unusable, constraints::Constraints, key::KeyKind},
};

/// All that the guard needs to know about the CA.
#[derive(Clone)]
pub struct Issuer {
    pub facts: contract::Issuer,
    /// Which of an instance's keys it is. Outside an instance, it counts for nothing.
    pub generation: GenerationId,
    pub(super) name_der: Vec<u8>,
    pub(super) key: PublicKey,
    pub(super) key_identifier: Vec<u8>,
    /// Its own issuer's name, and its serial number. A self-signed draft has none yet.
    pub(super) certificate: Option<(Vec<u8>, Serial)>,
    pub(super) not_before: Time,
    /// How many CAs the chain allows below it.
    pub(super) path_length: Option<u8>,
    pub(super) constraints: Vec<Constraints>,
    pub reserved: Arc<Reserved>,
    /// What the host adds to each certificate that lacks it.
    pub default_extensions: Vec<ExtensionValue>,
    pub moved_urls: Vec<MovedUrl>,
}

/// The names and keys of CAs, which no policy may certify.
#[derive(Default)]
pub struct Reserved {
    pub(super) names: HashSet<Canonical>,
    pub(super) keys: HashSet<Digest>,
}

impl Reserved {
    pub fn of<'a>(certificates: impl IntoIterator<Item = &'a Certificate>) -> Self {
        let mut reserved = Self::default();
        for certificate in certificates {
            reserved.names.extend([certificate.subject.loose_form(), certificate.issuer.loose_form()]);
            reserved.keys.insert(certificate.key.fingerprint());
        }
        reserved
    }
}

/// A URL that gives another key's answer, and that a policy may have written out, with this key's own in its place.
#[derive(Clone)]
pub struct MovedUrl {
    pub old: String,
    pub own: String,
}

#[derive(Debug, thiserror::Error)]
#[error("the certificate of {subject} {why}")]
pub struct UnusableChain {
    subject: Name,
    why: Unusable,
}

impl Issuer {
    /// `chain` starts with the CA's own certificate. It fails if a limit in the chain cannot be read.
    pub fn new(own: &Certificate, chain: &[Certificate]) -> Result<Self, UnusableChain> {
        let mut constraints = Vec::new();
        for certificate in chain {
            let unusable = |why| UnusableChain { subject: certificate.subject.clone(), why };
            certificate.check_readable().map_err(unusable)?;
            constraints.extend(certificate.name_constraints().map_err(unusable)?);
        }

        let remaining = |(cas_below, certificate): (usize, &Certificate)| {
            Some(certificate.basic_constraints().path_length?.saturating_sub(cas_below as u8))
        };
        // A root that has expired is still a trust anchor for some verifiers, and could only stop all issuance here.
        let is_expired_root =
            |certificate: &Certificate| certificate.is_self_issued() && certificate.not_after < Time::now();
        let limiting = chain.iter().filter(|certificate| !is_expired_root(certificate));
        let not_after = limiting.map(|certificate| certificate.not_after).fold(own.not_after, Time::min);
        Ok(Self {
            facts: contract::Issuer { name: own.subject.clone(), not_after: not_after.unsigned(), self_signed: false },
            name_der: own.subject_der.clone(),
            key: own.key.clone(),
            key_identifier: own.key_identifier(),
            certificate: Some((own.issuer_der.clone(), own.serial.clone())),
            not_before: own.not_before,
            path_length: chain.iter().enumerate().filter_map(remaining).min(),
            constraints,
            reserved: Arc::new(Reserved::of(chain)),
            default_extensions: Vec::new(),
            moved_urls: Vec::new(),
            generation: GenerationId::original(),
        })
    }

    pub fn self_signed(name: &Name, name_der: &[u8], key: &PublicKey) -> Self {
        Self {
            facts: contract::Issuer { name: name.clone(), not_after: Time::NEVER.unsigned(), self_signed: true },
            name_der: name_der.into(),
            key: key.clone(),
            key_identifier: key.identifier(),
            certificate: None,
            not_before: Time(0),
            path_length: None,
            constraints: Vec::new(),
            reserved: Arc::new(Reserved { names: [name.loose_form()].into(), keys: [key.fingerprint()].into() }),
            default_extensions: Vec::new(),
            moved_urls: Vec::new(),
            generation: GenerationId::original(),
        }
    }

    /// For drafts that will never be signed.
    pub fn imaginary() -> Self {
        let name = Name::single("CN", "Test CA");
        let key = PublicKey::imaginary(KeyKind::P384);
        let mut issuer = Self::self_signed(&name, &name.to_der().unwrap_or_default(), &key);
        issuer.facts.self_signed = false;
        issuer
    }

    /// As a component of the `profile` world sees it.
    pub fn details(&self) -> IssuerDetails {
        let crl_url = self.default_extensions.iter().find_map(|extension| match extension {
            ExtensionValue::CrlDistributionPoints(points) => as_url(points.first()?.first()?),
            _ => None,
        });
        IssuerDetails {
            name: self.facts.name.clone(),
            not_before: self.not_before.unsigned(),
            not_after: self.facts.not_after,
            signature_algorithms: vec![self.key.signature_algorithm().oid().to_string()],
            ocsp_url: self.access_url(&oid::OCSP),
            crl_url,
            certificate_url: self.access_url(&oid::CA_ISSUERS),
        }
    }

    fn access_url(&self, method: &Oid) -> Option<String> {
        self.default_extensions.iter().find_map(|extension| match extension {
            ExtensionValue::AuthorityInfoAccess(places) => {
                as_url(&places.iter().find(|place| method.is(&place.method))?.location)
            }
            _ => None,
        })
    }

    /// Whether the name constraints of the chain allow the name.
    pub fn check_name(&self, name: &GeneralName) -> Result<(), NameNotAllowed> {
        self.constraints.iter().try_for_each(|constraints| super::constraints::check(name, constraints))
    }
}

fn as_url(location: &GeneralName) -> Option<String> {
    match location {
        GeneralName::Uri(url) => Some(url.clone()),
        _ => None,
    }
}
