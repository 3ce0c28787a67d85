//! The decision service.

use crate::{
    http::prelude::*,
    services::decisions::{Decisions, Inquiry, Ruling},
};

pub fn routes() -> OpenApiRouter<Arc<Decisions>> {
    OpenApiRouter::new().routes(routes!(authorize))
}

/// Ask whether a user may do something
#[utoipa::path(
    post, path = "/v1/authorize", tag = "account", request_body = Inquiry,
    responses((status = 200, body = Ruling)),
)]
async fn authorize(
    State(decisions): State<Arc<Decisions>>,
    caller: Allowed<LogIn>,
    Input(inquiry): Input<Inquiry>,
) -> Result<Json<Ruling>> {
    decisions.authorize(&caller, inquiry).await.map(Json)
}
