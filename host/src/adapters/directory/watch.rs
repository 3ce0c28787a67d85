//! Learning that an entry or a tree has changed, in the best way that the server offers.

use std::{sync::Arc, time::Duration};

use ldap3::controls::{RawControl, RefreshMode, SyncRequest};
use tokio::sync::Notify;

use super::{Backend, Directory, DirectoryError, Query, Result, pool::Purpose};

const PERSISTENT_SEARCH: &str = "2.16.840.1.113730.3.4.3";
const SYNCREPL: &str = "1.3.6.1.4.1.4203.1.9.1.1";
/// The value of a persistent search control that asks for every kind of change, changes only, and no change controls.
const ALL_CHANGES: &[u8] = b"\x30\x09\x02\x01\x0f\x01\x01\xff\x01\x01\x00";
const POLL_INTERVAL: Duration = Duration::from_millis(500);
/// A connection can die unnoticed, so even a persistent search is started anew this often.
const RESTART_INTERVAL: Duration = Duration::from_secs(60);
/// Syncrepl starts by listing each entry, so a whole tree's search is started anew less often.
const TREE_RESTART_INTERVAL: Duration = Duration::from_secs(3600);
const TREE_RETRY_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, PartialEq)]
enum WatchMethod {
    PersistentSearch,
    Syncrepl,
    Polling,
}

impl WatchMethod {
    fn name(self) -> &'static str {
        match self {
            Self::PersistentSearch => "persistent search",
            Self::Syncrepl => "syncrepl",
            Self::Polling => "polling",
        }
    }

    /// The control that makes a search go on and report changes.
    fn control(self) -> Option<RawControl> {
        match self {
            Self::PersistentSearch => {
                Some(RawControl { ctype: PERSISTENT_SEARCH.into(), crit: true, val: Some(ALL_CHANGES.into()) })
            }
            Self::Syncrepl => Some(SyncRequest { mode: RefreshMode::RefreshAndPersist, ..Default::default() }.into()),
            Self::Polling => None,
        }
    }
}

impl Directory {
    /// Signals `changed` whenever the entry may have changed. It never returns.
    pub async fn watch(self: Arc<Self>, dn: String, changed: Arc<Notify>) {
        let mut logged_method = None;
        loop {
            let method = self.best_watch_method().await;
            if logged_method != Some(method) {
                tracing::info!("watching {dn} by {}", method.name());
                logged_method = Some(method);
            }

            if let Some(control) = method.control() {
                let listening = self.listen(&dn, control, &changed);
                if let Ok(Err(error)) = tokio::time::timeout(RESTART_INTERVAL, listening).await {
                    tracing::debug!("the watch on {dn} ended: {error}");
                }
            }

            changed.notify_one();
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    }

    /// Signals `changed` whenever an entry in the directory's tree changes, if the server tells of that. It never returns.
    pub async fn watch_tree(&self, changed: &Notify) {
        loop {
            if let Ok(Err(error)) = tokio::time::timeout(TREE_RESTART_INTERVAL, self.listen_to_tree(changed)).await {
                tracing::debug!("the watch on {} ended: {error}", self.settings.base);
            }
            tokio::time::sleep(TREE_RETRY_INTERVAL).await;
        }
    }

    async fn listen_to_tree(&self, changed: &Notify) -> Result<()> {
        let method = self.best_watch_method().await;
        let Backend::Ldap(server) = &self.backend else { return Ok(()) };
        let Some(control) = method.control() else { return Ok(()) };
        let root = self.naming_context_of(&self.group_base).await?;
        let mut connection = server.connect_to_any(Purpose::Search).await?;
        let ldap = connection.ldap.with_controls(control);
        let starting = ldap.streaming_search(&root, ldap3::Scope::Subtree, "(objectClass=*)", Query::NO_ATTRIBUTES);
        let mut stream = starting.await.map_err(DirectoryError::connection_lost)?;

        // An intermediate message ends syncrepl's listing. It counts as a change, since one may have been missed.
        let mut is_listing = method == WatchMethod::Syncrepl;
        while let Some(message) = stream.next().await.map_err(DirectoryError::connection_lost)? {
            is_listing &= !message.is_intermediate();
            if !is_listing {
                changed.notify_one();
            }
        }
        Ok(())
    }

    async fn best_watch_method(&self) -> WatchMethod {
        let root_dse = self.search(Query::entry("", ["supportedControl"])).entries().await.unwrap_or_default();
        let is_supported =
            |oid: &str| root_dse.iter().any(|root| root.texts("supportedControl").any(|supported| supported == oid));

        if is_supported(PERSISTENT_SEARCH) {
            WatchMethod::PersistentSearch
        } else if is_supported(SYNCREPL) {
            WatchMethod::Syncrepl
        } else {
            WatchMethod::Polling
        }
    }

    async fn listen(&self, dn: &str, control: RawControl, changed: &Notify) -> Result<()> {
        let Backend::Ldap(server) = &self.backend else { return Ok(()) };
        let mut connection = server.connect_to_any(Purpose::Search).await?;
        let ldap = connection.ldap.with_controls(control);
        let starting = ldap.streaming_search(dn, ldap3::Scope::Base, "(objectClass=*)", Query::NO_ATTRIBUTES);
        let mut stream = starting.await.map_err(DirectoryError::connection_lost)?;

        // The entry may have changed before the search began.
        changed.notify_one();
        while stream.next().await.map_err(DirectoryError::connection_lost)?.is_some() {
            changed.notify_one();
        }
        Ok(())
    }
}
