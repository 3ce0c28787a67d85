//! Feeding the stand-alone OCSP responder.

use crate::{
    http::prelude::*,
    services::ocsp::{Responder, ServedCa},
};

pub fn routes() -> OpenApiRouter<Arc<Responder>> {
    OpenApiRouter::new().routes(routes!(list_cas, add_ca)).routes(routes!(remove_ca)).routes(routes!(add_crl))
}

/// List the CAs, each with its CRL's dates
#[utoipa::path(get, path = "/v1/cas", tag = "ocsp", responses((status = 200, body = Vec<ServedCa>)))]
async fn list_cas(State(responder): State<Arc<Responder>>, _: Allowed<ListIssuers>) -> Result<Json<Vec<ServedCa>>> {
    responder.cas().await.map(Json)
}

/// Add a CA by its certificate, in PEM, DER or PKCS #7
#[utoipa::path(
    post, path = "/v1/cas", tag = "ocsp", request_body(content = Binary, content_type = "application/octet-stream"),
    responses((status = 200, body = ServedCa)),
)]
async fn add_ca(
    State(responder): State<Arc<Responder>>,
    caller: Allowed<AddIssuer>,
    Raw(bytes): Raw,
) -> Result<Json<ServedCa>> {
    responder.add_ca(&caller, &bytes).await.map(Json)
}

/// Stop answering for a CA
#[utoipa::path(
    delete, path = "/v1/cas/{id}", tag = "ocsp", params(("id" = String, Path)),
    responses((status = 200, body = ServedCa)),
)]
async fn remove_ca(
    State(responder): State<Arc<Responder>>,
    caller: Allowed<AddIssuer>,
    Path(id): Path<String>,
) -> Result<Json<ServedCa>> {
    responder.remove_ca(&caller, id).await.map(Json)
}

/// Push a CRL, in PEM or DER
#[utoipa::path(
    post, path = "/v1/crls", tag = "ocsp", request_body(content = Binary, content_type = "application/pkix-crl"),
    responses((status = 200, body = ServedCa)),
)]
async fn add_crl(
    State(responder): State<Arc<Responder>>,
    caller: Allowed<AddCrl>,
    Raw(bytes): Raw<{ limits::CRL.0 }>,
) -> Result<Json<ServedCa>> {
    responder.add_crl(&caller, bytes).await.map(Json)
}
