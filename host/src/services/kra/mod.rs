//! The key recovery authority.

mod archive;
mod error;
mod recovery;
mod retrieve;
mod settings;

use std::sync::Arc;

use crate::{
    adapters::store::Store,
    engine::{auth::Logins, policy::Policies},
    pki::keys::Signer,
};

pub use archive::{KeyInfo, SecretKind};
pub use recovery::{Recovery, RecoveryStatus};
pub use retrieve::{Delivery, Recovered};
pub use settings::KraSettings;

/// A KRA's two RSA keys.
pub struct KraKeys {
    /// Secrets come wrapped to it.
    pub transport: Signer,
    /// Secrets are kept sealed to it.
    pub storage: Signer,
}

pub struct Kra {
    keys: KraKeys,
    required_agents: usize,
    store: Store,
    logins: Arc<Logins>,
    policies: Arc<Policies>,
}

impl Kra {
    pub fn new(
        settings: &KraSettings,
        keys: KraKeys,
        store: Store,
        logins: Arc<Logins>,
        policies: Arc<Policies>,
    ) -> Arc<Self> {
        Arc::new(Self { keys, required_agents: settings.required_agents.get(), store, logins, policies })
    }

    /// The certificate that secrets are wrapped to, and its chain.
    pub fn transport_pem(&self) -> String {
        self.keys.transport.chain_pem()
    }
}
