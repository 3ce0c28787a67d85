//! Reading the active revision and the earlier ones.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{PolicyAdmin, error::PolicyAdminError};
use crate::{
    adapters::store::{Page, Paging, policies::Activation},
    base::{digest::Digest, error::Result, problem::Problem, text},
    engine::policy::{LoadFailure, PolicySource, Revision, bundle::is_component},
    model::person::Value,
};

#[derive(Serialize, Deserialize, ToSchema)]
pub struct PolicyInfo {
    pub revision: Digest,
    pub source: PolicySource,
    pub activation: Activation,
    pub profiles: Vec<String>,
    /// The digest of each, by path.
    pub files: BTreeMap<String, Digest>,
    pub warnings: Vec<Problem>,
    /// Why a newer policy is not active.
    pub last_error: Option<LoadFailure>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct RevisionFiles {
    pub revision: Digest,
    pub files: BTreeMap<String, Value>,
}

pub(super) fn component_path(name: &str) -> Result<String, PolicyAdminError> {
    if !text::is_plain_name(name) {
        return Err(PolicyAdminError::BadComponentName);
    }
    Ok(format!("components/{name}.wasm"))
}

pub fn component(revision: &Revision, name: &str) -> Result<Vec<u8>> {
    let file = revision.bundle.files().get(&component_path(name)?).ok_or(PolicyAdminError::NoSuchComponent)?;
    Ok(file.content.to_vec())
}

impl PolicyAdmin {
    pub async fn active(&self) -> Result<PolicyInfo> {
        let active = self.policies.active().await?;
        let revision = &active.revision;
        Ok(PolicyInfo {
            revision: revision.digest,
            source: self.policies.source,
            activation: active.activation.clone(),
            profiles: revision.profiles.keys().cloned().collect(),
            files: revision.bundle.files().iter().map(|(path, file)| (path.clone(), file.digest)).collect(),
            warnings: revision.warnings.clone(),
            last_error: self.policies.last_error(),
        })
    }

    pub async fn history(&self, paging: Paging) -> Result<Page<Activation>> {
        self.store.read(move |db| db.activations(paging)).await
    }

    /// `digits` are the revision's digest, or its start. `text_only` leaves out the components, and decodes the rest.
    pub async fn files(&self, digits: &str, text_only: bool) -> Result<RevisionFiles> {
        let revision = self.policies.resolve(digits).await?;
        let mut files = BTreeMap::new();
        for (path, file) in self.policies.stored(revision).await?.files() {
            if !text_only {
                files.insert(path.clone(), Value::new(&file.content));
            } else if !is_component(path) {
                files.insert(path.clone(), Value::Text(text::decode(&file.content)));
            }
        }
        Ok(RevisionFiles { revision, files })
    }
}
