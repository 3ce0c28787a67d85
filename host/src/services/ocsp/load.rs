//! Bringing memory into line with the store, which other members of the domain change too.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use super::{Responder, ServedCa, index::Index};
use crate::{
    base::{
        background::{attempt_every, in_background},
        error::Result,
    },
    pki::x509::Certificate,
};

pub(super) const INDEXING_NICENESS: i32 = 10;

pub(super) struct LoadedCa {
    pub id: String,
    pub certificate: Certificate,
    /// Absent until it has a CRL that can be read.
    pub index: Option<Arc<Index>>,
}

impl Responder {
    /// It never returns.
    pub async fn follow_store(self: Arc<Self>) {
        attempt_every(Duration::from_millis(500), "follow the stored CRLs", || self.reload()).await;
    }

    pub(super) async fn reload(&self) -> Result<()> {
        let _loading = self.loading.lock().await;
        let loaded = self.load(None).await;
        self.is_out_of_touch.store(loaded.is_err(), Relaxed);
        loaded
    }

    /// Indexes only what is new. `ready` is an index that has just been built.
    pub(super) async fn load(&self, ready: Option<Arc<Index>>) -> Result<()> {
        let known: Vec<_> = self.served.load().iter().filter_map(|ca| ca.index.clone()).chain(ready).collect();
        let mut served = Vec::new();
        for ServedCa { id, certificate, crl, .. } in self.cas().await? {
            let Ok(mut chain) = Certificate::read_all(certificate.as_bytes()) else {
                tracing::error!(id, "a CA is left out, as its stored certificate is damaged");
                continue;
            };
            let certificate = chain.swap_remove(0);
            let mut index = known.iter().find(|index| Some(&index.summary) == crl.as_ref()).cloned();
            if index.is_none() && crl.is_some() {
                index = self.index_stored_crl(id.clone(), certificate.clone()).await?;
            }
            served.push(LoadedCa { id, certificate, index });
        }
        self.served.store(Arc::new(served));
        Ok(())
    }

    /// A damaged CRL gives no index, so only its own CA goes unanswered.
    async fn index_stored_crl(&self, id: String, issuer: Certificate) -> Result<Option<Arc<Index>>> {
        let stored = self.store.read(move |db| db.crl(&id)).await?;
        let der = stored.map(|crl| crl.der).unwrap_or_default();
        let index = in_background(INDEXING_NICENESS, move || Index::build(&der, &issuer)).await?;
        Ok(index.inspect_err(|error| tracing::error!("a stored CRL cannot be used: {error}")).ok().map(Arc::new))
    }
}
