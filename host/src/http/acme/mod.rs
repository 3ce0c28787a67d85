//! ACME (RFC 8555), with a directory for each profile.

mod accounts;
mod certificates;
pub mod envelope;
mod objects;
mod orders;
pub mod urls;

use axum::{
    http::Method,
    routing::{any, get, post},
};

use super::prelude::*;
use crate::services::acme::{Acme, message::FromAccount};
use objects::DirectoryObject;
use urls::Urls;

pub fn routes() -> OpenApiRouter<Arc<Acme>> {
    OpenApiRouter::new()
        .route("/acme/{profile}/directory", get(directory).post(directory_for_account))
        .route("/acme/{profile}/new-nonce", get(new_nonce).post(async |_: FromAccount| StatusCode::NO_CONTENT))
        .route("/acme/{profile}/new-account", post(accounts::new_account))
        .route("/acme/{profile}/account/{id}", post(accounts::account))
        .route("/acme/{profile}/account/{id}/orders", post(accounts::orders))
        .route("/acme/{profile}/key-change", post(accounts::key_change))
        .route("/acme/{profile}/new-order", post(orders::new_order))
        .route("/acme/{profile}/order/{id}", post(orders::order))
        .route("/acme/{profile}/order/{id}/finalize", post(orders::finalize))
        .route("/acme/{profile}/authorization/{id}/{index}", post(orders::authorization))
        .route("/acme/{profile}/challenge/{id}/{index}/{kind}", post(orders::challenge))
        .route("/acme/{profile}/certificate/{id}/{index}", post(certificates::certificate))
        .route("/acme/{profile}/revoke-cert", post(certificates::revoke))
        .route("/acme/{profile}/renewal-info/{id}", get(certificates::renewal_info))
}

/// For a CA whose `kennel.toml` has no `[acme]`.
pub fn turned_off() -> OpenApiRouter {
    let refuse = || any(async || Code::NotFound.because("ACME is off; add `[acme]` to kennel.toml, and restart"));
    OpenApiRouter::new().route("/acme/{*rest}", refuse()).route("/v1/acme/{*rest}", refuse())
}

async fn directory(State(acme): State<Arc<Acme>>, urls: Urls) -> Result<Json<DirectoryObject>> {
    acme.require_profile(&urls.profile).await?;
    Ok(Json(DirectoryObject::new(&urls)))
}

/// RFC 8555, 6.3 has this work by POST-as-GET too.
async fn directory_for_account(acme: State<Arc<Acme>>, urls: Urls, _: FromAccount) -> Result<Json<DirectoryObject>> {
    directory(acme, urls).await
}

/// The nonce is added on the way out, as it is to every reply to a POST.
async fn new_nonce(method: Method) -> StatusCode {
    if method == Method::HEAD { StatusCode::OK } else { StatusCode::NO_CONTENT }
}
