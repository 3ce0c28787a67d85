//! Trying a candidate without activating it: check, diff, explain, replay and shadow.

use std::net::IpAddr;

use super::{
    account::attributes_for,
    policy::{Candidate, LARGE},
};
use crate::{
    adapters::sandbox::Situation,
    base::{background::blocking, problem::Problem},
    engine::policy::{
        Ask, Comparison, Revision, ShadowReport,
        bundle::FileChange,
        explain::Explanation,
        question::{ImaginedCsr, ImaginedEntry, question},
        source::DecisionMode,
    },
    http::prelude::*,
    services::ca::Ca,
};

pub fn routes() -> OpenApiRouter {
    OpenApiRouter::new()
        .routes(routes!(check_candidate))
        .routes(routes!(diff_candidate))
        .routes(routes!(explain))
        .routes(routes!(replay))
        .routes(routes!(get_shadow, start_shadow, stop_shadow))
}

async fn load(caller: &Caller, candidate: &Candidate, with_tests: bool) -> Result<Arc<Revision>> {
    let revision = match candidate.bundle(caller).await? {
        same if same.digest() == caller.revision.digest => caller.revision.clone(),
        bundle => caller.node.policies.candidate(bundle, with_tests).await?,
    };
    caller.confirm().await?;
    Ok(revision)
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Checked {
    pub revision: Digest,
    pub warnings: Vec<Problem>,
}

/// Load a candidate and run its tests
#[utoipa::path(
    post, path = "/v1/policy/check", tag = "policy", request_body = Candidate,
    responses((status = 200, body = Checked)),
)]
async fn check_candidate(caller: Allowed<Explain>, Input(candidate): Input<Candidate, LARGE>) -> Result<Json<Checked>> {
    load(&caller, &candidate, true)
        .await
        .map(|loaded| Json(Checked { revision: loaded.digest, warnings: loaded.warnings.clone() }))
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Diffing {
    #[serde(default)]
    pub from: Candidate,
    pub to: Candidate,
}

/// Compare two bundles
#[utoipa::path(
    post, path = "/v1/policy/diff", tag = "policy", request_body = Diffing,
    responses((status = 200, body = Vec<FileChange>)),
)]
async fn diff_candidate(
    caller: Allowed<ReadPolicy>,
    Input(body): Input<Diffing, LARGE>,
) -> Result<Json<Vec<FileChange>>> {
    caller.confirm().await?;
    let (from, to) = (body.from.bundle(&caller).await?, body.to.bundle(&caller).await?);
    blocking(move || Json(from.diff(&to))).await
}

/// An enrolment, with `profile`, or a question.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct DryRun {
    /// The active revision unless given.
    pub candidate: Candidate,
    /// The caller unless given.
    pub user: Option<String>,
    /// Stands in for the directory.
    pub entry: Option<ImaginedEntry>,
    #[schema(value_type = Option<String>)]
    pub ip: Option<IpAddr>,
    pub time: Option<Time>,
    pub original_requester: Option<String>,
    pub profile: Option<String>,
    pub csr: Option<String>,
    /// Stands in for `csr`.
    pub wish: ImaginedCsr,
    pub resource: Option<String>,
    pub right: Option<String>,
    pub expression: Option<String>,
    pub mode: DecisionMode,
}

