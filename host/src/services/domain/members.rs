//! Who belongs to the security domain, and whether this node still does.

use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Domain, DomainSettings, Member, find};
use crate::{
    adapters::store::Store,
    base::{
        digest::Digest,
        error::{Cause, Code, Result},
        time::Time,
    },
    engine::caller::Caller,
};

const LONGEST_ID: usize = 300;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct DomainInfo {
    #[serde(flatten)]
    pub domain: Domain,
    pub members: Vec<Member>,
}

#[derive(Debug, thiserror::Error)]
enum DomainError {
    #[error("a member's id is `host:port`")]
    BadId,
    #[error("this is not the security domain of the clone's master")]
    OtherDomain,
    #[error("{0} is a member already")]
    AlreadyMember(String),
    #[error("a member cannot remove itself; ask another")]
    RemovesItself,
    #[error("this node has been removed from its security domain")]
    Removed,
}

impl Cause for DomainError {
    fn code(&self) -> Code {
        match self {
            Self::BadId => Code::BadRequest,
            Self::OtherDomain | Self::AlreadyMember(_) | Self::RemovesItself => Code::Conflict,
            Self::Removed => Code::NotReady,
        }
    }
}

pub struct SecurityDomain {
    store: Store,
    /// This node's id. A CA has none, as it is in no domain.
    own_id: Option<String>,
    /// An error if this node has been removed, or if that cannot be found out.
    membership: Mutex<Result<()>>,
}

fn is_host_and_port(id: &str) -> bool {
    let Ok(url) = url::Url::parse(&format!("kennel://{id}")) else { return false };
    id.len() <= LONGEST_ID && url.port().is_some() && url.authority() == id && url.username().is_empty()
}

impl SecurityDomain {
    pub async fn open(settings: Option<&DomainSettings>, store: Store) -> Arc<Self> {
        let own_id = settings.map(|settings| settings.member.clone());
        let domain = Self { store, own_id, membership: Mutex::new(Ok(())) };
        domain.check_membership().await;
        Arc::new(domain)
    }

    /// Asks the store, and keeps the answer for [`require_membership`](Self::require_membership).
    pub async fn check_membership(&self) {
        let Some(id) = self.own_id.clone() else { return };
        let membership = match self.store.lookup(move |db| db.find::<Member>(&id)).await {
            Ok(Some(_)) => Ok(()),
            Ok(None) => Err(DomainError::Removed.into()),
            Err(unknown) => Err(unknown),
        };
        *self.membership.lock() = membership;
    }

    pub fn require_membership(&self) -> Result<()> {
        self.membership.lock().clone()
    }

    pub async fn id(&self) -> Result<Option<Digest>> {
        Ok(find(&self.store).await?.map(|domain| domain.id))
    }

    pub async fn describe(&self) -> Result<DomainInfo> {
        self.store.read(|db| Ok(DomainInfo { domain: db.get("")?, members: db.every()? })).await
    }

    /// `domain` is the id that the clone has from its master.
    pub async fn join(&self, caller: &Caller, id: String, domain: Digest) -> Result<Member> {
        if self.id().await? != Some(domain) {
            return Err(DomainError::OtherDomain.into());
        }
        if !is_host_and_port(&id) {
            return Err(DomainError::BadId.into());
        }
        let event = caller.event("domain-join", &id);
        let member = Member { id, clone: true, joined: Time::now() };
        let joining = caller.write(move |tx| {
            if tx.find::<Member>(&member.id)?.is_some() {
                return Err(DomainError::AlreadyMember(member.id.clone()).into());
            }
            let seq = tx.audit(&event)?;
            tx.put(seq, &member)?;
            Ok(member.clone())
        });
        joining.await
    }

    pub async fn remove(&self, caller: &Caller, id: String) -> Result<Member> {
        if self.own_id.as_ref() == Some(&id) {
            return Err(DomainError::RemovesItself.into());
        }
        let event = caller.event("domain-remove", &id);
        let removing = caller.write(move |tx| {
            let member = tx.get::<Member>(&id)?;
            tx.audit(&event)?;
            tx.remove::<Member>(&id)?;
            Ok(member)
        });
        removing.await
    }
}
