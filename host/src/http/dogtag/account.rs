//! Logging in and out, with the token in a cookie.

use axum::routing::get;
use serde_json::json;

use crate::{
    http::prelude::*,
    services::accounts::{Accounts, Session},
};

pub fn routes() -> OpenApiRouter<Arc<Accounts>> {
    OpenApiRouter::new().route("/ca/rest/account/login", get(login)).route("/ca/rest/account/logout", get(logout))
}

async fn login(State(accounts): State<Arc<Accounts>>, client: Client, caller: Allowed<LogIn>) -> Result<Response> {
    let roles = caller.identity.person.group_names();
    let account = Json(json!({ "id": caller.user(), "FullName": caller.user(), "Email": "", "Roles": roles }));
    // The client logs in again with the cookie that it has, and keeps that.
    if let Proof::Token(_) = caller.proof() {
        return Ok(account.into_response());
    }
    let Session { token, expires, .. } = accounts.log_in(&caller).await?;
    let lifetime = expires.0 - Time::now().0;
    let secure = if client.settings.tls { "; Secure" } else { "" };
    let cookie =
        format!("{SESSION_COOKIE}={token}; Path=/ca/rest; Max-Age={lifetime}; HttpOnly; SameSite=Strict{secure}");
    Ok(([(header::SET_COOKIE, cookie)], account).into_response())
}

async fn logout(State(accounts): State<Arc<Accounts>>, caller: Allowed<LogIn>) -> Result<Response> {
    accounts.log_out(&caller).await?;
    let expired_cookie = format!("{SESSION_COOKIE}=; Path=/ca/rest; Max-Age=0");
    Ok(([(header::SET_COOKIE, expired_cookie)], StatusCode::NO_CONTENT).into_response())
}
