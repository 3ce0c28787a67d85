//! The decision service.

use crate::{
    http::prelude::*,
    services::decisions::{AuthorizeRequest, AuthorizeResponse, Decisions},
};

pub fn routes() -> OpenApiRouter<Arc<Decisions>> {
    OpenApiRouter::new().routes(routes!(authorize))
}

/// Ask whether a user may do something
#[utoipa::path(
    post, path = "/v1/authorize", tag = "account", request_body = AuthorizeRequest,
    responses((status = 200, body = AuthorizeResponse)),
)]
async fn authorize(
    State(decisions): State<Arc<Decisions>>,
    caller: Allowed<LogIn>,
    Input(request): Input<AuthorizeRequest>,
) -> Result<Json<AuthorizeResponse>> {
    decisions.authorize(&caller, request).await.map(Json)
}