/// Run an enrolment or a decision without effect, and show each stage
#[utoipa::path(
    post, path = "/v1/policy/explain", tag = "policy", request_body = DryRun,
    responses((status = 200, body = Explanation)),
)]
async fn explain(caller: Allowed<Explain>, Input(body): Input<DryRun, LARGE>) -> Result<Json<Explanation>> {
    let (revision, logins) = (load(&caller, &body.candidate, false).await?, &caller.node.logins);
    let (ask, authenticator, attributes, what) = match &body.profile {
        Some(_) if body.resource.is_some() || body.expression.is_some() => {
            return Err(Code::BadRequest.because("give a profile or a question, not both"));
        }
        Some(profile) => {
            let wish = body
                .csr
                .as_ref()
                .map_or_else(|| body.wish.wish(), |csr| Ok(Ca::read_csr(csr.as_bytes())?.into_contents()))?;
            let authenticator = logins.authenticator(&revision.profile(profile)?.authenticator)?;
            (
                Ask::Certificate { profile: profile.clone(), wish: wish.into() },
                authenticator,
                revision.attributes.clone(),
                profile.clone(),
            )
        }
        None => {
            let questions = [question(
                body.resource.as_deref(),
                body.right.as_deref(),
                body.expression.as_deref(),
                body.mode.into(),
            )?];
            let (attributes, what) = (attributes_for(&caller, &revision, &questions).await?, questions[0].to_string());
            (Ask::Questions(questions.into()), logins.main(), attributes, what)
        }
    };
    let user = body.user.as_deref().unwrap_or(caller.user());
    let person = match &body.entry {
        Some(entry) => entry.person(user, &authenticator.name, &attributes)?,
        None if body.user.is_none()
            && attributes.iter().all(|name| caller.identity.person.knows(name))
            && caller.identity.person.authenticator == authenticator.name =>
        {
            caller.identity.person.clone()
        }
        None => logins.named(authenticator, user, &attributes).await?.person,
    };
    caller.node.audit(caller.event("explain", user).detail(format!("{what}, under {}", revision.digest))).await?;
    let (address, now) = (body.ip.or(Some(caller.address)), body.time.unwrap_or_else(Time::now));
    let (situation, issuing) = (
        Situation { person, address, now, original_requester: body.original_requester },
        caller.node.policies.issuing.clone(),
    );
    caller.node.policies.sandbox.run(move |run| revision.explain(run, &situation, &ask, &issuing)).await?.0.map(Json)
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Replaying {
    pub candidate: Candidate,
    pub since: Option<Time>,
    /// How many of the newest records; 100,000 unless given.
    pub limit: Option<usize>,
}

/// Run a candidate over recorded decisions
#[utoipa::path(
    post, path = "/v1/policy/replay", tag = "policy", request_body = Replaying,
    responses((status = 200, body = Comparison)),
)]
async fn replay(caller: Allowed<Replay>, Input(body): Input<Replaying, LARGE>) -> Result<Json<Comparison>> {
    let candidate = load(&caller, &body.candidate, false).await?;
    caller.node.audit(caller.event("replay", candidate.digest)).await?;
    caller.node.policies.replay(candidate, body.since, body.limit.unwrap_or(100_000)).await.map(Json)
}

/// Run a candidate beside the active revision, in place of any other
#[utoipa::path(
    put, path = "/v1/policy/shadow", tag = "policy", request_body = Candidate,
    responses((status = 200, body = ShadowReport)),
)]
async fn start_shadow(
    caller: Allowed<Shadow>,
    Input(candidate): Input<Candidate, LARGE>,
) -> Result<Json<ShadowReport>> {
    let candidate = load(&caller, &candidate, false).await?;
    let event = caller.event("shadow-start", candidate.digest);
    caller.node.policies.start_shadow(candidate, event).await.map(Json)
}

/// Show where the shadow has disagreed
#[utoipa::path(get, path = "/v1/policy/shadow", tag = "policy", responses((status = 200, body = ShadowReport)))]
async fn get_shadow(caller: Allowed<Shadow>) -> Result<Json<ShadowReport>> {
    caller.node.policies.shadow_report().await.map(Json)
}

/// Stop the shadow, and get its last report
#[utoipa::path(delete, path = "/v1/policy/shadow", tag = "policy", responses((status = 200, body = ShadowReport)))]
async fn stop_shadow(caller: Allowed<Shadow>) -> Result<Json<ShadowReport>> {
    caller.node.policies.stop_shadow(caller.event("shadow-stop", "")).await.map(Json)
}
