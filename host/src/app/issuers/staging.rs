//! A key that is published and does not issue yet, and a key that is taken away from the server.

use anyhow::{Context, Result, bail};

use super::{IssuerEditor, Proposal};
use crate::{
    base::time::Time,
    engine::issuers::{
        history::Action,
        record::{End, EndReason, GenerationRecord, KeyPlace},
    },
    model::issuer::{GenerationId, IssuerOrGeneration},
};

impl IssuerEditor {
    fn pending_record(&self, wanted: &IssuerOrGeneration) -> Result<GenerationRecord> {
        self.catalog.require_issuer(wanted.issuer())?;
        let id = self.catalog.pending(wanted.issuer(), Time::now()).filter(|id| wanted.covers(id));
        self.record(
            id.with_context(|| format!("`{wanted}` has no key that is staged, or that waits for its certificate"))?,
        )
    }

    /// With no time, it starts now.
    pub async fn activate(&mut self, wanted: &IssuerOrGeneration, at: Option<Time>) -> Result<GenerationId> {
        let mut record = self.pending_record(wanted)?;
        let id = record.id.clone();
        if record.chain.is_empty() {
            bail!("{id} has no certificate yet; give it with `kennel issuer certify {} FILE`", id.issuer);
        }
        if at.is_some_and(|at| at <= Time::now()) {
            bail!("the time to start at has passed");
        }
        self.require_time_left(&record)?;
        record.issues_from = at;
        self.commit(Proposal { starts_now: at.is_none(), ..Proposal::of(Action::Activate, record) }).await?;
        Ok(id)
    }

    /// Revokes what certifies the key, which has issued nothing.
    pub async fn cancel(&mut self, wanted: &IssuerOrGeneration) -> Result<GenerationId> {
        let mut record = self.pending_record(wanted)?;
        self.require_time_left(&record)?;
        record.end = Some(End { at: Time::now(), reason: EndReason::Canceled });
        let id = record.id.clone();
        self.commit(Proposal::of(Action::Cancel, record)).await?;
        Ok(id)
    }

    /// A server could begin to issue from the key before it learns of the change.
    fn require_time_left(&self, record: &GenerationRecord) -> Result<()> {
        if !record.chain.is_empty() && record.issues_from.is_some_and(|start| start <= self.soon()) {
            bail!("{} is about to start, and it is too late to change that", record.id);
        }
        Ok(())
    }

    pub async fn set_offline(&mut self, wanted: &IssuerOrGeneration, is_offline: bool) -> Result<GenerationId> {
        let id = self.catalog.find(wanted, Time::now())?.id.clone();
        let mut record = self.record(&id)?;
        if record.is_offline == is_offline {
            return Ok(id);
        }
        if !is_offline {
            if matches!(record.key, KeyPlace::Elsewhere) {
                bail!("this instance has never had the key of {id}");
            }
            let key = self.setup.open_key(&self.catalog, &id)?;
            self.open_keys.insert(id.clone(), key.into());
        }
        let is_last = !self.catalog.generations().any(|other| other.id != id && other.is_in_service());
        // A key that is lost has to go offline before its issuer can be given another.
        if is_offline && is_last && self.key(&id).is_ok() {
            bail!(
                "that would leave no key online, and a server needs one; first run \
                 `kennel issuer add NAME --parent {} --subject DN`",
                id.issuer
            );
        }
        record.is_offline = is_offline;
        let action = if is_offline { Action::Offline } else { Action::Online };
        self.commit(Proposal::of(action, record)).await?;

        if !self.catalog.generations().any(|generation| generation.is_in_service()) {
            tracing::warn!(
                "no key is online now, and a server does not start until one is; add a new root, or rotate one with --no-links"
            );
        }
        Ok(id)
    }
}
