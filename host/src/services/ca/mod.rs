//! The certificate authority.

mod approval;
pub mod crl;
pub mod draft;
mod enroll;
mod error;
mod est;
mod issue;
pub mod issuers;
mod mandate;
mod ocsp;
mod ocsp_signer;
mod ordered;
mod profiles;
mod queue;
mod renew;
mod requester;
pub mod requests;
mod revoke;
mod search;
pub mod server_certificate;
mod settings;
mod story;
mod submission;

use std::{collections::HashMap, sync::Arc};

use crate::{
    adapters::store::{Store, certificates::Issued},
    base::error::{Error, Result},
    engine::{auth::Logins, caller::Callers, clock::Clock, issuers::Issuers, policy::Policies},
    model::{issuer::GenerationId, serial::Serial},
    pki::x509::received::ReceivedCertificate,
};
use error::CertificateError;

pub use enroll::{Applicant, Application, Enrolled, OnRepeat, read_csr};
pub use est::ChannelBindingRule;

pub use ordered::NameOrder;
pub use profiles::ProfileInfo;
pub use revoke::{Revoked, release_in, revoke_in};
pub use search::SubjectParts;
pub use settings::CaSettings;
pub use story::Story;
pub use submission::{Claim, key_history};

/// What a CA is made of.
pub struct CaParts {
    pub settings: CaSettings,
    pub issuers: Arc<Issuers>,
    pub store: Store,
    pub logins: Arc<Logins>,
    pub policies: Arc<Policies>,
    pub callers: Arc<Callers>,
    pub clock: Arc<Clock>,
}

pub struct Ca {
    settings: CaSettings,
    issuers: Arc<Issuers>,
    store: Store,
    logins: Arc<Logins>,
    policies: Arc<Policies>,
    callers: Arc<Callers>,
    clock: Arc<Clock>,
    crls: PerGeneration<crl::SeenCrls>,
    ocsp_signers: PerGeneration<ocsp_signer::Delegate>,
}

/// Each generation's is locked by itself, so that none waits for another's key.
#[derive(Default)]
struct PerGeneration<T>(parking_lot::Mutex<HashMap<GenerationId, Arc<tokio::sync::Mutex<T>>>>);

impl<T: Default> PerGeneration<T> {
    async fn lock(&self, id: &GenerationId) -> tokio::sync::OwnedMutexGuard<T> {
        let own = self.0.lock().entry(id.clone()).or_default().clone();
        own.lock_owned().await
    }
}

impl Ca {
    pub fn new(parts: CaParts) -> Arc<Self> {
        let CaParts { settings, issuers, store, logins, policies, callers, clock } = parts;
        Arc::new(Self {
            settings,
            issuers,
            store,
            logins,
            policies,
            callers,
            clock,
            crls: PerGeneration::default(),
            ocsp_signers: PerGeneration::default(),
        })
    }

    /// With no check of who asks. An imported one may have a key that Kennel would not certify.
    pub async fn whole_certificate(&self, serial: &Serial) -> Result<(ReceivedCertificate, Issued)> {
        let issued = self.certificate(serial).await?;
        if issued.der.is_empty() {
            return Err(CertificateError::OnlyRevocation(issued.serial).into());
        }
        Ok((ReceivedCertificate::from_der(&issued.der).map_err(Error::internal)?, issued))
    }

    /// With no check of who asks.
    pub async fn certificate(&self, serial: &Serial) -> Result<Issued> {
        let wanted = serial.clone();
        let found = self.store.lookup(move |db| db.certificate(&wanted)).await?;
        Ok(found.ok_or_else(|| CertificateError::Unknown(serial.clone()))?)
    }
}
