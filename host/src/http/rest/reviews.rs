//! Access review, impact and drift. Each is a job that is started, followed, and then read.

use super::policy::LARGE;
use crate::{
    http::prelude::*,
    services::{
        policy_admin::Candidate,
        review::{Reviews, access::AccessQuestion, drift::DriftRequest, item::Item, job::Job},
    },
};

pub fn routes() -> OpenApiRouter<Arc<Reviews>> {
    OpenApiRouter::new()
        .routes(routes!(review_access))
        .routes(routes!(review_impact))
        .routes(routes!(review_drift, latest_drift))
        .routes(routes!(get_review))
        .routes(routes!(list_review_items))
        .routes(routes!(export_review))
        .routes(routes!(cancel_review))
}

fn accepted(job: Job) -> Response {
    (StatusCode::ACCEPTED, [(header::LOCATION, format!("/v1/reviews/{}", job.id))], Json(job)).into_response()
}

/// Start to find who has a right, who can enrol under a profile, or all that one person can do
#[utoipa::path(
    post, path = "/v1/reviews/access", tag = "reviews", request_body = AccessQuestion,
    responses((status = 202, body = Job)),
)]
async fn review_access(
    State(reviews): State<Arc<Reviews>>,
    caller: Allowed<ReviewAccess>,
    Input(asked): Input<AccessQuestion>,
) -> Result<Response> {
    reviews.review_access(&caller, asked).await.map(accepted)
}

/// Start to find what a candidate would change for everyone
#[utoipa::path(
    post, path = "/v1/reviews/impact", tag = "reviews", request_body = Candidate,
    responses((status = 202, body = Job)),
)]
async fn review_impact(
    State(reviews): State<Arc<Reviews>>,
    caller: Allowed<ReviewImpact>,
    Input(candidate): Input<Candidate, LARGE>,
) -> Result<Response> {
    reviews.review_impact(&caller, &candidate).await.map(accepted)
}

/// Start to find the valid certificates that would not be issued again
#[utoipa::path(
    post, path = "/v1/reviews/drift", tag = "reviews", request_body = DriftRequest,
    responses((status = 202, body = Job)),
)]
async fn review_drift(
    State(reviews): State<Arc<Reviews>>,
    caller: Allowed<ReviewDrift>,
    Input(asked): Input<DriftRequest>,
) -> Result<Response> {
    reviews.review_drift(&caller, asked).await.map(accepted)
}

/// Show the newest drift job that is done
#[utoipa::path(get, path = "/v1/reviews/drift", tag = "reviews", responses((status = 200, body = Job)))]
async fn latest_drift(State(reviews): State<Arc<Reviews>>, _: Allowed<ReviewDrift>) -> Result<Json<Job>> {
    reviews.latest_drift().await.map(Json)
}

/// Show a job; if it is running, the reply waits up to a second for it to end
#[utoipa::path(
    get, path = "/v1/reviews/{id}", tag = "reviews", params(("id" = String, Path)),
    responses((status = 200, body = Job)),
)]
async fn get_review(State(reviews): State<Arc<Reviews>>, caller: Caller, Path(id): Path<String>) -> Result<Json<Job>> {
    reviews.job(&caller, &id).await.map(Json)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct PageNumber {
    /// From 0 to one less than the summary's `pages`.
    #[serde(default)]
    page: usize,
}

/// List one page of what a job has found
#[utoipa::path(
    get, path = "/v1/reviews/{id}/items", tag = "reviews", params(("id" = String, Path), PageNumber),
    responses((status = 200, body = Vec<Item>)),
)]
async fn list_review_items(
    State(reviews): State<Arc<Reviews>>,
    caller: Caller,
    Path(id): Path<String>,
    Query(PageNumber { page }): Query<PageNumber>,
) -> Result<Json<Vec<Item>>> {
    reviews.items(&caller, &id, page).await.map(Json)
}

/// Get all that a job has found, for a spreadsheet
#[utoipa::path(
    get, path = "/v1/reviews/{id}/csv", tag = "reviews", params(("id" = String, Path)),
    responses((status = 200, body = String, content_type = "text/csv")),
)]
async fn export_review(
    State(reviews): State<Arc<Reviews>>,
    caller: Caller,
    Path(id): Path<String>,
) -> Result<Response> {
    Ok(([(header::CONTENT_TYPE, "text/csv; charset=utf-8")], reviews.csv(&caller, &id).await?).into_response())
}

/// Stop a job
#[utoipa::path(
    post, path = "/v1/reviews/{id}/cancel", tag = "reviews", params(("id" = String, Path)),
    responses((status = 200, body = Job)),
)]
async fn cancel_review(
    State(reviews): State<Arc<Reviews>>,
    caller: Caller,
    Path(id): Path<String>,
) -> Result<Json<Job>> {
    reviews.cancel(&caller, &id).await.map(Json)
}
