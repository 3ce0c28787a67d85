//! The certificate authority.

mod approval;
mod crl;
pub mod draft;
mod enroll;
mod error;
mod est;
mod issue;
mod issuer;
mod ocsp;
mod profiles;
mod queue;
mod renew;
pub mod requests;
mod revoke;
mod search;
pub mod server_certificate;
mod settings;
mod submission;

use std::sync::Arc;

use crate::{
    adapters::store::{Store, certificates::Issued},
    base::error::{Error, Result},
    engine::{auth::Logins, caller::Callers, clock::Clock, policy::Policies},
    model::serial::Serial,
    pki::{
        keys::Signer,
        x509::{Certificate, pkcs7},
    },
};
use error::CertificateError;

pub use enroll::{Applicant, Enrolled, OnRepeat, read_csr};
pub use est::ChannelBindingRule;
pub use issuer::{load_issuer, open_signer};
pub use profiles::ProfileInfo;
pub use revoke::Revoked;
pub use search::SubjectParts;
pub use settings::CaSettings;

/// What a CA is made of.
pub struct CaParts {
    pub settings: CaSettings,
    pub signer: Arc<Signer>,
    pub store: Store,
    pub logins: Arc<Logins>,
    pub policies: Arc<Policies>,
    pub callers: Arc<Callers>,
    pub clock: Arc<Clock>,
}

pub struct Ca {
    settings: CaSettings,
    signer: Arc<Signer>,
    store: Store,
    logins: Arc<Logins>,
    policies: Arc<Policies>,
    callers: Arc<Callers>,
    clock: Arc<Clock>,
    chain_pem: String,
    crls: tokio::sync::Mutex<crl::SeenCrls>,
}

impl Ca {
    pub fn new(parts: CaParts) -> Arc<Self> {
        let CaParts { settings, signer, store, logins, policies, callers, clock } = parts;
        let chain_pem = signer.chain_pem();
        Arc::new(Self {
            settings,
            signer,
            store,
            logins,
            policies,
            callers,
            clock,
            chain_pem,
            crls: Default::default(),
        })
    }

    /// The CA's certificate and those above it.
    pub fn chain(&self) -> &[Certificate] {
        self.signer.chain()
    }

    pub fn chain_pem(&self) -> &str {
        &self.chain_pem
    }

    /// The certificate and those above it, in PKCS #7.
    pub fn chain_of(&self, certificate: &Certificate) -> Result<Vec<u8>> {
        let issuers = self.chain().iter().filter(|issuer| *issuer != certificate);
        let chain = std::iter::once(certificate).chain(issuers);
        pkcs7::bundle(chain.map(|link| &link.der[..])).map_err(Error::internal)
    }

    /// With no check of who asks.
    pub async fn certificate(&self, serial: &Serial) -> Result<Issued> {
        let wanted = serial.clone();
        let found = self.store.lookup(move |db| db.certificate(&wanted)).await?;
        Ok(found.ok_or_else(|| CertificateError::Unknown(serial.clone()))?)
    }
}
