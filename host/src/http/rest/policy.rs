//! Seeing and changing the policy.

use crate::{
    adapters::store::policies::Activation,
    base::problem::Problem,
    engine::policy::Applied,
    http::prelude::*,
    services::policy_admin::{self, Candidate, PolicyAdmin, PolicyInfo, RevisionFiles},
};

/// Room for a whole bundle in base64.
pub const LARGE: usize = limits::BUNDLE.0 / 3 * 4;

pub fn routes() -> OpenApiRouter<Arc<PolicyAdmin>> {
    OpenApiRouter::new()
        .routes(routes!(get_policy, push_policy))
        .routes(routes!(get_history))
        .routes(routes!(get_revision))
        .routes(routes!(rollback))
        .routes(routes!(get_component, put_component))
}

/// A reply about one revision, which is also its ETag.
pub fn tagged(revision: Digest, body: impl IntoResponse) -> Response {
    ([(header::ETAG, format!("\"{revision}\""))], body).into_response()
}

/// Show the active revision, and the last load error
#[utoipa::path(get, path = "/v1/policy", tag = "policy", responses((status = 200, body = PolicyInfo)))]
async fn get_policy(State(admin): State<Arc<PolicyAdmin>>, _: Allowed<ReadPolicy>) -> Result<Response> {
    let info = admin.active().await?;
    Ok(tagged(info.revision, Json(info)))
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Changed)]
pub struct PolicyChange {
    pub revision: Digest,
    /// Roll back to this to undo the change.
    pub previous: Digest,
    pub warnings: Vec<Problem>,
    pub notes: Vec<String>,
}

pub fn changed(Applied { revision, previous, notes }: Applied) -> Response {
    tagged(
        revision.digest,
        Json(PolicyChange { revision: revision.digest, previous, warnings: revision.warnings.clone(), notes }),
    )
}

/// Activate a bundle, if it loads and passes its tests
#[utoipa::path(
    put, path = "/v1/policy", tag = "policy", params(IfMatch), request_body = Candidate,
    responses((status = 200, body = PolicyChange)),
)]
async fn push_policy(
    State(admin): State<Arc<PolicyAdmin>>,
    caller: Allowed<ChangePolicy>,
    expected: IfMatch,
    Input(candidate): Input<Candidate, LARGE>,
) -> Result<Response> {
    admin.push(&caller, candidate, expected.required()?).await.map(changed)
}

/// List activations
#[utoipa::path(
    get, path = "/v1/policy/history", tag = "policy", params(Paging),
    responses((status = 200, body = Page<Activation>)),
)]
async fn get_history(
    State(admin): State<Arc<PolicyAdmin>>,
    _: Allowed<ReadPolicy>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Activation>>> {
    admin.history(paging).await.map(Json)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Selection {
    /// Leaves out the components, and decodes the rest.
    #[serde(default)]
    text_only: bool,
}

/// Get a revision's files
#[utoipa::path(
    get, path = "/v1/policy/revisions/{revision}", tag = "policy", params(("revision" = String, Path), Selection),
    responses((status = 200, body = RevisionFiles)),
)]
async fn get_revision(
    State(admin): State<Arc<PolicyAdmin>>,
    _: Allowed<ReadPolicy>,
    Path(digits): Path<String>,
    Query(selection): Query<Selection>,
) -> Result<Response> {
    let files = admin.files(&digits, selection.text_only).await?;
    Ok(tagged(files.revision, Json(files)))
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Rollback {
    /// Its digest, or the start of that. Without it, the one that was active before.
    pub revision: Option<String>,
}

/// Make an earlier revision active again
#[utoipa::path(
    post, path = "/v1/policy/rollback", tag = "policy", params(IfMatch), request_body = Rollback,
    responses((status = 200, body = PolicyChange)),
)]
async fn rollback(
    State(admin): State<Arc<PolicyAdmin>>,
    caller: Allowed<ChangePolicy>,
    expected: IfMatch,
    Input(body): Input<Rollback>,
) -> Result<Response> {
    admin.roll_back(&caller, body.revision.as_deref(), expected.optional()).await.map(changed)
}

/// Get a component of the active revision
#[utoipa::path(
    get, path = "/v1/policy/components/{name}", tag = "policy", params(("name" = String, Path)),
    responses((status = 200, body = Binary, content_type = "application/wasm")),
)]
async fn get_component(caller: Allowed<ReadPolicy>, Path(name): Path<String>) -> Result<Response> {
    let bytes = policy_admin::component(&caller.revision, &name)?;
    Ok(tagged(caller.revision.digest, ([(header::CONTENT_TYPE, "application/wasm")], bytes)))
}

/// Add or replace a component
#[utoipa::path(
    put, path = "/v1/policy/components/{name}", tag = "policy", params(("name" = String, Path), IfMatch),
    request_body(content = Binary, content_type = "application/octet-stream"),
    responses((status = 200, body = PolicyChange)),
)]
async fn put_component(
    State(admin): State<Arc<PolicyAdmin>>,
    caller: Allowed<ChangePolicy>,
    Path(name): Path<String>,
    expected: IfMatch,
    Raw(bytes): Raw<{ limits::COMPONENT.0 }>,
) -> Result<Response> {
    admin.put_component(&caller, &name, bytes, expected.optional()).await.map(changed)
}
