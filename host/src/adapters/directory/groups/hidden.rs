//! The groups that a user's own bind has seen, and an anonymous search has not. They are kept in the store, so that
//! a restart or another node does not take an anonymous list of groups for a whole one.

use std::collections::BTreeMap;

use crate::{
    adapters::{
        directory::{DirectoryError, DirectorySettings, Result},
        store::{Db, Store},
    },
    base::error::Error,
};

/// By the DN of each group, that of the last user who saw it. Their next login shows whether it still exists.
type Witnesses = BTreeMap<String, String>;

pub struct HiddenGroups {
    store: Option<Store>,
    setting: String,
}

fn read(db: &mut Db, setting: &str) -> crate::base::error::Result<Witnesses> {
    let text: Option<String> = db.setting(setting)?;
    text.map_or(Ok(Witnesses::new()), |text| serde_json::from_str(&text).map_err(Error::internal))
}

fn unavailable(error: Error) -> DirectoryError {
    DirectoryError::Unavailable(error.to_string())
}

impl HiddenGroups {
    pub fn new(settings: &DirectorySettings, store: Option<&Store>) -> Self {
        let base = settings.groups.base.as_ref().unwrap_or(&settings.base);
        Self { store: store.cloned(), setting: format!("hidden_groups:{base}") }
    }

    async fn witnesses(&self) -> Result<Witnesses> {
        let Some(store) = &self.store else { return Ok(Witnesses::new()) };
        let setting = self.setting.clone();
        store.lookup(move |db| read(db, &setting)).await.map_err(unavailable)
    }

    pub(super) async fn all(&self) -> Result<Vec<String>> {
        Ok(self.witnesses().await?.into_keys().collect())
    }

    /// Replaces what this user saw before.
    pub(super) async fn note(&self, user: &str, group: Option<String>) -> Result<()> {
        let user = user.to_owned();
        let replace = move |witnesses: &mut Witnesses| {
            witnesses.retain(|_, witness| *witness != user);
            witnesses.extend(group.clone().map(|group| (group, user.clone())));
        };
        self.change(replace).await
    }

    pub(super) async fn forget(&self, group: String) -> Result<()> {
        self.change(move |witnesses| drop(witnesses.remove(&group))).await
    }

    async fn change(&self, change: impl Fn(&mut Witnesses) + Send + 'static) -> Result<()> {
        let before = self.witnesses().await?;
        let mut after = before.clone();
        change(&mut after);
        let Some(store) = self.store.as_ref().filter(|_| after != before) else { return Ok(()) };
        let setting = self.setting.clone();
        let writing = store.write(move |tx| {
            let mut witnesses = read(tx, &setting)?;
            change(&mut witnesses);
            tx.set(&setting, serde_json::to_string(&witnesses).map_err(Error::internal)?)
        });
        writing.await.map_err(unavailable)
    }
}
