//! What is stored about one generation of an issuer's keys. It holds no secret.

use serde::{Deserialize, Serialize};

use crate::{
    base::{base64, time::Time},
    model::issuer::GenerationId,
    pki::{
        keys::KeySource,
        x509::{self, Certificate, PublicKey},
    },
};

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GenerationRecord {
    pub id: GenerationId,
    pub key: KeyPlace,
    pub public_key: Der,
    /// The key is not opened, wherever it is.
    pub is_offline: bool,
    /// Its certificate and those above it. It is empty until an outside CA has signed `csr`.
    pub chain: Vec<Der>,
    /// In PEM.
    pub csr: Option<String>,
    /// `None` while it is staged with no time.
    pub issues_from: Option<Time>,
    /// It came from another CA, where it had stopped issuing. It signs only its CRL and OCSP.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_status_only: bool,
    pub links: Option<LinkRecord>,
    pub end: Option<End>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum KeyPlace {
    /// `ca.key` in `kennel.toml`.
    Configured,
    At(KeySource),
    /// The instance has never had it.
    Elsewhere,
}

/// The certificates by which a new root and the one before it vouch for each other (RFC 4210, 4.4).
#[derive(Clone, Serialize, Deserialize)]
pub struct LinkRecord {
    pub predecessor: GenerationId,
    pub new_by_old: Der,
    pub old_by_new: Der,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct End {
    pub at: Time,
    pub reason: EndReason,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum EndReason {
    /// Before it had issued anything.
    Canceled,
    Retired,
    Compromised,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Der(#[serde(with = "base64::as_text")] pub Vec<u8>);

impl Der {
    pub fn of_chain(chain: &[Certificate]) -> Vec<Self> {
        chain.iter().map(|certificate| Self(certificate.der.clone())).collect()
    }

    pub fn certificate(&self) -> x509::Result<Certificate> {
        Certificate::from_der(&self.0)
    }
}

impl GenerationRecord {
    /// It has no certificate yet, and issues from the moment that it has one.
    pub fn new(id: GenerationId, key: KeyPlace, public_key: &PublicKey) -> Self {
        Self {
            id,
            is_offline: matches!(key, KeyPlace::Elsewhere),
            key,
            public_key: Der(public_key.to_der()),
            chain: Vec::new(),
            csr: None,
            issues_from: Some(Time(0)),
            is_status_only: false,
            links: None,
            end: None,
        }
    }

    pub fn public_key(&self) -> x509::Result<PublicKey> {
        PublicKey::from_der(&self.public_key.0)
    }

    pub fn has_ended_as(&self, reason: EndReason) -> bool {
        self.end.is_some_and(|end| end.reason == reason)
    }
}
