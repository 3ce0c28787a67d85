//! ACLs one by one.

use super::policy::{PolicyChange, changed, tagged};
use crate::{
    http::prelude::*,
    model::contract::{Acl, AclChange},
    services::policy_admin::{self, EvaluatorSummary, PolicyAdmin},
};

pub fn routes() -> OpenApiRouter<Arc<PolicyAdmin>> {
    OpenApiRouter::new()
        .routes(routes!(list_acls, add_acl))
        .routes(routes!(get_acl, update_acl, delete_acl))
        .routes(routes!(list_evaluators))
}

/// List the ACLs
#[utoipa::path(get, path = "/v1/acls", tag = "acls", responses((status = 200, body = Vec<Acl>)))]
async fn list_acls(caller: Allowed<ReadAcls>) -> Result<Response> {
    Ok(tagged(caller.revision.digest, Json(policy_admin::acls(&caller.revision).await?)))
}

/// Get one resource's ACL
#[utoipa::path(
    get, path = "/v1/acls/{resource}", tag = "acls", params(("resource" = String, Path)),
    responses((status = 200, body = Acl)),
)]
async fn get_acl(caller: Allowed<ReadAcls>, Path(resource): Path<String>) -> Result<Response> {
    Ok(tagged(caller.revision.digest, Json(policy_admin::acl(&caller.revision, resource).await?)))
}

/// Add an ACL for a resource that has none
#[utoipa::path(
    post, path = "/v1/acls", tag = "acls", params(IfMatch), request_body = Acl,
    responses((status = 200, body = PolicyChange)),
)]
async fn add_acl(
    State(admin): State<Arc<PolicyAdmin>>,
    caller: Allowed<ChangeAcls>,
    expected: IfMatch,
    Input(acl): Input<Acl>,
) -> Result<Response> {
    admin.add_acl(&caller, acl, expected.optional()).await.map(changed)
}

/// Replace a resource's ACL
#[utoipa::path(
    put, path = "/v1/acls/{resource}", tag = "acls", params(("resource" = String, Path), IfMatch),
    request_body = Acl,
    responses((status = 200, body = PolicyChange)),
)]
async fn update_acl(
    State(admin): State<Arc<PolicyAdmin>>,
    caller: Allowed<ChangeAcls>,
    Path(resource): Path<String>,
    expected: IfMatch,
    Input(acl): Input<Acl>,
) -> Result<Response> {
    if acl.resource != resource {
        return Err(Code::BadRequest.because("the body names another resource than the path"));
    }
    admin.change_acl(&caller, AclChange::Put(acl), expected.required()?).await.map(changed)
}

/// Delete a resource's ACL
#[utoipa::path(
    delete, path = "/v1/acls/{resource}", tag = "acls", params(("resource" = String, Path), IfMatch),
    responses((status = 200, body = PolicyChange)),
)]
async fn delete_acl(
    State(admin): State<Arc<PolicyAdmin>>,
    caller: Allowed<ChangeAcls>,
    Path(resource): Path<String>,
    expected: IfMatch,
) -> Result<Response> {
    admin.change_acl(&caller, AclChange::Remove(resource), expected.optional()).await.map(changed)
}

/// List the kinds of term that an expression may use
#[utoipa::path(get, path = "/v1/evaluators", tag = "acls", responses((status = 200, body = Vec<EvaluatorSummary>)))]
async fn list_evaluators(caller: Allowed<ReadAcls>) -> Json<Vec<EvaluatorSummary>> {
    Json(policy_admin::evaluators(&caller.revision))
}
