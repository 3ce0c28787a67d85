//! Which key signs checkpoints, and which keys' checkpoints count.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::{
    adapters::store::audit::{Checkpoint, CheckpointKey},
    base::{
        base64,
        error::{Error, Result},
        time::Time,
    },
    engine::issuers::Issuers,
    pki::{
        keys::{KeyType, PrivateKey, Signer, Statement},
        x509::PublicKey,
    },
};

/// The keys that speak for an instance.
pub enum InstanceKeys {
    /// A stand-alone service's `audit_signing` key.
    System(Arc<Signer>),
    Issuers(Arc<Issuers>),
}

impl InstanceKeys {
    fn signer(&self) -> Result<Arc<Signer>> {
        match self {
            Self::System(signer) => Ok(signer.clone()),
            Self::Issuers(issuers) => issuers.instance_signer().map_err(Error::internal),
        }
    }

    pub(super) fn trusted(&self) -> TrustedKeys {
        match self {
            Self::System(signer) => TrustedKeys(vec![signer.key.public().clone()]),
            Self::Issuers(issuers) => TrustedKeys::of(&issuers.catalog()),
        }
    }
}

/// The likeliest come first, since each is tried in turn.
#[derive(Clone)]
pub struct TrustedKeys(pub Vec<PublicKey>);

impl TrustedKeys {
    /// A key that has been replaced still counts, or the checkpoints of its day would not.
    pub fn of(catalog: &crate::engine::issuers::Catalog) -> Self {
        let generations = catalog.by_precedence(Time::now());
        Self(generations.into_iter().map(|generation| generation.certificate().key.clone()).collect())
    }

    pub(super) fn have_signed(&self, checkpoint: &Checkpoint) -> bool {
        let is_signed_by =
            |key: &PublicKey| Statement::AuditCheckpoint.is_signed(&statement(checkpoint), &checkpoint.signature, key);
        let Some(CheckpointKey { key, endorsement }) = &checkpoint.signer else {
            return self.0.iter().any(is_signed_by);
        };
        let endorses =
            |trusted: &PublicKey| Statement::CheckpointKey.is_signed(&base64::encode(key), endorsement, trusted);
        self.0.iter().any(endorses) && PublicKey::from_der(key).is_ok_and(|key| is_signed_by(&key))
    }
}

/// The text that is signed.
fn statement(checkpoint: &Checkpoint) -> String {
    format!("{} {} {}", checkpoint.seq, checkpoint.at.0, checkpoint.hash)
}

pub struct CheckpointSigner {
    pub(super) keys: InstanceKeys,
    has_own_key: bool,
    own_key: Mutex<Option<Arc<OwnKey>>>,
}

/// It is made anew for each start and each rollover, and never leaves memory.
struct OwnKey {
    key: PrivateKey,
    endorsed: CheckpointKey,
    endorser: PublicKey,
}

impl CheckpointSigner {
    pub fn new(keys: InstanceKeys, has_own_key: bool) -> Self {
        Self { keys, has_own_key, own_key: Mutex::default() }
    }

    pub(super) fn sign(&self, mut checkpoint: Checkpoint) -> Result<Checkpoint> {
        let instance_key = &self.keys.signer()?.key;
        let own_key = if self.has_own_key { Some(self.own_key(instance_key)?) } else { None };
        let key = own_key.as_ref().map_or(&**instance_key, |own| &own.key);
        checkpoint.signature =
            key.sign_statement(Statement::AuditCheckpoint, &statement(&checkpoint)).map_err(Error::internal)?;
        checkpoint.signer = own_key.map(|own| own.endorsed.clone());
        Ok(checkpoint)
    }

    fn own_key(&self, endorser: &PrivateKey) -> Result<Arc<OwnKey>> {
        let mut kept = self.own_key.lock();
        if let Some(own) = kept.as_ref().filter(|own| own.endorser == *endorser.public()) {
            return Ok(own.clone());
        }
        let key = PrivateKey::generate(KeyType::for_delegate_of(endorser.public())).map_err(Error::internal)?;
        let public = key.public().to_der();
        let endorsement =
            endorser.sign_statement(Statement::CheckpointKey, &base64::encode(&public)).map_err(Error::internal)?;
        let own =
            OwnKey { key, endorsed: CheckpointKey { key: public, endorsement }, endorser: endorser.public().clone() };
        Ok(kept.insert(Arc::new(own)).clone())
    }
}
