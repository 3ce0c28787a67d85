//! The security domain of a stand-alone service: its master, its clones, and the keys they share.

mod members;
mod settings;
mod system_keys;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    adapters::store::{Store, records::Record},
    base::{digest::Digest, error::Result, time::Time},
    model::subsystem::Subsystem,
};

pub use members::{DomainInfo, SecurityDomain};
pub use settings::DomainSettings;
pub use system_keys::{SystemKeys, certificate_file, key_file, system_key};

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
