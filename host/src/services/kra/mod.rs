//! The key recovery authority.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    adapters::{
        sandbox::Situation,
        store::{Paging, Tx, owners::Owner, records::Record},
    },
    app::{config::Config, instance::Node},
    base::{
        background::blocking,
        base64,
        digest::Digest,
        error::{Code, Error, Result},
        limits,
        secret::Secret,
        text,
        time::{Period, Time},
    },
    engine::{
        auth::{Rejection, Sought},
        caller::Caller,
        clock,
        policy::rights::{Needs, RecoverKey},
    },
    pki::{
        keys::{PrivateKey, Signer, envelope::Envelope, pkcs12},
        x509::{Certificate, PublicKey},
    },
    services::{ca::requests::new_id, domain, owners::Owned},
};

/// Approvals that were given for one emergency must not serve for the next.
const RECOVERY_LIFETIME: Period = Period::days(7);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum SecretKind {
    /// In PKCS #8.
    PrivateKey,
    SymmetricKey,
    Passphrase,
}

/// What anyone who may list keys is told about one.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct KeyInfo {
    pub id: String,
    /// The archiver's own name for it. No two keys have the same.
    pub label: String,
    pub kind: SecretKind,
    pub archived_by: String,
    pub archived_at: Time,
    /// A private key's certificate, in PEM.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub certificate: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ArchivedKey {
    pub info: KeyInfo,
    sealed: Envelope,
}

impl KeyInfo {
    /// With this as associated data, a secret that is moved to another record does not open.
    fn binding(&self) -> [u8; 32] {
        let Self { id, label, kind, archived_by, archived_at, certificate } = self;
        let (kind, at) = (text::variant_name(kind), archived_at.0.to_string());
        Digest::of_parts([
            "kennel archived key 1",
            id,
            label,
            &kind,
            archived_by,
            &at,
            certificate.as_deref().unwrap_or_default(),
        ])
        .0
    }
}

impl Record for ArchivedKey {
    const KIND: &'static str = "key";

    fn id(&self) -> String {
        self.info.id.clone()
    }

    fn owner(&self) -> String {
        self.info.label.clone()
    }
}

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

pub struct Kra {
    pub node: Arc<Node>,
    pub transport: Signer,
    storage: Signer,
    required_agents: usize,
}

fn bad(why: impl std::fmt::Display) -> Error {
    Code::BadRequest.because(format!("{why:#}"))
}

impl Kra {
    pub async fn open(config: Config) -> anyhow::Result<Arc<Self>> {
        let (transport, storage) =
            (domain::system_signer(&config, "transport")?, domain::system_signer(&config, "storage")?);
        let required_agents = config.kra.as_ref().map_or(2, |kra| kra.required_agents.get());
        Ok(Arc::new(Self { node: domain::open_node(config).await?, transport, storage, required_agents }))
    }

    /// `wrapped` is sealed to the transport certificate, with the label as associated data.
    pub async fn archive(
        &self,
        caller: &Caller,
        label: String,
        kind: SecretKind,
        wrapped: &Envelope,
        certificate: Option<&str>,
    ) -> Result<KeyInfo> {
        if !(1..=200).contains(&label.len()) || label.contains(text::is_invisible) {
            return Err(bad("a label has 1 to 200 bytes, and no control characters"));
        }
        let secret = wrapped
            .open(&self.transport.key, label.as_bytes())
            .map_err(|why| bad(format!("the secret cannot be unwrapped: {why}")))?;
        if !(1..=limits::ARCHIVED_KEY.0).contains(&secret.len()) {
            return Err(bad(format!("a secret has from 1 byte to {}", limits::ARCHIVED_KEY)));
        }
        let chain = certificate.map(|pem| Certificate::read_all(pem.as_bytes())).transpose().map_err(bad)?;
        match (kind, &chain) {
            (SecretKind::PrivateKey, _) => {
                let key = PrivateKey::from_der(&secret).map_err(bad)?;
                chain.iter().try_for_each(|chain| key.require_match(&chain[0])).map_err(bad)?;
            }
            (_, Some(_)) => return Err(bad("only a private key has a certificate")),
            _ => {}
        }
        let certificate = chain.map(|chain| chain.iter().map(Certificate::pem).collect());
        let info = KeyInfo {
            id: new_id(),
            label,
            kind,
            archived_by: caller.user().into(),
            archived_at: Time::now(),
            certificate,
        };
        let sealed = Envelope::seal(&secret, self.storage.key.public(), &info.binding()).map_err(Error::internal)?;
        let (event, key) = (caller.event("archive", &info.id).detail(&info.label), ArchivedKey { info, sealed });
        caller
            .write(move |tx| {
                let labelled = tx.list::<ArchivedKey>(None, &[key.owner()], Paging::default())?;
                if let Some(other) = labelled.items.first() {
                    return Err(Code::Conflict.because(format!("the key {} has that label already", other.info.id)));
                }
                if !labelled.unreadable.is_empty() {
                    return Err(Code::Conflict.because("a damaged record has that label already"));
                }
                tx.audit(&event).and_then(|seq| tx.put(seq, &key)).map(|()| key.info.clone())
            })
            .await
    }

