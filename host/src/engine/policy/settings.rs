//! `[policy]` in `kennel.toml`.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{directory_acls::DirectoryAclSettings, signature};
use crate::{base::time::Period, pki::x509::PublicKey};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PolicySettings {
    pub source: PolicySource,
    pub folder: PathBuf,
    pub trusted_keys: Vec<PathBuf>,
    pub keep_decisions: Period,
    pub acls: Option<DirectoryAclSettings>,
}

impl Default for PolicySettings {
    fn default() -> Self {
        Self {
            source: PolicySource::Folder,
            folder: "policy".into(),
            trusted_keys: Vec::new(),
            keep_decisions: Period::days(30),
            acls: None,
        }
    }
}

impl PolicySettings {
    /// `instance` is the folder that the paths are relative to.
    pub fn load_trusted_keys(&self, instance: &Path) -> Result<Vec<PublicKey>, signature::UnusableKey> {
        self.trusted_keys.iter().map(|path| signature::load_key(&instance.join(path))).collect()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum PolicySource {
    Folder,
    Store,
}
