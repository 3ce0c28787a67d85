//! An account, as it is stored.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{error::AcmeError, grant::Grant};
use crate::{
    adapters::store::{Db, Tx, owners::Owned, records::Record},
    base::{
        digest::Digest,
        error::{Error, Result},
        time::Time,
    },
    model::owner::Owner,
    pki::{
        jose::{Jwk, Jws},
        x509::PublicKey,
    },
};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = AcmeAccountStatus)]
pub enum AccountStatus {
    Valid,
    /// Its client has ended it.
    Deactivated,
    /// Its owner or an agent has ended it.
    Revoked,
}

impl AccountStatus {
    pub fn name(self) -> &'static str {
        match self {
            Self::Valid => "valid",
            Self::Deactivated => "deactivated",
            Self::Revoked => "revoked",
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Account {
    pub id: String,
    pub status: AccountStatus,
    pub grant: Grant,
    pub key: Jwk,
    pub contact: Vec<String>,
    /// The spent binding, which RFC 8555 has the account show.
    pub binding: Jws,
    pub created: Time,
    /// Where it was registered from.
    pub address: std::net::IpAddr,
    /// When it was last made, ended or given an order, to within a day.
    pub last_used: Time,
}

impl Record for Account {
    const KIND: &'static str = "acme-account";

    fn id(&self) -> String {
        self.id.clone()
    }

    fn status(&self) -> &str {
        self.status.name()
    }

    fn owner(&self) -> String {
        self.grant.owner.key()
    }
}

impl Owned for Account {
    fn change_owners(&mut self, change: impl Fn(&mut Owner)) {
        change(&mut self.grant.owner);
    }

    fn owners(&self) -> Vec<Owner> {
        vec![self.grant.owner.clone()]
    }
}

impl Account {
    pub(super) fn public_key(&self) -> Result<PublicKey> {
        self.key.public_key().map_err(Error::internal)
    }

    pub(super) fn require_valid(&self) -> Result<(), AcmeError> {
        match self.status {
            AccountStatus::Valid => Ok(()),
            status => Err(AcmeError::AccountEnded(status)),
        }
    }

    /// For a transaction that acts for the account, which may have been ended since its request was verified.
    pub(super) fn still_valid(db: &mut Db, id: &str) -> Result<Self> {
        let account = db.find::<Self>(id)?.ok_or(AcmeError::NoSuchAccount)?;
        account.require_valid()?;
        Ok(account)
    }

    pub(super) fn with_key(db: &mut Db, key: &PublicKey, profile: &str) -> Result<Option<Self>> {
        match KeyIndex::of(db, key)?.accounts.get(profile) {
            Some(id) => db.find(id),
            None => Ok(None),
        }
    }

    /// Lets the account be found by its key.
    pub(super) fn add_to_index(&self, tx: &mut Tx, seq: i64) -> Result<()> {
        let mut index = KeyIndex::of(tx, &self.public_key()?)?;
        index.accounts.insert(self.grant.profile.clone(), self.id.clone());
        tx.put(seq, &index)
    }

    pub(super) fn remove_from_index(&self, tx: &mut Tx) -> Result<()> {
        let mut index = KeyIndex::of(tx, &self.public_key()?)?;
        index.accounts.remove(&self.grant.profile);
        if index.accounts.is_empty() { tx.remove::<KeyIndex>(&index.id()) } else { tx.replace(&index) }
    }
}

pub(super) fn is_account_key(db: &mut Db, key: &PublicKey) -> Result<bool> {
    Ok(!KeyIndex::of(db, key)?.accounts.is_empty())
}

/// The accounts that have one key. A client may use the same key with several profiles.
#[derive(Serialize, Deserialize)]
struct KeyIndex {
    key: Digest,
    /// By profile.
    accounts: BTreeMap<String, String>,
}

impl Record for KeyIndex {
    const KIND: &'static str = "acme-key";

    fn id(&self) -> String {
        self.key.to_string()
    }
}

impl KeyIndex {
    fn of(db: &mut Db, key: &PublicKey) -> Result<Self> {
        let empty = Self { key: Digest::of(key.to_der()), accounts: BTreeMap::new() };
        Ok(db.find(&empty.id())?.unwrap_or(empty))
    }
}
