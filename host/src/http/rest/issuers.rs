//! What relying parties fetch of the issuers: certificates, chains, roots and CRLs.

use axum::routing::get;

use crate::{
    http::prelude::*,
    model::issuer::{GenerationId, IssuerOrGeneration},
    services::ca::{Ca, issuers::IssuerInfo},
};

pub fn routes() -> OpenApiRouter<Arc<Ca>> {
    OpenApiRouter::new()
        .routes(routes!(list_issuers))
        .routes(routes!(show_issuer))
        .routes(routes!(get_issuer_crl))
        .routes(routes!(get_issuer_certificate))
        .routes(routes!(get_issuer_chain))
        .routes(routes!(get_issuer_roots))
        .routes(routes!(get_crl))
        .routes(routes!(get_chain))
        .routes(routes!(get_issuer))
        // Dogtag's and FreeIPA's certificates point here.
        .route("/ca/ee/ca/getCRL", get(get_master_crl))
        .route("/ipa/crl/MasterCRL.bin", get(get_master_crl))
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct IssuerList {
    pub items: Vec<IssuerInfo>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct Wanted {
    /// A generation, such as `default.1`. An issuer's name stands for its present generation.
    id: String,
}

impl Wanted {
    async fn find(&self, ca: &Ca) -> Result<crate::services::ca::issuers::Found> {
        let wanted: IssuerOrGeneration = self.id.parse().map_err(|why| Code::NotFound.because(why))?;
        ca.issuer(&wanted).await
    }
}

async fn crl_of(ca: &Ca, id: &GenerationId) -> Result<Response> {
    let headers = [(header::CONTENT_TYPE, "application/pkix-crl"), (header::CACHE_CONTROL, "no-cache")];
    Ok((headers, ca.crl(id).await?).into_response())
}

async fn certificate_of(ca: &Ca, id: &GenerationId) -> Result<Response> {
    let der = ca.generation(id).await?.generation().certificate().der.clone();
    Ok(([(header::CONTENT_TYPE, "application/pkix-cert")], der).into_response())
}

fn in_pem(certificates: String) -> Response {
    ([(header::CONTENT_TYPE, "application/pem-certificate-chain")], certificates).into_response()
}

/// List each generation of each issuer's keys
#[utoipa::path(get, path = "/v1/issuers", tag = "status", security(()), responses((status = 200, body = IssuerList)))]
async fn list_issuers(State(ca): State<Arc<Ca>>) -> Json<IssuerList> {
    Json(IssuerList { items: ca.issuers().await })
}

/// Get one generation
#[utoipa::path(
    get, path = "/v1/issuers/{id}", tag = "status", security(()), params(Wanted),
    responses((status = 200, body = IssuerInfo)),
)]
async fn show_issuer(State(ca): State<Arc<Ca>>, Path(wanted): Path<Wanted>) -> Result<Json<IssuerInfo>> {
    Ok(Json(wanted.find(&ca).await?.info()))
}

/// Get a generation's current CRL
#[utoipa::path(
    get, path = "/v1/issuers/{id}/crl", tag = "status", security(()), params(Wanted),
    responses((status = 200, body = Binary, content_type = "application/pkix-crl")),
)]
async fn get_issuer_crl(State(ca): State<Arc<Ca>>, Path(wanted): Path<Wanted>) -> Result<Response> {
    crl_of(&ca, &wanted.find(&ca).await?.id).await
}

/// Get a generation's certificate in DER
#[utoipa::path(
    get, path = "/v1/issuers/{id}/ca.cer", tag = "status", security(()), params(Wanted),
    responses((status = 200, body = Binary, content_type = "application/pkix-cert")),
)]
async fn get_issuer_certificate(State(ca): State<Arc<Ca>>, Path(wanted): Path<Wanted>) -> Result<Response> {
    certificate_of(&ca, &wanted.find(&ca).await?.id).await
}

/// Get one path from a generation's key to a root
#[utoipa::path(
    get, path = "/v1/issuers/{id}/chain.pem", tag = "status", security(()), params(Wanted),
    responses((status = 200, body = String, content_type = "application/pem-certificate-chain")),
)]
async fn get_issuer_chain(State(ca): State<Arc<Ca>>, Path(wanted): Path<Wanted>) -> Result<Response> {
    Ok(in_pem(wanted.find(&ca).await?.chain_pem()))
}

/// Get the roots to trust for an issuer: during a rollover, the old and the new
#[utoipa::path(
    get, path = "/v1/issuers/{id}/roots.pem", tag = "status", security(()), params(Wanted),
    responses((status = 200, body = String, content_type = "application/pem-certificate-chain")),
)]
async fn get_issuer_roots(State(ca): State<Arc<Ca>>, Path(wanted): Path<Wanted>) -> Result<Response> {
    Ok(in_pem(wanted.find(&ca).await?.roots_pem()))
}

/// Get the current CRL of `default.1`, the key that the instance was made with
#[utoipa::path(
    get, path = "/v1/crl", tag = "status", security(()),
    responses((status = 200, body = Binary, content_type = "application/pkix-crl")),
)]
async fn get_crl(State(ca): State<Arc<Ca>>) -> Result<Response> {
    crl_of(&ca, &GenerationId::original()).await
}

async fn get_master_crl(State(ca): State<Arc<Ca>>) -> Result<Response> {
    crl_of(&ca, &ca.master_crl_signer().await?).await
}

/// Get the chain of the issuer `default`
#[utoipa::path(
    get, path = "/v1/ca.pem", tag = "status", security(()),
    responses((status = 200, body = String, content_type = "application/pem-certificate-chain")),
)]
async fn get_chain(State(ca): State<Arc<Ca>>) -> Result<Response> {
    Ok(in_pem(ca.published_issuer().await?.chain_pem()))
}

/// Get the certificate of `default.1` in DER, for `ca.issuer_url`
#[utoipa::path(
    get, path = "/v1/ca.cer", tag = "status", security(()),
    responses((status = 200, body = Binary, content_type = "application/pkix-cert")),
)]
async fn get_issuer(State(ca): State<Arc<Ca>>) -> Result<Response> {
    certificate_of(&ca, &GenerationId::original()).await
}
