//! Trying a candidate without activating it: check, diff, explain, replay and shadow.

use super::policy::LARGE;
use crate::{
    engine::policy::{Comparison, ShadowReport, bundle::FileChange, explain::Explanation},
    http::prelude::*,
    services::policy_admin::{Candidate, CheckReport, DryRun, PolicyAdmin, ReplayRequest},
};

pub fn routes() -> OpenApiRouter<Arc<PolicyAdmin>> {
    OpenApiRouter::new()
        .routes(routes!(check_candidate))
        .routes(routes!(diff_candidate))
        .routes(routes!(explain))
        .routes(routes!(replay))
        .routes(routes!(get_shadow, start_shadow, stop_shadow))
}

/// Load a candidate and run its tests
#[utoipa::path(
    post, path = "/v1/policy/check", tag = "policy", request_body = Candidate,
    responses((status = 200, body = CheckReport)),
)]
async fn check_candidate(
    State(admin): State<Arc<PolicyAdmin>>,
    caller: Allowed<Explain>,
    Input(candidate): Input<Candidate, LARGE>,
) -> Result<Json<CheckReport>> {
    admin.check(&caller, &candidate).await.map(Json)
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Diffing)]
pub struct DiffRequest {
    #[serde(default)]
    pub from: Candidate,
    pub to: Candidate,
}

/// Compare two bundles
#[utoipa::path(
    post, path = "/v1/policy/diff", tag = "policy", request_body = DiffRequest,
    responses((status = 200, body = Vec<FileChange>)),
)]
async fn diff_candidate(
    State(admin): State<Arc<PolicyAdmin>>,
    caller: Allowed<ReadPolicy>,
    Input(body): Input<DiffRequest, LARGE>,
) -> Result<Json<Vec<FileChange>>> {
    admin.diff(&caller, &body.from, &body.to).await.map(Json)
}

/// Run an enrolment or a decision without effect, and show each stage
#[utoipa::path(
    post, path = "/v1/policy/explain", tag = "policy", request_body = DryRun,
    responses((status = 200, body = Explanation)),
)]
async fn explain(
    State(admin): State<Arc<PolicyAdmin>>,
    caller: Allowed<Explain>,
    Input(body): Input<DryRun, LARGE>,
) -> Result<Json<Explanation>> {
    admin.explain(&caller, body).await.map(Json)
}

/// Run a candidate over recorded decisions
#[utoipa::path(
    post, path = "/v1/policy/replay", tag = "policy", request_body = ReplayRequest,
    responses((status = 200, body = Comparison)),
)]
async fn replay(
    State(admin): State<Arc<PolicyAdmin>>,
    caller: Allowed<Replay>,
    Input(body): Input<ReplayRequest, LARGE>,
) -> Result<Json<Comparison>> {
    admin.replay(&caller, body).await.map(Json)
}

/// Run a candidate beside the active revision, in place of any other
#[utoipa::path(
    put, path = "/v1/policy/shadow", tag = "policy", request_body = Candidate,
    responses((status = 200, body = ShadowReport)),
)]
async fn start_shadow(
    State(admin): State<Arc<PolicyAdmin>>,
    caller: Allowed<Shadow>,
    Input(candidate): Input<Candidate, LARGE>,
) -> Result<Json<ShadowReport>> {
    admin.start_shadow(&caller, &candidate).await.map(Json)
}

/// Show where the shadow has disagreed
#[utoipa::path(get, path = "/v1/policy/shadow", tag = "policy", responses((status = 200, body = ShadowReport)))]
async fn get_shadow(State(admin): State<Arc<PolicyAdmin>>, _: Allowed<Shadow>) -> Result<Json<ShadowReport>> {
    admin.shadow_report().await.map(Json)
}

/// Stop the shadow, and get its last report
#[utoipa::path(delete, path = "/v1/policy/shadow", tag = "policy", responses((status = 200, body = ShadowReport)))]
async fn stop_shadow(State(admin): State<Arc<PolicyAdmin>>, caller: Allowed<Shadow>) -> Result<Json<ShadowReport>> {
    admin.stop_shadow(&caller).await.map(Json)
}
