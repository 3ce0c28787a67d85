//! The approval queue.

use super::certificates::OwnerFilter;
use crate::{
    engine::policy::Inputs,
    http::prelude::*,
    model::serial::Serial,
    services::ca::{
        Ca,
        draft::QueuedDraft,
        requests::{Request, RequestClosure, Status},
    },
};

pub fn routes() -> OpenApiRouter<Arc<Ca>> {
    OpenApiRouter::new()
        .routes(routes!(list_requests))
        .routes(routes!(get_request))
        .routes(routes!(approve))
        .routes(routes!(reject))
        .routes(routes!(cancel))
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct RequestInfo {
    pub id: String,
    pub status: Status,
    pub profile: String,
    /// Empty if the requester did not log in.
    pub user: String,
    /// What the requester filled in. No one has vouched for it.
    #[serde(default, skip_serializing_if = "Inputs::is_empty")]
    pub inputs: Inputs,
    /// The certificate that it renews.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub renews: Option<Serial>,
    pub created: Time,
    /// The names that an approval would certify.
    pub subject: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub alt_names: Option<String>,
    /// The rest of what an approval would certify. Absent for a request from before version 2 of the database.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub draft: Option<QueuedDraft>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub closed: Option<RequestClosure>,
    /// The certificate's, once it is complete.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub serial: Option<Serial>,
}

impl From<Request> for RequestInfo {
    fn from(request: Request) -> Self {
        let renews = request.renews().cloned();
        let Request {
            id, status, profile, created, subject, alt_names, draft, closed, serial, identity, inputs, ..
        } = request;
        Self {
            inputs,
            renews,
            id,
            status,
            profile,
            user: identity.person.user.clone(),
            created,
            subject,
            alt_names,
            draft,
            closed,
            serial,
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct StatusFilter {
    #[param(inline)]
    status: Option<Status>,
}

/// List requests
#[utoipa::path(
    get, path = "/v1/requests", tag = "requests", params(StatusFilter, OwnerFilter, Paging),
    responses((status = 200, body = Page<RequestInfo>)),
)]
async fn list_requests(
    State(ca): State<Arc<Ca>>,
    caller: Allowed<ReadOwnRequests>,
    Query(filter): Query<StatusFilter>,
    Query(owner): Query<OwnerFilter>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<RequestInfo>>> {
    Ok(Json(ca.requests(&caller, owner.mine, filter.status, paging).await?.map(Into::into)))
}

/// Get a request
#[utoipa::path(
    get, path = "/v1/requests/{id}", tag = "requests", params(("id" = String, Path)),
    responses((status = 200, body = RequestInfo)),
)]
async fn get_request(
    State(ca): State<Arc<Ca>>,
    caller: Allowed<ReadOwnRequests>,
    Path(id): Path<String>,
) -> Result<Json<RequestInfo>> {
    Ok(Json(ca.request(&caller, &id).await?.into()))
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Remark)]
pub struct AgentComment {
    #[serde(default)]
    pub comment: String,
}

/// Approve a request, and issue its certificate
#[utoipa::path(
    post, path = "/v1/requests/{id}/approve", tag = "requests", params(("id" = String, Path)), request_body = AgentComment,
    responses((status = 200, body = RequestInfo)),
)]
async fn approve(
    State(ca): State<Arc<Ca>>,
    caller: Allowed<ReviewRequests>,
    Path(id): Path<String>,
    Input(remark): Input<AgentComment>,
) -> Result<Json<RequestInfo>> {
    Ok(Json(ca.approve(&caller, &id, remark.comment).await?.into()))
}

/// Reject a request
#[utoipa::path(
    post, path = "/v1/requests/{id}/reject", tag = "requests", params(("id" = String, Path)), request_body = AgentComment,
    responses((status = 200, body = RequestInfo)),
)]
async fn reject(
    State(ca): State<Arc<Ca>>,
    caller: Allowed<ReviewRequests>,
    Path(id): Path<String>,
    Input(remark): Input<AgentComment>,
) -> Result<Json<RequestInfo>> {
    Ok(Json(ca.reject(&caller, &id, remark.comment).await?.into()))
}

/// Withdraw a request
#[utoipa::path(
    post, path = "/v1/requests/{id}/cancel", tag = "requests", params(("id" = String, Path)), request_body = AgentComment,
    responses((status = 200, body = RequestInfo)),
)]
async fn cancel(
    State(ca): State<Arc<Ca>>,
    caller: Allowed<ReadOwnRequests>,
    Path(id): Path<String>,
    Input(remark): Input<AgentComment>,
) -> Result<Json<RequestInfo>> {
    Ok(Json(ca.cancel(&caller, &id, remark.comment).await?.into()))
}
