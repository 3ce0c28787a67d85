//! The stand-alone OCSP responder, which answers from other CAs' CRLs.

mod answer;
mod cas;
mod crls;
mod error;
mod fetch;
mod index;
mod load;
mod settings;

use std::sync::{Arc, atomic::AtomicBool};

use arc_swap::ArcSwap;

use super::domain::SecurityDomain;
use crate::{adapters::store::Store, base::error::Result, pki::keys::Signer};
use load::LoadedCa;

pub use cas::ServedCa;
pub use fetch::CrlSources;
pub use settings::OcspSettings;

pub struct Responder {
    signer: Signer,
    store: Store,
    domain: Arc<SecurityDomain>,
    served: ArcSwap<Vec<LoadedCa>>,
    /// Also keeps more than one large CRL from being in memory twice.
    loading: tokio::sync::Mutex<()>,
    /// The store could not be read, so another member may have a newer CRL.
    is_out_of_touch: AtomicBool,
}

impl Responder {
    pub async fn open(signer: Signer, store: Store, domain: Arc<SecurityDomain>) -> Result<Arc<Self>> {
        let responder = Self {
            signer,
            store,
            domain,
            served: ArcSwap::default(),
            loading: Default::default(),
            is_out_of_touch: false.into(),
        };
        responder.reload().await?;
        Ok(Arc::new(responder))
    }

    /// The CRLs that it answers from, each with its CA's subject.
    pub fn crls(&self) -> Vec<(String, index::CrlSummary)> {
        let served = self.served.load();
        served
            .iter()
            .filter_map(|ca| Some((ca.certificate.subject.to_string(), ca.index.as_ref()?.summary.clone())))
            .collect()
    }
}