    pub async fn request_recovery(&self, caller: &Caller, key: String) -> Result<Recovery> {
        let required = self.required_agents;
        let caller = caller.clone();
        caller
            .clone()
            .write(move |tx| {
                let KeyInfo { id: key, label, .. } = tx.get::<ArchivedKey>(&key)?.info;
                let (requester, expires) = (caller.identity.owner.clone(), Time::now() + RECOVERY_LIFETIME);
                let recovery = Recovery {
                    id: new_id(),
                    key,
                    label,
                    status: RecoveryStatus::Pending,
                    requester,
                    approvers: Vec::new(),
                    required,
                    expires,
                };
                save(tx, &caller, "recovery-request", recovery)
            })
            .await
    }

    pub async fn recovery(&self, id: &str) -> Result<Recovery> {
        let id = id.to_owned();
        self.node.store.lookup(move |db| db.get(&id)).await
    }

    pub async fn approve(&self, caller: &Caller, id: &str) -> Result<Recovery> {
        caller
            .require_over(&self.recovery(id).await?.requester, RecoverKey::right(self.node.config.subsystem()))
            .await?;
        self.update(caller, id, "recovery-approve", |recovery, agent| {
            if recovery.approvers.iter().any(|earlier| earlier.may_be(agent)) {
                return Err(Code::Conflict.because("you have approved it already; it needs another agent"));
            }
            recovery.approvers.push(agent.clone());
            recovery.status = if recovery.approvers.len() >= recovery.required {
                RecoveryStatus::Approved
            } else {
                RecoveryStatus::Pending
            };
            Ok(())
        })
        .await
    }

    pub async fn reject(&self, caller: &Caller, id: &str) -> Result<Recovery> {
        self.update(caller, id, "recovery-reject", |recovery, _| {
            recovery.status = RecoveryStatus::Rejected;
            Ok(())
        })
        .await
    }

    /// The reply is made first, so that a mistake in the request does not use up the recovery.
    pub async fn retrieve(self: &Arc<Self>, caller: &Caller, id: &str, delivery: Delivery) -> Result<Recovered> {
        let recovery = self.recovery(id).await?;
        let lapsed = self.lapsed_approvers(caller, &recovery).await?;
        let least = self.required_agents;
        let check = move |recovery: &Recovery, agent: &Owner| {
            if !recovery.requester.is(agent) {
                return Err(Code::AccessDenied.because("only its requester gets a recovered key"));
            }
            let required = recovery.required.max(least);
            let approvals = recovery.approvers.iter().filter(|approver| !lapsed.contains(approver)).count();
            if approvals < required {
                let names: Vec<_> = lapsed.iter().map(|approver| approver.user.as_str()).collect();
                let note = if names.is_empty() {
                    String::new()
                } else {
                    format!("; no longer an agent: {}", names.join(", "))
                };
                return Err(Code::AccessDenied
                    .because(format!("the recovery has {approvals} of the {required} approvals that it needs{note}")));
            }
            Ok(())
        };
        let kra = self.clone();
        let recovered = match recovery.require_open().and_then(|()| check(&recovery, &caller.identity.owner)) {
            Ok(()) => {
                let key = self.node.store.lookup(move |db| db.get(&recovery.key)).await?;
                Some(blocking(move || kra.deliver(key, delivery)).await??)
            }
            Err(_) => None,
        };
        let is_ready = recovered.is_some();
        let finish = move |recovery: &mut Recovery, agent: &Owner| {
            recovery.status = RecoveryStatus::Complete;
            check(recovery, agent).and(if is_ready {
                Ok(())
            } else {
                Err(Code::Conflict.because("it has only just been approved; ask again"))
            })
        };
        self.update(caller, id, "recover", finish).await?;
        recovered.ok_or_else(|| Error::internal("a recovery was completed with nothing to deliver"))
    }

