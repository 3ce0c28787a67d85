//! Learning that an entry has changed, in the best way that the server offers.

use std::{sync::Arc, time::Duration};

use ldap3::controls::{RawControl, RefreshMode, SyncRequest};
use tokio::sync::Notify;

use super::{Backend, Directory, DirectoryError, Query, Result, pool::Purpose};

const PERSISTENT_SEARCH: &str = "2.16.840.1.113730.3.4.3";
const SYNCREPL: &str = "1.3.6.1.4.1.4203.1.9.1.1";
/// Every kind of change, changes only, and no change controls.
const ALL_CHANGES: &[u8] = b"\x30\x09\x02\x01\x0f\x01\x01\xff\x01\x01\x00";
const POLL: Duration = Duration::from_millis(500);
/// A connection can die in silence, so even a persistent search is started anew this often.
const RENEWAL: Duration = Duration::from_secs(60);

impl Directory {
    /// Signals `changed` whenever the entry may have changed. It never returns.
    pub async fn watch(self: Arc<Self>, dn: String, changed: Arc<Notify>) {
        let mut announced = None;
        loop {
            let offered = self.search(Query::entry("", ["supportedControl"])).entries().await.unwrap_or_default();
            let is_offered =
                |oid: &str| offered.iter().any(|root| root.texts("supportedControl").any(|own| own == oid));
            let (method, control) = match () {
                () if is_offered(PERSISTENT_SEARCH) => (
                    "persistent search",
                    Some(RawControl { ctype: PERSISTENT_SEARCH.into(), crit: true, val: Some(ALL_CHANGES.into()) }),
                ),
                () if is_offered(SYNCREPL) => (
                    "syncrepl",
                    Some(SyncRequest { mode: RefreshMode::RefreshAndPersist, ..Default::default() }.into()),
                ),
                () => ("polling", None),
            };
            if announced.replace(method) != Some(method) {
                tracing::info!("watching {dn} by {method}");
            }
            if let Some(control) = control
                && let Ok(Err(error)) = tokio::time::timeout(RENEWAL, self.listen(&dn, control, &changed)).await
            {
                tracing::debug!("the watch on {dn} ended: {error}");
            }
            changed.notify_one();
            tokio::time::sleep(POLL).await;
        }
    }

    async fn listen(&self, dn: &str, control: RawControl, changed: &Notify) -> Result<()> {
        let Backend::Ldap(server) = &self.backend else { return Ok(()) };
        let mut connection = server.connect_to_any(Purpose::Search).await?;
        let search =
            connection.ldap.with_controls(control).streaming_search(dn, ldap3::Scope::Base, "(objectClass=*)", ["1.1"]);
        let mut stream = search.await.map_err(DirectoryError::lost)?;
        changed.notify_one();
        while stream.next().await.map_err(DirectoryError::lost)?.is_some() {
            changed.notify_one();
        }
        Ok(())
    }
}
