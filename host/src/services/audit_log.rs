//! Reading the audit log.

use std::sync::Arc;

use crate::{
    adapters::store::{
        Page, Paging, Store,
        audit::{AuditFilter, AuditRecord, Tally},
    },
    base::error::Result,
};

const TALLIED_RECORDS: i64 = 100_000;

pub struct AuditLog {
    store: Store,
}

impl AuditLog {
    pub fn new(store: Store) -> Arc<Self> {
        Arc::new(Self { store })
    }

    pub async fn search(&self, filter: AuditFilter, paging: Paging) -> Result<Page<AuditRecord>> {
        self.store.read(move |db| db.audit_page(&filter, paging)).await
    }

    /// How the recent decisions came out under each revision.
    pub async fn tallies(&self) -> Result<Vec<Tally>> {
        self.store.read(|db| db.tallies(TALLIED_RECORDS)).await
    }
}