    /// An approval counts only while its giver is an agent. Otherwise taking an account away would not undo what
    /// its thief had approved.
    async fn lapsed_approvers(&self, caller: &Caller, recovery: &Recovery) -> Result<Vec<Owner>> {
        let mut lapsed = Vec::new();
        let right = RecoverKey::right(self.node.config.subsystem());
        for approver in recovery.approvers.iter().filter(|approver| !approver.is(&caller.identity.owner)) {
            let is_agent =
                match self.node.logins.main().look_up(Sought::Owner(approver), &caller.revision.attributes).await {
                    Ok(identity) => {
                        let situation = Situation::new(identity.person, Some(caller.address));
                        match self.node.policies.require(&caller.revision, &situation, right).await {
                            Err(denied) if denied.code() == Code::AccessDenied => false,
                            other => other.map(|()| true)?,
                        }
                    }
                    Err(failure @ (Rejection::Directory(_) | Rejection::Other(_))) => return Err(failure.into()),
                    Err(_) => false,
                };
            if !is_agent {
                lapsed.push(approver.clone());
            }
        }
        Ok(lapsed)
    }

    fn deliver(&self, ArchivedKey { info, sealed }: ArchivedKey, delivery: Delivery) -> Result<Recovered> {
        let secret = sealed
            .open(&self.storage.key, &info.binding())
            .map_err(|why| Code::Internal.hiding("the archived key does not open", why))?;
        let (wrapped, pkcs12) = match delivery {
            Delivery::WrappedTo(key) => {
                (Some(Envelope::seal(&secret, &key, info.label.as_bytes()).map_err(bad)?), None)
            }
            Delivery::Pkcs12(_) if info.kind != SecretKind::PrivateKey => {
                return Err(bad("only a private key comes as PKCS #12"));
            }
            Delivery::Pkcs12(password) if password.expose().chars().count() < 8 => {
                return Err(bad("the PKCS #12 password has at least 8 characters"));
            }
            Delivery::Pkcs12(password) => {
                let pack = || {
                    let chain =
                        info.certificate.as_ref().map(|pem| Certificate::read_all(pem.as_bytes())).transpose()?;
                    pkcs12::write(
                        &[(&info.label, &PrivateKey::from_der(&secret)?, &chain.unwrap_or_default())],
                        &password,
                    )
                };
                (None, Some(base64::encode(pack().map_err(Error::internal)?)))
            }
        };
        Ok(Recovered { key: info, wrapped, pkcs12 })
    }

    /// Changes an open recovery in one transaction. A refusal is audited too.
    async fn update(
        &self,
        caller: &Caller,
        id: &str,
        event: &'static str,
        change: impl Fn(&mut Recovery, &Owner) -> Result<()> + Send + 'static,
    ) -> Result<Recovery> {
        let (caller, id) = (caller.clone(), id.to_owned());
        let writer = caller.clone();
        let updating = writer.write(move |tx| {
            let mut recovery: Recovery = tx.get(&id)?;
            match recovery.require_open().and_then(|()| change(&mut recovery, &caller.identity.owner)) {
                Ok(()) => save(tx, &caller, event, recovery).map(Ok),
                Err(error) => tx.audit(&caller.event(event, &id).failed(&error)).map(|_| Err(error)),
            }
        });
        updating.await?
    }
}

impl Recovery {
    fn require_open(&self) -> Result<()> {
        match self.status {
            RecoveryStatus::Complete | RecoveryStatus::Rejected => {
                Err(Code::Conflict.because(format!("the recovery is {} already", text::variant_name(&self.status))))
            }
            _ if self.expires > Time::now() + RECOVERY_LIFETIME + clock::SKEW => {
                Err(Code::Conflict.because("the recovery was requested while the clock was fast; request it again"))
            }
            _ if Time::now() > self.expires => {
                Err(Code::Conflict.because(format!("the recovery expired at {}", self.expires)))
            }
            _ => Ok(()),
        }
    }
}

fn save(tx: &mut Tx, caller: &Caller, event: &'static str, recovery: Recovery) -> Result<Recovery> {
    let seq =
        tx.audit(&caller.event(event, &recovery.id).detail(format!("key {}: {}", recovery.key, recovery.label)))?;
    tx.put(seq, &recovery).map(|()| recovery)
}
