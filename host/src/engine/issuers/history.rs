//! Every change that an operator has made to the issuers, in order.
//!
//! A node believes its own copy, which is a file. The database carries changes to the other nodes, and each is signed
//! by a key that the instance had before it. So someone who can only write to the database adds no issuer.

use std::{collections::BTreeMap, path::Path};

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{
    error::{IssuerError, Result},
    record::{Der, GenerationRecord},
};
use crate::{
    adapters::store::records::Record,
    base::{
        digest::Digest,
        files::{self, Access},
        limits::Size,
        text,
        time::Time,
    },
    model::issuer::GenerationId,
    pki::{
        keys::{PrivateKey, Statement, sealed::Sealed},
        x509::PublicKey,
    },
};

pub const HISTORY_FILE: &str = "issuers/history.jsonl";
const LARGEST_FILE: Size = Size(256 << 20);
const FORMAT: u32 = 1;

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    Add,
    Rotate,
    Certify,
    Renew,
    Activate,
    Cancel,
    Retire,
    Revoke,
    Offline,
    Online,
    /// The key goes on with its CRL and OCSP only.
    Stop,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Change {
    format: u32,
    /// The digest of the change before, which ties the two together.
    previous: Digest,
    pub at: Time,
    pub action: Action,
    /// Each replaces the record that has its id.
    pub generations: Vec<GenerationRecord>,
    /// The file of a new key, for the other nodes of a cluster.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sealed_key: Option<Sealed>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SignedChange {
    /// From 1.
    pub number: usize,
    /// It is kept as the text that was signed.
    change: Box<RawValue>,
    /// Absent if the instance had no key left to sign with.
    pub signature: Option<Signature>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Signature {
    pub by: GenerationId,
    value: Der,
}

impl Record for SignedChange {
    const KIND: &'static str = "issuer change";

    fn id(&self) -> String {
        self.number.to_string()
    }
}

impl SignedChange {
    pub fn digest(&self) -> Digest {
        Digest::of(self.change.get())
    }

    pub fn read(&self) -> Result<Change> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u32,
        }
        let damaged = |cause| IssuerError::DamagedChange { number: self.number, cause };
        let Versioned { format } = serde_json::from_str(self.change.get()).map_err(damaged)?;
        if format > FORMAT {
            return Err(IssuerError::NewerFormat { format, known: FORMAT });
        }
        serde_json::from_str(self.change.get()).map_err(damaged)
    }

    pub fn is_signed_by(&self, key: &PublicKey) -> bool {
        let is_valid =
            |signature: &Signature| Statement::IssuerChange.is_signed(self.change.get(), &signature.value.0, key);
        self.signature.as_ref().is_some_and(is_valid)
    }
}

#[derive(Clone, Default)]
pub struct History {
    changes: Vec<SignedChange>,
    records: BTreeMap<GenerationId, GenerationRecord>,
}

impl History {
    /// An instance that has only its original key has no file.
    pub fn load(folder: &Path) -> Result<Self> {
        let path = folder.join(HISTORY_FILE);
        let mut history = Self::default();
        if path.symlink_metadata().is_err_and(|error| error.kind() == std::io::ErrorKind::NotFound) {
            return Ok(history);
        }
        let content = text::decode(&files::read_within(&path, LARGEST_FILE)?);
        for line in content.lines().filter(|line| !line.trim().is_empty()) {
            let number = history.changes.len() + 1;
            history.push(serde_json::from_str(line).map_err(|cause| IssuerError::DamagedChange { number, cause })?)?;
        }
        Ok(history)
    }

    /// A crash leaves the old file or the new one.
    pub fn save(&self, folder: &Path) -> Result<()> {
        let mut content = String::new();
        for change in &self.changes {
            content += &serde_json::to_string(change).map_err(IssuerError::Unwritable)?;
            content.push('\n');
        }
        let path = folder.join(HISTORY_FILE);
        files::write(&path, content, Access::Private)?;
        files::give_to_owner_of(folder, &path);
        Ok(())
    }

    pub fn changes(&self) -> &[SignedChange] {
        &self.changes
    }

    /// The latest record of each generation that a change has touched.
    pub fn records(&self) -> &BTreeMap<GenerationId, GenerationRecord> {
        &self.records
    }

    fn last_digest(&self) -> Digest {
        self.changes.last().map(SignedChange::digest).unwrap_or_default()
    }

    /// The signature is not checked.
    pub fn push(&mut self, signed: SignedChange) -> Result<()> {
        let change = signed.read()?;
        if signed.number != self.changes.len() + 1 || change.previous != self.last_digest() {
            return Err(IssuerError::OutOfOrder { number: self.changes.len() + 1 });
        }
        self.records.extend(change.generations.into_iter().map(|record| (record.id.clone(), record)));
        self.changes.push(signed);
        Ok(())
    }

    /// The change that would come next.
    pub fn next_change(&self, action: Action, generations: Vec<GenerationRecord>) -> Change {
        Change { format: FORMAT, previous: self.last_digest(), at: Time::now(), action, generations, sealed_key: None }
    }

    pub fn sign_and_push(&mut self, change: &Change, signer: Option<(&GenerationId, &PrivateKey)>) -> Result<()> {
        let change = serde_json::value::to_raw_value(change).map_err(IssuerError::Unwritable)?;
        let mut signature = None;
        if let Some((id, key)) = signer {
            let value = Der(key.sign_statement(Statement::IssuerChange, change.get())?);
            signature = Some(Signature { by: id.clone(), value });
        }
        self.push(SignedChange { number: self.changes.len() + 1, change, signature })
    }

    /// These keys, and those that they have vouched for, directly or through one another.
    pub fn keys_vouched_for_by(&self, mut keys: Vec<PublicKey>) -> Result<Vec<PublicKey>> {
        for signed in &self.changes {
            if !keys.iter().any(|key| signed.is_signed_by(key)) {
                continue;
            }
            for record in signed.read()?.generations {
                let key = record.public_key()?;
                if !keys.contains(&key) {
                    keys.push(key);
                }
            }
        }
        Ok(keys)
    }
}
