//! ACLs one by one. The authorizer component does the reading and the editing.

use super::policy::{Changed, changed, tagged};
use crate::{
    adapters::{
        sandbox::{Checked, Fault},
        store::policies::Origin,
    },
    base::{background::in_background, problem::Problems},
    engine::policy::{
        Revision,
        source::{Passage, Source},
    },
    http::prelude::*,
    model::contract::{Acl, AclChange},
};

pub fn routes() -> OpenApiRouter {
    OpenApiRouter::new()
        .routes(routes!(list_acls, add_acl))
        .routes(routes!(get_acl, update_acl, delete_acl))
        .routes(routes!(list_evaluators))
}

fn with_text<T>(revision: &Revision, call: impl FnOnce(&str) -> Result<Checked<T>, Fault>) -> Result<(String, T)> {
    let path =
        revision.acl_file.clone().ok_or_else(|| Code::Conflict.because("the authorizer has no `config_file`"))?;
    let passage = Passage::whole(Source { text: revision.bundle.text(&path).unwrap_or_default(), path: path.clone() });
    let output =
        call(passage.text())?.map_err(|all| Problems(all.into_iter().map(|one| passage.problem(one)).collect()))?;
    Ok((path, output))
}

fn all(revision: &Revision) -> Result<Vec<Acl>> {
    Ok(with_text(revision, |text| revision.authorizer.list_acls(text))?.1)
}

fn missing(resource: &str) -> Error {
    Code::NotFound.because(format!("there is no ACL for {resource:.200}"))
}

async fn edit(caller: &Caller, expected: Option<Digest>, must_exist: bool, change: AclChange) -> Result<Response> {
    let edit = move |active: &Revision| {
        let (AclChange::Put(Acl { resource, .. }) | AclChange::Remove(resource)) = &change;
        match all(active)?.iter().any(|acl| acl.resource == *resource) {
            false if must_exist => return Err(missing(resource)),
            true if !must_exist => {
                return Err(Code::Conflict.because(format!("there is an ACL for {resource} already")));
            }
            _ => {}
        }
        let (path, text) = with_text(active, |text| active.authorizer.edit_acls(text, &change))?;
        Ok(active.bundle.clone().with(&path, text)?)
    };
    caller.node.policies.change(caller.author(), Origin::Api, expected, edit).await.map(changed)
}

async fn read(caller: &Caller) -> Result<Vec<Acl>> {
    let revision = caller.revision.clone();
    in_background(5, move || all(&revision)).await?
}

/// List the ACLs
#[utoipa::path(get, path = "/v1/acls", tag = "acls", responses((status = 200, body = Vec<Acl>)))]
async fn list_acls(caller: Allowed<ReadAcls>) -> Result<Response> {
    Ok(tagged(caller.revision.digest, Json(read(&caller).await?)))
}

/// Get one resource's ACL
#[utoipa::path(
    get, path = "/v1/acls/{resource}", tag = "acls", params(("resource" = String, Path)),
    responses((status = 200, body = Acl)),
)]
async fn get_acl(caller: Allowed<ReadAcls>, Path(resource): Path<String>) -> Result<Response> {
    let acl = read(&caller).await?.into_iter().find(|acl| acl.resource == resource);
    Ok(tagged(caller.revision.digest, Json(acl.ok_or_else(|| missing(&resource))?)))
}

/// Add an ACL for a resource that has none
#[utoipa::path(
    post, path = "/v1/acls", tag = "acls", params(IfMatch), request_body = Acl,
    responses((status = 200, body = Changed)),
)]
async fn add_acl(caller: Allowed<ChangeAcls>, expected: IfMatch, Input(acl): Input<Acl>) -> Result<Response> {
    edit(&caller, expected.optional(), false, AclChange::Put(acl)).await
}

/// Replace a resource's ACL
#[utoipa::path(
    put, path = "/v1/acls/{resource}", tag = "acls", params(("resource" = String, Path), IfMatch),
    request_body = Acl,
    responses((status = 200, body = Changed)),
)]
async fn update_acl(
    caller: Allowed<ChangeAcls>,
    Path(resource): Path<String>,
    expected: IfMatch,
    Input(acl): Input<Acl>,
) -> Result<Response> {
    if acl.resource != resource {
        return Err(Code::BadRequest.because("the body names another resource than the path"));
    }
    edit(&caller, expected.required()?, true, AclChange::Put(acl)).await
}

/// Delete a resource's ACL
#[utoipa::path(
    delete, path = "/v1/acls/{resource}", tag = "acls", params(("resource" = String, Path), IfMatch),
    responses((status = 200, body = Changed)),
)]
async fn delete_acl(caller: Allowed<ChangeAcls>, Path(resource): Path<String>, expected: IfMatch) -> Result<Response> {
    edit(&caller, expected.optional(), true, AclChange::Remove(resource)).await
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct EvaluatorSummary {
    pub name: String,
    pub description: String,
    /// Absent for one that is built into the authorizer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub component: Option<String>,
}

/// List the kinds of term that an expression may use
#[utoipa::path(get, path = "/v1/evaluators", tag = "acls", responses((status = 200, body = Vec<EvaluatorSummary>)))]
async fn list_evaluators(caller: Allowed<ReadAcls>) -> Json<Vec<EvaluatorSummary>> {
    let summary = |name: &String, description: &String, component| EvaluatorSummary {
        name: name.clone(),
        description: description.clone(),
        component,
    };
    let built_in = caller.revision.built_in.iter().map(|it| summary(&it.name, &it.description, None));
    let registered = caller
        .revision
        .evaluators
        .values()
        .map(|it| summary(&it.name, &it.policy.manifest().description, Some(it.policy.name.clone())));
    Json(built_in.chain(registered).collect())
}
