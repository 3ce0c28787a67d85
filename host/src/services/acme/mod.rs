//! ACME (RFC 8555). Each account belongs to a directory entry, and the CA's policy judges each order as that entry's.

pub mod account;
mod accounts;
pub mod bindings;
mod cleanup;
pub mod error;
mod finalize;
pub mod grant;
mod management;
pub mod message;
mod nonces;
pub mod order;
mod orders;
pub mod problem;
mod rates;
mod renewal_info;
mod revoke;
mod settings;
mod validation;

use std::sync::Arc;

use super::ca::Ca;
use crate::{
    adapters::{
        challenges::{Ports, Resolver, SetupError, Validator},
        store::Store,
    },
    base::error::{Error, Result},
    engine::{auth::Logins, clock::Clock, policy::Policies},
};

pub use accounts::{NewAccount, Registered};
pub use orders::NewOrder;
pub use settings::AcmeSettings;

/// What the ACME service is made of.
pub struct AcmeParts {
    pub settings: AcmeSettings,
    pub ca: Arc<Ca>,
    pub store: Store,
    pub logins: Arc<Logins>,
    pub policies: Arc<Policies>,
    pub clock: Arc<Clock>,
}

pub struct Acme {
    pub settings: AcmeSettings,
    ca: Arc<Ca>,
    store: Store,
    logins: Arc<Logins>,
    policies: Arc<Policies>,
    clock: Arc<Clock>,
    nonces: nonces::Nonces,
    validations: validation::Validations,
}

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Validator(#[from] SetupError),
    #[error(transparent)]
    Store(#[from] Error),
}

impl Acme {
    pub async fn open(parts: AcmeParts) -> Result<Arc<Self>, StartError> {
        let AcmeParts { settings, ca, store, logins, policies, clock } = parts;
        let resolver = Resolver::new(&settings.resolvers.iter().map(|it| it.0).collect::<Vec<_>>())?;
        let ports = Ports { http: settings.http_port.get(), tls: settings.tls_port.get() };
        let validations =
            validation::Validations::new(Validator::new(resolver, settings.allowed_ranges.clone(), ports)?);
        let nonces = nonces::Nonces::open(&store).await?;

        let revision = policies.current().await?;
        for name in &settings.waive_challenges {
            match revision.profile(name) {
                Ok(profile) if profile.drafting_components().any(|it| !it.manifest().attributes.is_empty()) => {}
                Ok(_) => tracing::warn!(
                    "in `acme.waive_challenges`: the profile `{name}` reads nothing from the directory, so whoever may \
                     use it gets any name that it allows, with no proof"
                ),
                Err(unknown) => tracing::warn!("in `acme.waive_challenges`: {unknown}"),
            }
        }
        Ok(Arc::new(Self { settings, ca, store, logins, policies, clock, nonces, validations }))
    }

    /// Fails unless the profile has a directory.
    pub async fn require_profile(&self, name: &str) -> Result<()> {
        self.policies.current().await?.enabled_profile(name).map(drop)
    }

    pub fn new_nonce(&self) -> String {
        self.nonces.issue()
    }
}

/// For ids and tokens, which must not be guessed.
fn random_id() -> String {
    hex::encode(crate::base::secret::random::<16>())
}
