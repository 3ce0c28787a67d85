//! The security domain of a stand-alone service: its master, its clones, and the keys they share.

use std::{collections::BTreeMap, path::Path};

use anyhow::Context;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    adapters::store::{Store, records::Record},
    app::{
        config::{Config, Subsystem},
        instance::Node,
    },
    base::{
        digest::Digest,
        error::{Code, Result},
        time::Time,
    },
    engine::{caller::Caller, policy::Issuing},
    pki::{
        guard::Issuer,
        keys::{KeySource, PrivateKey, Signer},
        x509::Certificate,
    },
};

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Domain {
    pub name: String,
    /// The digest of the master's subsystem certificate. Two domains may have one name, but not one id.
    pub id: Digest,
    pub subsystem: Subsystem,
    /// In PEM, by tag: those whose keys every member holds.
    pub certificates: BTreeMap<String, String>,
    /// A KRA's quorum when it was installed. No clone is installed with a lower one.
    pub required_agents: Option<usize>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Member {
    /// `host:port`.
    pub id: String,
    pub clone: bool,
    pub joined: Time,
}

impl Record for Domain {
    const KIND: &'static str = "security domain";

    fn id(&self) -> String {
        String::new()
    }
}

impl Record for Member {
    const KIND: &'static str = "member";

    fn id(&self) -> String {
        self.id.clone()
    }
}

pub async fn find(store: &Store) -> Result<Option<Domain>> {
    store.lookup(|db| db.find("")).await
}

pub async fn join(caller: &Caller, id: String, domain: Digest) -> Result<Member> {
    if find(&caller.node.store).await?.is_none_or(|own| own.id != domain) {
        return Err(Code::Conflict.because("this is not the security domain of the clone's master"));
    }
    if id.len() > 300
        || !url::Url::parse(&format!("kennel://{id}"))
            .is_ok_and(|url| url.port().is_some() && url.authority() == id && url.username().is_empty())
    {
        return Err(Code::BadRequest.because("a member's id is `host:port`"));
    }
    let (event, member) = (caller.event("domain-join", &id), Member { id, clone: true, joined: Time::now() });
    caller
        .write(move |tx| match tx.find::<Member>(&member.id)? {
            Some(_) => Err(Code::Conflict.because(format!("{} is a member already", member.id))),
            None => tx.audit(&event).and_then(|seq| tx.put(seq, &member)).map(|()| member.clone()),
        })
        .await
}

pub async fn remove(caller: &Caller, id: String) -> Result<Member> {
    if caller.node.config.domain.as_ref().is_some_and(|own| own.member == id) {
        return Err(Code::Conflict.because("a member cannot remove itself; ask another"));
    }
    let event = caller.event("domain-remove", &id);
    caller
        .write(move |tx| {
            let member = tx.get::<Member>(&id)?;
            tx.audit(&event).and_then(|_| tx.remove::<Member>(&id)).map(|()| member)
        })
        .await
}

pub fn key_file(tag: &str) -> String {
    format!("keys/{tag}.key")
}

pub fn certificate_file(tag: &str) -> String {
    format!("system/{tag}.pem")
}

/// Where the password goes if the operator encrypts the keys.
const PASSWORD_FILE: &str = "keys/password";

/// One of the keys that `kennel spawn` made.
pub fn system_key(folder: &Path, tag: &str) -> anyhow::Result<PrivateKey> {
    let password_file = Some(PASSWORD_FILE.into()).filter(|file| folder.join(file).exists());
    KeySource { file: Some(key_file(tag).into()), password_file, pkcs11: None }.open(folder)
}

pub fn system_signer(config: &Config, tag: &str) -> anyhow::Result<Signer> {
    Signer::new(system_key(&config.folder, tag)?, Certificate::load_all(&config.path(certificate_file(tag)))?)
        .with_context(|| format!("the {tag} certificate"))
}

/// A node that has no CA of its own.
pub async fn open_node(config: Config) -> anyhow::Result<std::sync::Arc<Node>> {
    let auditor = system_signer(&config, "audit_signing")?.into();
    Node::open(config, auditor, Issuing { issuer: Issuer::imaginary(), ceiling: None }).await
}
