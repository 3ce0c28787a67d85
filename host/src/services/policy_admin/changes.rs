//! Changing the active revision. With `expected`, each change is refused if another revision is active.

use super::{Candidate, PolicyAdmin, error::PolicyAdminError, revisions::component_path};
use crate::{
    adapters::{
        sandbox::ComponentFile,
        store::{Paging, policies::Origin},
    },
    base::{
        digest::Digest,
        error::Result,
        problem::{Problem, Problems},
    },
    engine::{
        caller::Caller,
        policy::{Applied, Revision},
    },
};

impl PolicyAdmin {
    pub async fn push(&self, caller: &Caller, candidate: Candidate, expected: Option<Digest>) -> Result<Applied> {
        let base = self.base_of(&candidate).await?;
        let edit = move |active: &Revision| candidate.apply(base.unwrap_or_else(|| active.bundle.clone()));
        self.policies.change(caller.author(), Origin::Api, expected, edit).await
    }

    pub async fn put_component(
        &self,
        caller: &Caller,
        name: &str,
        bytes: Vec<u8>,
        expected: Option<Digest>,
    ) -> Result<Applied> {
        let path = component_path(name)?;
        let edit = move |active: &Revision| {
            ComponentFile::read(&bytes[..]).map_err(|why| Problems::from(Problem::new(&path, why)))?;
            Ok(active.bundle.clone().with(&path, bytes)?)
        };
        self.policies.change(caller.author(), Origin::Api, expected, edit).await
    }

    /// To the revision whose digest starts with `digits`, or else to the one before the active one.
    pub async fn roll_back(
        &self,
        caller: &Caller,
        digits: Option<&str>,
        mut expected: Option<Digest>,
    ) -> Result<Applied> {
        let revision = match digits {
            Some(digits) => self.policies.resolve(digits).await?,
            None => {
                let [newest, before] = self.last_two_revisions().await?;
                // "The one before" would mean another if someone changed the policy meanwhile.
                expected.get_or_insert(newest);
                before
            }
        };
        if !self.store.read(move |db| db.was_ever_active(revision)).await? {
            return Err(PolicyAdminError::NeverActive.into());
        }
        let bundle = self.policies.stored(revision).await?;
        self.policies.change(caller.author(), Origin::Rollback, expected, |_| Ok(bundle)).await
    }

    async fn last_two_revisions(&self) -> Result<[Digest; 2]> {
        let page = self.history(Paging { before: None, limit: Some(2) }).await?;
        if !page.unreadable.is_empty() {
            return Err(PolicyAdminError::DamagedHistory.into());
        }
        let [newest, before] = &page.items[..] else { return Err(PolicyAdminError::NoEarlierRevision.into()) };
        Ok([newest.revision, before.revision])
    }
}
