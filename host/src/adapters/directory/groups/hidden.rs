//! The groups that a user's own bind has seen, and an anonymous search has not. They are kept in the store, so that
//! a restart or another node does not take an anonymous list of groups for a whole one.

use std::collections::BTreeMap;

use crate::{
    adapters::{
        directory::{DirectorySettings, Outage, Result},
        store::{Db, Store},
    },
    base::error::Error,
};

/// By the DN of each group, the DN of the last user who saw it. Their next login shows whether it still exists.
type LastSeenBy = BTreeMap<String, String>;

pub struct HiddenGroups {
    store: Option<Store>,
    /// The name under which they are stored.
    setting: String,
}

fn read(db: &mut Db, setting: &str) -> crate::base::error::Result<LastSeenBy> {
    match db.setting::<String>(setting)? {
        Some(json) => serde_json::from_str(&json).map_err(Error::internal),
        None => Ok(LastSeenBy::new()),
    }
}

impl HiddenGroups {
    pub fn new(settings: &DirectorySettings, store: Option<&Store>) -> Self {
        Self { store: store.cloned(), setting: format!("hidden_groups:{}", settings.group_base()) }
    }

    async fn load(&self) -> Result<LastSeenBy> {
        let Some(store) = &self.store else { return Ok(LastSeenBy::new()) };
        let setting = self.setting.clone();
        let reading = store.lookup(move |db| read(db, &setting));
        Ok(reading.await.map_err(Outage::Store)?)
    }

    pub(super) async fn all(&self) -> Result<Vec<String>> {
        Ok(self.load().await?.into_keys().collect())
    }

    /// Records the hidden group that this user sees, if any, in place of what they saw before.
    pub(super) async fn record(&self, user: &str, group: Option<String>) -> Result<()> {
        let user = user.to_owned();
        self.update(move |groups| {
            groups.retain(|_, seen_by| *seen_by != user);
            if let Some(group) = &group {
                groups.insert(group.clone(), user.clone());
            }
        })
        .await
    }

    pub(super) async fn forget(&self, group: String) -> Result<()> {
        self.update(move |groups| {
            groups.remove(&group);
        })
        .await
    }

    async fn update(&self, change: impl Fn(&mut LastSeenBy) + Send + 'static) -> Result<()> {
        let Some(store) = &self.store else { return Ok(()) };

        // Most logins change nothing, and those need no write.
        let before = self.load().await?;
        let mut after = before.clone();
        change(&mut after);
        if after == before {
            return Ok(());
        }

        let setting = self.setting.clone();
        let writing = store.write(move |tx| {
            let mut groups = read(tx, &setting)?;
            change(&mut groups);
            let json = serde_json::to_string(&groups).map_err(Error::internal)?;
            tx.set(&setting, json)
        });
        Ok(writing.await.map_err(Outage::Store)?)
    }
}
