//! Recoveries: asking for a key, and gathering the agents' approvals.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Kra, archive::ArchivedKey, error::RecoveryError};
use crate::{
    adapters::store::{
        Page, Paging, Tx,
        owners::Owned,
        records::{Record, new_id},
    },
    base::{
        error::{Error, Result},
        time::{CLOCK_SKEW, Period, Time},
    },
    engine::{caller::Caller, policy::rights::RecoverKey},
    model::owner::Owner,
};

/// Approvals that were given for one emergency must not serve for the next.
const RECOVERY_LIFETIME: Period = Period::days(7);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum RecoveryStatus {
    Pending,
    Approved,
    Complete,
    Rejected,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Recovery {
    pub id: String,
    pub key: String,
    pub label: String,
    pub status: RecoveryStatus,
    pub requester: Owner,
    pub approvers: Vec<Owner>,
    pub required: usize,
    pub expires: Time,
}

impl Record for Recovery {
    const KIND: &'static str = "recovery";

    fn id(&self) -> String {
        self.id.clone()
    }
}

impl Owned for Recovery {
    fn change_owners(&mut self, change: impl Fn(&mut Owner)) {
        self.approvers.iter_mut().chain([&mut self.requester]).for_each(change);
    }

    fn owners(&self) -> Vec<Owner> {
        self.approvers.iter().chain([&self.requester]).cloned().collect()
    }
}

impl Recovery {
    pub(super) fn require_open(&self) -> Result<(), RecoveryError> {
        let now = Time::now();
        if matches!(self.status, RecoveryStatus::Complete | RecoveryStatus::Rejected) {
            return Err(RecoveryError::Closed(self.status));
        }
        if self.expires > now + RECOVERY_LIFETIME + CLOCK_SKEW {
            return Err(RecoveryError::Misdated);
        }
        if now > self.expires {
            return Err(RecoveryError::Expired(self.expires));
        }
        Ok(())
    }

    fn add_approval(&mut self, agent: &Owner) -> Result<(), RecoveryError> {
        if self.approvers.iter().any(|earlier| earlier.may_be(agent)) {
            return Err(RecoveryError::ApprovedTwice);
        }
        self.approvers.push(agent.clone());
        let has_quorum = self.approvers.len() >= self.required;
        self.status = if has_quorum { RecoveryStatus::Approved } else { RecoveryStatus::Pending };
        Ok(())
    }
}

impl Kra {
    pub async fn request_recovery(&self, caller: &Caller, key: String) -> Result<Recovery> {
        let required = self.required_agents;
        let requester = caller.clone();
        let requesting = caller.write(move |tx| {
            let info = tx.get::<ArchivedKey>(&key)?.info;
            let recovery = Recovery {
                id: new_id(),
                key: info.id,
                label: info.label,
                status: RecoveryStatus::Pending,
                requester: requester.identity.owner.clone(),
                approvers: Vec::new(),
                required,
                expires: Time::now() + RECOVERY_LIFETIME,
            };
            save(tx, &requester, "recovery-request", &recovery)?;
            Ok(recovery)
        });
        requesting.await
    }

    pub async fn recovery(&self, id: &str) -> Result<Recovery> {
        let id = id.to_owned();
        self.store.lookup(move |db| db.get(&id)).await
    }

    pub async fn recoveries(&self, paging: Paging) -> Result<Page<Recovery>> {
        self.store.read(move |db| db.list(None, &[], paging)).await
    }

    pub async fn approve(&self, caller: &Caller, id: &str) -> Result<Recovery> {
        let requester = self.recovery(id).await?.requester;
        caller.require_over(&requester, caller.right::<RecoverKey>()).await?;
        update(caller, id, "recovery-approve", Recovery::add_approval).await
    }

    pub async fn reject(&self, caller: &Caller, id: &str) -> Result<Recovery> {
        let reject = |recovery: &mut Recovery, _: &Owner| {
            recovery.status = RecoveryStatus::Rejected;
            Ok(())
        };
        update(caller, id, "recovery-reject", reject).await
    }
}

/// Changes an open recovery in one transaction. A refusal is audited too.
pub(super) async fn update(
    caller: &Caller,
    id: &str,
    event: &'static str,
    change: impl Fn(&mut Recovery, &Owner) -> Result<(), RecoveryError> + Send + 'static,
) -> Result<Recovery> {
    let agent = caller.clone();
    let id = id.to_owned();
    // The inner error is a refusal, which must not undo its own audit record.
    let updating = caller.write(move |tx| {
        let mut recovery: Recovery = tx.get(&id)?;
        if let Err(refusal) = recovery.require_open().and_then(|()| change(&mut recovery, &agent.identity.owner)) {
            let refusal = Error::from(refusal);
            tx.audit(&agent.event(event, &id).failed(&refusal))?;
            return Ok(Err(refusal));
        }
        save(tx, &agent, event, &recovery)?;
        Ok(Ok(recovery))
    });
    updating.await?
}

fn save(tx: &mut Tx, caller: &Caller, event: &'static str, recovery: &Recovery) -> Result<()> {
    let detail = format!("key {}: {}", recovery.key, recovery.label);
    let seq = tx.audit(&caller.event(event, &recovery.id).detail(detail))?;
    tx.put(seq, recovery)
}
