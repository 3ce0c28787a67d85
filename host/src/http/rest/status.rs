//! OCSP over HTTP.

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use axum::routing::{get, post};

use crate::{
    base::base64,
    http::prelude::*,
    pki::x509::ocsp::Reply,
    services::{ca::Ca, ocsp::Responder},
};

/// Whichever service answers OCSP requests.
#[derive(Clone)]
pub enum OcspService {
    Ca(Arc<Ca>),
    StandAlone(Arc<Responder>),
}

impl OcspService {
    async fn answer(&self, request: &[u8]) -> Reply {
        match self {
            Self::Ca(ca) => ca.ocsp(request).await,
            Self::StandAlone(responder) => responder.ocsp(request),
        }
    }
}

pub fn ocsp() -> OpenApiRouter<OcspService> {
    let mut router = OpenApiRouter::new()
        .routes(routes!(post_ocsp))
        .route("/ocsp/", post(post_ocsp))
        .route("/ocsp/{*request}", get(get_ocsp));
    // Dogtag has it at these paths, and certificates in the field point there.
    for path in ["/ca/ocsp", "/ocsp/ee/ocsp"] {
        router = router
            .route(path, post(post_ocsp))
            .route(&format!("{path}/"), post(post_ocsp))
            .route(&format!("{path}/{{*request}}"), get(get_ocsp));
    }
    router
}

/// Ask for certificates' status by RFC 6960
///
/// GET works too, with the request in base64 after `/ocsp/`.
#[utoipa::path(
    post, path = "/ocsp", tag = "status", security(()),
    request_body(content = Binary, content_type = "application/ocsp-request"),
    responses((status = 200, body = Binary, content_type = "application/ocsp-response")),
)]
async fn post_ocsp(State(service): State<OcspService>, Raw(request): Raw) -> Response {
    ocsp_response(service.answer(&request).await.der)
}

/// Clients differ in what they escape, and some proxies turn `+` into a space.
async fn get_ocsp(State(service): State<OcspService>, Path(request): Path<String>) -> Response {
    let digits = request.trim_start_matches('/').replace([' ', '-'], "+").replace('_', "/");
    let Reply { der, validity } = service.answer(&base64::decode(&digits).unwrap_or_default()).await;
    let Some(validity) = validity else { return ocsp_response(der) };

    // RFC 5019, 6.2. A cache must let go before nextUpdate, so that no client gets an answer that is about to end.
    let remaining = (validity.end.0 - Time::now().0).max(0);
    let max_age = remaining - (remaining + 9) / 10;
    let headers = [
        (header::CACHE_CONTROL, format!("max-age={max_age}, public, no-transform, must-revalidate")),
        (header::LAST_MODIFIED, validity.start.http_date()),
        (header::EXPIRES, validity.end.http_date()),
        (header::ETAG, format!("\"{}\"", hex::encode(digest(&SHA1_FOR_LEGACY_USE_ONLY, &der)))),
    ];
    (headers, ocsp_response(der)).into_response()
}

fn ocsp_response(der: Vec<u8>) -> Response {
    ([(header::CONTENT_TYPE, "application/ocsp-response")], der).into_response()
}
