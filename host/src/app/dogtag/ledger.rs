//! What earlier imports have brought. With it, a later one tells Dogtag's changes from the operator's own.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::{
    adapters::store::{Store, records::Record},
    base::digest::Digest,
    model::event::Event,
};

const ID: &str = "dogtag";

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Ledger {
    /// From `CS.cfg`, which a later run need not be given again.
    pub authenticators: BTreeMap<String, DogtagAuthenticator>,
    pub listed_profiles: Option<BTreeSet<String>>,
    pub profiles: BTreeMap<String, ImportedProfile>,
    /// The digest of each resource's ACL, as Dogtag had it.
    pub acls: BTreeMap<String, Digest>,
    pub has_acls_from_database: bool,
    pub has_database: bool,
    /// By their folded names, each with the digest of its password's hash in Dogtag, if it had one.
    pub users: BTreeMap<String, Option<Digest>>,
    pub memberships: BTreeSet<Membership>,
    pub login_certificates: BTreeSet<Digest>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct DogtagAuthenticator {
    pub plugin: String,
    pub agent_group: Option<String>,
    /// It has one if it has become an authenticator of this instance.
    pub subject_pattern: Option<String>,
}

/// The digests of a profile's two files, as the import wrote them.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ImportedProfile {
    pub cfg: Digest,
    pub toml: Digest,
    pub is_from_database: bool,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Membership {
    pub group: String,
    pub user: String,
}

impl Record for Ledger {
    const KIND: &'static str = "import";

    fn id(&self) -> String {
        ID.into()
    }
}

impl Ledger {
    pub async fn load(store: &Store) -> Result<Self> {
        Ok(store.read(|db| db.find(ID)).await?.unwrap_or_default())
    }

    pub async fn save(&self, store: &Store) -> Result<()> {
        let ledger = self.clone();
        let saving = store.write(move |tx| {
            if tx.find::<Self>(ID)?.unwrap_or_default() == ledger {
                return Ok(());
            }
            let Self { profiles, acls, users, .. } = &ledger;
            let detail = format!("so far {} profiles, {} ACLs and {} users", profiles.len(), acls.len(), users.len());
            let seq = tx.audit(&Event::new("import", ID).detail(detail))?;
            tx.put(seq, &ledger)
        });
        Ok(saving.await?)
    }
}
