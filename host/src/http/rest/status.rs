//! What relying parties fetch: the CA's certificate, its CRL, and OCSP.

use crate::{
    app::server::Service,
    base::base64,
    http::prelude::*,
    pki::x509::ocsp::{Failure, Request},
    services::ca::Ca,
};

pub fn of_ca() -> OpenApiRouter<Arc<Ca>> {
    OpenApiRouter::new().routes(routes!(get_crl)).routes(routes!(get_chain)).routes(routes!(get_issuer))
}

/// Also where Dogtag has it, since certificates in the field point there.
pub fn ocsp() -> OpenApiRouter<Service> {
    let with_alias = |router: OpenApiRouter<Service>, path: &str| {
        let router = router
            .route(path, axum::routing::post(post_ocsp))
            .route(&format!("{path}/"), axum::routing::post(post_ocsp));
        router.route(&format!("{path}/{{*request}}"), axum::routing::get(get_ocsp))
    };
    let router = OpenApiRouter::new().routes(routes!(post_ocsp)).route("/ocsp/", axum::routing::post(post_ocsp));
    ["/ca/ocsp", "/ocsp/ee/ocsp"]
        .into_iter()
        .fold(router.route("/ocsp/{*request}", axum::routing::get(get_ocsp)), with_alias)
}

/// Get the current CRL
#[utoipa::path(
    get, path = "/v1/crl", tag = "status", security(()),
    responses((status = 200, body = Binary, content_type = "application/pkix-crl")),
)]
pub async fn get_crl(State(ca): State<Arc<Ca>>) -> Result<Response> {
    Ok(([(header::CONTENT_TYPE, "application/pkix-crl"), (header::CACHE_CONTROL, "no-cache")], ca.crl().await?)
        .into_response())
}

/// Get the CA's certificate and those above it
#[utoipa::path(
    get, path = "/v1/ca.pem", tag = "status", security(()),
    responses((status = 200, body = String, content_type = "application/pem-certificate-chain")),
)]
async fn get_chain(State(ca): State<Arc<Ca>>) -> Response {
    ([(header::CONTENT_TYPE, "application/pem-certificate-chain")], ca.chain_pem.clone()).into_response()
}

/// Get the CA's certificate in DER, for `ca.issuer_url`
#[utoipa::path(
    get, path = "/v1/ca.cer", tag = "status", security(()),
    responses((status = 200, body = Binary, content_type = "application/pkix-cert")),
)]
async fn get_issuer(State(ca): State<Arc<Ca>>) -> Response {
    ([(header::CONTENT_TYPE, "application/pkix-cert")], ca.signer.certificate().der.clone()).into_response()
}

/// Ask for certificates' status by RFC 6960
///
/// GET works too, with the request in base64 after `/ocsp/`.
#[utoipa::path(
    post, path = "/ocsp", tag = "status", security(()),
    request_body(content = Binary, content_type = "application/ocsp-request"),
    responses((status = 200, body = Binary, content_type = "application/ocsp-response")),
)]
async fn post_ocsp(State(service): State<Service>, Raw(der): Raw) -> Response {
    let _stage = crate::base::metrics::stage("ocsp");
    let answer = match (Request::parse(&der), &service) {
        (Ok(request), Service::Ca(ca)) => ca.ocsp(&request).await,
        (Ok(request), Service::Ocsp(responder)) => responder.ocsp(&request),
        _ => Err(Failure::MalformedRequest),
    };
    ([(header::CONTENT_TYPE, "application/ocsp-response")], answer.unwrap_or_else(Failure::to_response)).into_response()
}

/// Clients differ in what they escape, and some proxies turn `+` into a space.
async fn get_ocsp(service: State<Service>, Path(request): Path<String>) -> Response {
    let digits = request.trim_start_matches('/').replace([' ', '-'], "+").replace('_', "/");
    post_ocsp(service, Raw(base64::decode(&digits).unwrap_or_default())).await
}
