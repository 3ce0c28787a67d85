//! Handing a recovered secret to its requester, once.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{KeyInfo, Kra, Recovery, RecoveryStatus, SecretKind, archive::ArchivedKey, error::RecoveryError, recovery};
use crate::{
    base::{
        background::blocking,
        base64,
        error::{Code, Error, Result},
        secret::Secret,
    },
    engine::{
        auth::{Lookup, Rejection},
        caller::Caller,
        policy::rights::RecoverKey,
    },
    model::{owner::Owner, request_context::RequestContext},
    pki::{
        keys::{KeyError, PrivateKey, envelope::Envelope, pkcs12},
        x509::{Certificate, PublicKey},
    },
};

/// In characters.
pub(super) const SHORTEST_PASSWORD: usize = 8;

pub enum Delivery {
    WrappedTo(PublicKey),
    Pkcs12(Secret),
}

/// A recovered secret, in the form that was asked for.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Recovered {
    pub key: KeyInfo,
    /// Its associated data is the key's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wrapped: Option<Envelope>,
    /// Base64.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pkcs12: Option<String>,
}

/// What a recovery must have at the moment when its key is fetched.
struct Quorum {
    /// The KRA's present setting, which may be higher than when the recovery was requested.
    least: usize,
    /// The approvers who are no longer agents.
    lapsed: Vec<Owner>,
}

impl Quorum {
    fn check(&self, recovery: &Recovery, agent: &Owner) -> Result<(), RecoveryError> {
        if !recovery.requester.is(agent) {
            return Err(RecoveryError::NotTheRequester);
        }
        let required = recovery.required.max(self.least);
        let approvals = recovery.approvers.iter().filter(|approver| !self.lapsed.contains(approver)).count();
        if approvals < required {
            let lapsed = self.lapsed.iter().map(|approver| approver.user.clone()).collect();
            return Err(RecoveryError::NoQuorum { approvals, required, lapsed });
        }
        Ok(())
    }
}

impl Kra {
    /// The reply is made first, so that a mistake in the request does not use up the recovery.
    pub async fn retrieve(self: &Arc<Self>, caller: &Caller, id: &str, delivery: Delivery) -> Result<Recovered> {
        let recovery = self.recovery(id).await?;
        let quorum = Quorum { least: self.required_agents, lapsed: self.lapsed_approvers(caller, &recovery).await? };
        let mut recovered = None;
        // A refusal is left to the transaction, which audits it.
        if recovery.require_open().is_ok() && quorum.check(&recovery, &caller.identity.owner).is_ok() {
            let key = self.store.lookup(move |db| db.get(&recovery.key)).await?;
            let kra = self.clone();
            recovered = Some(blocking(move || kra.deliver(key, delivery)).await??);
        }
        let has_reply = recovered.is_some();
        let complete = move |recovery: &mut Recovery, agent: &Owner| {
            quorum.check(recovery, agent)?;
            if !has_reply {
                return Err(RecoveryError::JustApproved);
            }
            recovery.status = RecoveryStatus::Complete;
            Ok(())
        };
        recovery::update(caller, id, "recover", complete).await?;
        recovered.ok_or_else(|| Error::internal("a recovery was completed with nothing to deliver"))
    }

    /// An approval counts only while its giver is an agent. Otherwise taking an account away would not undo what
    /// its thief had approved.
    async fn lapsed_approvers(&self, caller: &Caller, recovery: &Recovery) -> Result<Vec<Owner>> {
        let mut lapsed = Vec::new();
        for approver in recovery.approvers.iter().filter(|approver| !approver.is(&caller.identity.owner)) {
            if !self.is_agent(approver, caller).await? {
                lapsed.push(approver.clone());
            }
        }
        Ok(lapsed)
    }

    /// It is asked under the caller's revision, and from their address.
    async fn is_agent(&self, approver: &Owner, caller: &Caller) -> Result<bool> {
        let identity = match self.logins.main().look_up(Lookup::ByOwner(approver), &caller.revision.attributes).await {
            Ok(identity) => identity,
            Err(failure @ (Rejection::Directory(_) | Rejection::Other(_))) => return Err(failure.into()),
            Err(_) => return Ok(false),
        };
        let context = RequestContext::new(identity.person, Some(caller.address));
        match self.policies.require(&caller.revision, &context, caller.right::<RecoverKey>()).await {
            Ok(()) => Ok(true),
            Err(denied) if denied.code() == Code::AccessDenied => Ok(false),
            Err(error) => Err(error),
        }
    }

    fn deliver(&self, ArchivedKey { info, sealed }: ArchivedKey, delivery: Delivery) -> Result<Recovered> {
        let secret = sealed.open(&self.keys.storage.key, &info.binding()).map_err(RecoveryError::DamagedKey)?;
        match delivery {
            Delivery::WrappedTo(key) => {
                let wrapped =
                    Envelope::seal(&secret, &key, info.label.as_bytes()).map_err(RecoveryError::CannotWrap)?;
                Ok(Recovered { key: info, wrapped: Some(wrapped), pkcs12: None })
            }
            Delivery::Pkcs12(password) => {
                if info.kind != SecretKind::PrivateKey {
                    return Err(RecoveryError::NotAPrivateKey.into());
                }
                if password.expose().chars().count() < SHORTEST_PASSWORD {
                    return Err(RecoveryError::ShortPassword.into());
                }
                let file = to_pkcs12(&info, &secret, &password).map_err(Error::internal)?;
                Ok(Recovered { key: info, wrapped: None, pkcs12: Some(base64::encode(file)) })
            }
        }
    }
}

fn to_pkcs12(info: &KeyInfo, key: &[u8], password: &Secret) -> Result<Vec<u8>, KeyError> {
    let chain = match &info.certificate {
        Some(pem) => Certificate::read_all(pem.as_bytes())?,
        None => Vec::new(),
    };
    pkcs12::write(&[(&info.label, &PrivateKey::from_der(key)?, &chain)], password)
}
