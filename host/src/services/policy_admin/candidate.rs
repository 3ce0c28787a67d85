//! A bundle that a caller sends.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{PolicyAdmin, error::PolicyAdminError};
use crate::{
    base::error::Result,
    engine::policy::{Bundle, Revision},
    model::person::Value,
};

/// A bundle, given as changes to a revision or as a whole.
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Candidate {
    /// The revision to start from; the active one unless given.
    pub base: Option<String>,
    /// Starts from no files at all.
    pub whole: bool,
    /// New content by path, as text or `{"base64": …}`. Null removes a file.
    pub files: BTreeMap<String, Option<Value>>,
}

impl Candidate {
    pub fn whole(bundle: &Bundle) -> Self {
        let files = bundle.files().iter().map(|(path, file)| (path.clone(), Some(Value::new(&file.content)))).collect();
        Self { base: None, whole: true, files }
    }

    pub fn apply(&self, start: Bundle) -> Result<Bundle> {
        // All the old files go first, so that a file can take the place of a folder.
        let mut bundle = start;
        for path in self.files.keys() {
            bundle = bundle.without(path);
        }
        for (path, content) in &self.files {
            if let Some(content) = content {
                bundle.insert(path, content.bytes())?;
            }
        }
        Ok(bundle)
    }
}

impl PolicyAdmin {
    /// What the candidate starts from, unless that is the active revision.
    pub(super) async fn base_of(&self, candidate: &Candidate) -> Result<Option<Bundle>> {
        let Some(base) = &candidate.base else { return Ok(candidate.whole.then(Bundle::default)) };
        if candidate.whole {
            return Err(PolicyAdminError::BaseAndWhole.into());
        }
        let revision = self.policies.resolve(base).await?;
        Ok(Some(self.policies.stored(revision).await?))
    }

    /// Where ACLs are kept in LDAP, a bundle with no copy of them gets the active one's, as a push would.
    pub(super) async fn bundle_of(&self, candidate: &Candidate, active: &Revision) -> Result<Bundle> {
        let base = self.base_of(candidate).await?.unwrap_or_else(|| active.bundle.clone());
        self.policies.with_directory_acls(candidate.apply(base)?, &active.bundle)
    }
}
