//! Logging in and out.

use crate::{
    http::prelude::*,
    services::accounts::{Accounts, AuthenticatorInfo, Session},
};

pub fn routes() -> OpenApiRouter<Arc<Accounts>> {
    OpenApiRouter::new().routes(routes!(login)).routes(routes!(logout)).routes(routes!(list_authenticators))
}

/// Get a short-lived token
#[utoipa::path(
    post, path = "/v1/login", tag = "account", security(("basic" = [])),
    responses((status = 200, body = Session)),
)]
async fn login(State(accounts): State<Arc<Accounts>>, caller: Allowed<LogIn>) -> Result<Json<Session>> {
    accounts.log_in(&caller).await.map(Json)
}

/// End the token that this is sent with
#[utoipa::path(post, path = "/v1/logout", tag = "account", responses((status = 204)))]
async fn logout(State(accounts): State<Arc<Accounts>>, caller: Allowed<LogIn>) -> Result<StatusCode> {
    accounts.log_out(&caller).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Describe the authenticators
#[utoipa::path(
    get, path = "/v1/authenticators", tag = "account",
    responses((status = 200, body = Vec<AuthenticatorInfo>)),
)]
async fn list_authenticators(
    State(accounts): State<Arc<Accounts>>,
    _: Allowed<ReadAuthenticators>,
) -> Json<Vec<AuthenticatorInfo>> {
    Json(accounts.authenticators())
}
