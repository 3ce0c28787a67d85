//! ACLs one by one. The authorizer component does the reading and the editing.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{PolicyAdmin, error::PolicyAdminError};
use crate::{
    adapters::store::policies::Origin,
    base::{background::in_background, digest::Digest, error::Result, problem::Problems},
    engine::{
        caller::Caller,
        policy::{
            Applied, Bundle, Revision,
            source::{ConfigText, Source},
        },
    },
    model::contract::{Acl, AclChange, Diagnostic},
};

#[derive(Serialize, Deserialize, ToSchema)]
pub struct EvaluatorSummary {
    pub name: String,
    pub description: String,
    /// Absent for one that is built into the authorizer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub component: Option<String>,
}

/// The authorizer's own file.
fn acl_file(revision: &Revision) -> Result<ConfigText, PolicyAdminError> {
    let path = revision.acl_file.clone().ok_or(PolicyAdminError::NoAclFile)?;
    Ok(ConfigText::whole(Source { text: revision.bundle.text(&path).unwrap_or_default(), path }))
}

fn problems(file: &ConfigText, diagnostics: Vec<Diagnostic>) -> Problems {
    Problems(diagnostics.into_iter().map(|diagnostic| file.problem(diagnostic)).collect())
}

/// This blocks.
fn list(revision: &Revision) -> Result<Vec<Acl>> {
    let file = acl_file(revision)?;
    Ok(revision.authorizer.list_acls(file.text())?.map_err(|diagnostics| problems(&file, diagnostics))?)
}

fn has_acl(revision: &Revision, resource: &str) -> Result<bool> {
    Ok(list(revision)?.iter().any(|acl| acl.resource == resource))
}

fn edited(revision: &Revision, change: &AclChange) -> Result<Bundle> {
    let file = acl_file(revision)?;
    let text =
        revision.authorizer.edit_acls(file.text(), change)?.map_err(|diagnostics| problems(&file, diagnostics))?;
    Ok(revision.bundle.clone().with(&file.source.path, text)?)
}

pub async fn acls(revision: &Arc<Revision>) -> Result<Vec<Acl>> {
    let revision = revision.clone();
    in_background(5, move || list(&revision)).await?
}

pub async fn acl(revision: &Arc<Revision>, resource: String) -> Result<Acl> {
    let found = acls(revision).await?.into_iter().find(|acl| acl.resource == resource);
    Ok(found.ok_or(PolicyAdminError::NoSuchAcl(resource))?)
}

/// The kinds of term that an expression may use.
pub fn evaluators(revision: &Revision) -> Vec<EvaluatorSummary> {
    let built_in = revision.built_in.iter().map(|evaluator| EvaluatorSummary {
        name: evaluator.name.clone(),
        description: evaluator.description.clone(),
        component: None,
    });
    let registered = revision.evaluators.values().map(|evaluator| EvaluatorSummary {
        name: evaluator.name.clone(),
        description: evaluator.policy.manifest().description.clone(),
        component: Some(evaluator.policy.name.clone()),
    });
    built_in.chain(registered).collect()
}

impl PolicyAdmin {
    pub async fn add_acl(&self, caller: &Caller, acl: Acl, expected: Option<Digest>) -> Result<Applied> {
        let edit = move |active: &Revision| {
            if has_acl(active, &acl.resource)? {
                return Err(PolicyAdminError::AclExists(acl.resource).into());
            }
            edited(active, &AclChange::Put(acl))
        };
        self.policies.change(caller.author(), Origin::Api, expected, edit).await
    }

    /// Replaces or removes an ACL that exists.
    pub async fn change_acl(&self, caller: &Caller, change: AclChange, expected: Option<Digest>) -> Result<Applied> {
        let edit = move |active: &Revision| {
            let (AclChange::Put(Acl { resource, .. }) | AclChange::Remove(resource)) = &change;
            if !has_acl(active, resource)? {
                return Err(PolicyAdminError::NoSuchAcl(resource.clone()).into());
            }
            edited(active, &change)
        };
        self.policies.change(caller.author(), Origin::Api, expected, edit).await
    }
}
