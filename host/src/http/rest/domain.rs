//! The security domain's members.

use crate::{
    http::prelude::*,
    services::domain::{DomainInfo, Member, SecurityDomain},
};

pub fn routes() -> OpenApiRouter<Arc<SecurityDomain>> {
    OpenApiRouter::new().routes(routes!(get_domain)).routes(routes!(join_domain)).routes(routes!(remove_member))
}

/// Show the security domain and its members
#[utoipa::path(get, path = "/v1/domain", tag = "domain", responses((status = 200, body = DomainInfo)))]
async fn get_domain(State(domain): State<Arc<SecurityDomain>>, _: Allowed<ReadDomain>) -> Result<Json<DomainInfo>> {
    domain.describe().await.map(Json)
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Joining)]
pub struct JoinRequest {
    /// The clone's `host:port`.
    pub member: String,
    /// The id of its master's domain.
    pub domain: Digest,
}

/// Add a clone
#[utoipa::path(
    post, path = "/v1/domain/members", tag = "domain", request_body = JoinRequest,
    responses((status = 200, body = Member)),
)]
async fn join_domain(
    State(domain): State<Arc<SecurityDomain>>,
    caller: Allowed<ChangeDomain>,
    Input(body): Input<JoinRequest>,
) -> Result<Json<Member>> {
    domain.join(&caller, body.member, body.domain).await.map(Json)
}

/// Remove a member, which then refuses all requests
#[utoipa::path(
    delete, path = "/v1/domain/members/{member}", tag = "domain", params(("member" = String, Path)),
    responses((status = 200, body = Member)),
)]
async fn remove_member(
    State(domain): State<Arc<SecurityDomain>>,
    caller: Allowed<ChangeDomain>,
    Path(member): Path<String>,
) -> Result<Json<Member>> {
    domain.remove(&caller, member).await.map(Json)
}
