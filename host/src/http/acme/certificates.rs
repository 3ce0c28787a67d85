//! The routes for certificates: fetching, revoking, and when to renew.

use axum::response::AppendHeaders;

use super::{
    envelope::parse,
    urls::{Urls, link},
};
use crate::{
    base::base64,
    http::prelude::*,
    model::renewal_window::RenewalWindow,
    services::acme::{
        Acme,
        error::AcmeError,
        message::{FromAccount, Posted},
    },
};

/// In seconds. It bounds how long a client goes on using a certificate that has been revoked.
const ASK_AGAIN_AFTER: &str = "3600";

#[derive(Deserialize)]
pub struct CertificatePath {
    id: String,
    index: usize,
}

pub async fn certificate(
    State(acme): State<Arc<Acme>>,
    urls: Urls,
    Path(CertificatePath { id, index }): Path<CertificatePath>,
    request: FromAccount,
) -> Result<Response> {
    let chains = acme.certificate_chains(&request, &id).await?;
    let chain = chains.get(index).ok_or(AcmeError::NotFound("chain"))?.clone();
    let others = (0..chains.len()).filter(|other| *other != index);
    let alternates = AppendHeaders(others.map(|other| link(&urls.certificate(&id, other), "alternate")));
    Ok(([(header::CONTENT_TYPE, "application/pem-certificate-chain")], alternates, chain).into_response())
}

#[derive(Deserialize)]
struct RevocationPayload {
    certificate: String,
    reason: Option<i64>,
}

pub async fn revoke(State(acme): State<Arc<Acme>>, posted: Posted) -> Result<StatusCode> {
    let signer = acme.verify(posted).await?;
    let payload: RevocationPayload = parse(signer.payload())?;
    let der = base64::decode_url(&payload.certificate)
        .map_err(|_| AcmeError::BadPayload("`certificate` is not DER in base64url".into()))?;
    acme.revoke(signer, &der, payload.reason.unwrap_or_default()).await?;
    Ok(StatusCode::OK)
}

#[derive(Deserialize)]
pub struct RenewalPath {
    id: String,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct RenewalInfo {
    suggested_window: RenewalWindow,
}

pub async fn renewal_info(State(acme): State<Arc<Acme>>, Path(path): Path<RenewalPath>) -> Result<Response> {
    let info = RenewalInfo { suggested_window: acme.renewal_window(&path.id).await? };
    Ok(([(header::RETRY_AFTER, ASK_AGAIN_AFTER)], Json(info)).into_response())
}
