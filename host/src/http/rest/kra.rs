//! Archiving and recovering keys.

use crate::{
    base::secret::Secret,
    http::prelude::*,
    pki::{keys::envelope::Envelope, x509::PublicKey},
    services::kra::{Delivery, KeyInfo, Kra, Recovered, Recovery, SecretKind},
};

pub fn routes() -> OpenApiRouter<Arc<Kra>> {
    OpenApiRouter::new()
        .routes(routes!(get_transport))
        .routes(routes!(list_keys, archive_key))
        .routes(routes!(list_recoveries, request_recovery))
        .routes(routes!(get_recovery))
        .routes(routes!(approve_recovery))
        .routes(routes!(reject_recovery))
        .routes(routes!(retrieve_key))
}

/// Get the certificate that secrets are wrapped to, and its chain
#[utoipa::path(
    get, path = "/v1/transport.pem", tag = "kra", security(()),
    responses((status = 200, body = String, content_type = "application/pem-certificate-chain")),
)]
async fn get_transport(State(kra): State<Arc<Kra>>) -> Response {
    ([(header::CONTENT_TYPE, "application/pem-certificate-chain")], kra.transport_pem()).into_response()
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Archival)]
pub struct ArchiveRequest {
    pub label: String,
    pub kind: SecretKind,
    /// Sealed to the transport certificate, with the label as associated data.
    pub wrapped: Envelope,
    /// A private key's certificate in PEM, to go with it in PKCS #12.
    pub certificate: Option<String>,
}

/// Archive a secret
#[utoipa::path(
    post, path = "/v1/keys", tag = "kra", request_body = ArchiveRequest,
    responses((status = 201, body = KeyInfo)),
)]
async fn archive_key(
    State(kra): State<Arc<Kra>>,
    caller: Allowed<ArchiveKey>,
    Input(body): Input<ArchiveRequest>,
) -> Result<(StatusCode, Json<KeyInfo>)> {
    let key = kra.archive(&caller, body.label, body.kind, &body.wrapped, body.certificate.as_deref()).await?;
    Ok((StatusCode::CREATED, Json(key)))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct LabelFilter {
    label: Option<String>,
}

/// List archived keys
#[utoipa::path(
    get, path = "/v1/keys", tag = "kra", params(LabelFilter, Paging),
    responses((status = 200, body = Page<KeyInfo>)),
)]
async fn list_keys(
    State(kra): State<Arc<Kra>>,
    _: Allowed<ReadKeys>,
    Query(filter): Query<LabelFilter>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<KeyInfo>>> {
    kra.archived_keys(filter.label, paging).await.map(Json)
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Recovering)]
pub struct RecoveryRequest {
    /// The key's id.
    pub key: String,
}

/// Ask for a key to be recovered
#[utoipa::path(
    post, path = "/v1/recoveries", tag = "kra", request_body = RecoveryRequest,
    responses((status = 201, body = Recovery)),
)]
async fn request_recovery(
    State(kra): State<Arc<Kra>>,
    caller: Allowed<RecoverKey>,
    Input(body): Input<RecoveryRequest>,
) -> Result<(StatusCode, Json<Recovery>)> {
    Ok((StatusCode::CREATED, Json(kra.request_recovery(&caller, body.key).await?)))
}

/// List recoveries
#[utoipa::path(
    get, path = "/v1/recoveries", tag = "kra", params(Paging),
    responses((status = 200, body = Page<Recovery>)),
)]
async fn list_recoveries(
    State(kra): State<Arc<Kra>>,
    _: Allowed<ListRecoveries>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Recovery>>> {
    kra.recoveries(paging).await.map(Json)
}

/// Get a recovery
#[utoipa::path(
    get, path = "/v1/recoveries/{id}", tag = "kra", params(("id" = String, Path)),
    responses((status = 200, body = Recovery)),
)]
async fn get_recovery(
    State(kra): State<Arc<Kra>>,
    _: Allowed<ListRecoveries>,
    Path(id): Path<String>,
) -> Result<Json<Recovery>> {
    kra.recovery(&id).await.map(Json)
}

/// Add one agent's approval
#[utoipa::path(
    post, path = "/v1/recoveries/{id}/approve", tag = "kra", params(("id" = String, Path)),
    responses((status = 200, body = Recovery)),
)]
async fn approve_recovery(
    State(kra): State<Arc<Kra>>,
    caller: Allowed<RecoverKey>,
    Path(id): Path<String>,
) -> Result<Json<Recovery>> {
    kra.approve(&caller, &id).await.map(Json)
}

/// End a recovery
#[utoipa::path(
    post, path = "/v1/recoveries/{id}/reject", tag = "kra", params(("id" = String, Path)),
    responses((status = 200, body = Recovery)),
)]
async fn reject_recovery(
    State(kra): State<Arc<Kra>>,
    caller: Allowed<RecoverKey>,
    Path(id): Path<String>,
) -> Result<Json<Recovery>> {
    kra.reject(&caller, &id).await.map(Json)
}

/// One of the two.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Retrieval {
    /// An RSA public key in PEM.
    wrap_to: Option<String>,
    pkcs12_password: Option<Secret>,
}

/// Fetch an approved recovery's key, once
#[utoipa::path(
    post, path = "/v1/recoveries/{id}/retrieve", tag = "kra", params(("id" = String, Path)),
    request_body = Retrieval,
    responses((status = 200, body = Recovered)),
)]
async fn retrieve_key(
    State(kra): State<Arc<Kra>>,
    caller: Allowed<DownloadKey>,
    Path(id): Path<String>,
    Input(body): Input<Retrieval>,
) -> Result<Json<Recovered>> {
    let delivery = match (body.wrap_to, body.pkcs12_password) {
        (None, Some(password)) => Delivery::Pkcs12(password),
        (Some(key), None) => {
            let key = PublicKey::read(key.as_bytes());
            Delivery::WrappedTo(
                key.map_err(|why| Code::BadRequest.because(format!("`wrap_to` cannot be used: {why}")))?,
            )
        }
        _ => return Err(Code::BadRequest.because("give `wrap_to` or `pkcs12_password`")),
    };
    kra.retrieve(&caller, &id, delivery).await.map(Json)
}
