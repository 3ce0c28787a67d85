//! Enrolling, renewing, finding and revoking.

use super::requests::RequestInfo;
use crate::{
    adapters::store::{
        certificates::{Issued, Status},
        search::Search,
    },
    engine::{auth::Credentials, policy::Inputs},
    http::prelude::*,
    model::{
        issuer::GenerationId,
        revocation::{Reason, Revocation},
        serial::{PastedSerial, Serial},
    },
    pki::x509::{certificate::to_pem, left_out::LeftOut},
    services::ca::{Applicant, Application, Ca, Enrolled, OnRepeat, ProfileInfo, Revoked},
};

pub fn routes() -> OpenApiRouter<Arc<Ca>> {
    OpenApiRouter::new()
        .routes(routes!(list_profiles))
        .routes(routes!(enroll))
        .routes(routes!(renew))
        .routes(routes!(search_certificates))
        .routes(routes!(get_certificate))
        .routes(routes!(revoke))
        .routes(routes!(release))
}

/// List the profiles, each with the form that its authenticator needs
#[utoipa::path(
    get, path = "/v1/profiles", tag = "certificates", security(()),
    responses((status = 200, body = Vec<ProfileInfo>)),
)]
async fn list_profiles(State(ca): State<Arc<Ca>>) -> Result<Json<Vec<ProfileInfo>>> {
    ca.profiles().await.map(Json)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Enrollment {
    profile: String,
    /// PEM, or base64 of DER.
    csr: String,
    /// Not needed with a token, HTTP Basic or a client certificate.
    credentials: Option<Credentials>,
    /// For the fields that the profile lists under `inputs`.
    inputs: Option<Inputs>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct NewCertificate {
    pub serial: Serial,
    pub subject: String,
    /// PEM.
    pub certificate: String,
    /// One path from the key that signed it to a root, in PEM.
    pub chain: String,
    /// The generation that signed it.
    #[serde(default = "GenerationId::original")]
    pub issuer: GenerationId,
    pub revision: String,
    /// What the CSR asked for, and the certificate does not have.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub left_out: Vec<LeftOut>,
}

async fn reply(ca: &Ca, enrolled: Enrolled) -> Result<Response> {
    let response = match enrolled {
        Enrolled::Issued(issued, left_out) => {
            let Issued { serial, subject, revision, der, issuer, .. } = *issued;
            let location = [(header::LOCATION, format!("/v1/certificates/{serial}"))];
            let new = NewCertificate {
                serial,
                subject,
                certificate: to_pem(&der),
                chain: ca.generation(&issuer).await?.chain_pem(),
                issuer,
                revision,
                left_out,
            };
            (StatusCode::CREATED, location, Json(new)).into_response()
        }
        Enrolled::Pending(request) => {
            let location = [(header::LOCATION, format!("/v1/requests/{}", request.id))];
            (StatusCode::ACCEPTED, location, Json(RequestInfo::from(*request))).into_response()
        }
    };
    Ok(response)
}

/// Get a certificate
#[utoipa::path(
    post, path = "/v1/enroll", tag = "certificates", request_body = Enrollment,
    security((), ("basic" = []), ("token" = [])),
    responses(
        (status = 201, body = NewCertificate),
        (status = 202, description = "It waits for an agent", body = RequestInfo),
    ),
)]
async fn enroll(
    State(ca): State<Arc<Ca>>,
    client: Client,
    offered: OfferedProof,
    Input(body): Input<Enrollment>,
) -> Result<Response> {
    let applicant = match body.credentials {
        Some(credentials) => Applicant::Credentials(credentials),
        None => Applicant::Proof(offered.0),
    };
    let inputs = body.inputs.unwrap_or_default();
    let application = Application { profile: &body.profile, csr: body.csr.as_bytes(), inputs };
    let enrolled = ca.enroll(application, applicant, client.address, OnRepeat::NewRequest).await?;
    reply(&ca, enrolled).await
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Renewal {
    /// For a new key. Without it, the old key is certified again.
    pub csr: Option<String>,
    /// If the same renewal has been queued for an agent before, give what became of that, and queue no other.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub poll: bool,
}

/// Renew the TLS client certificate that this is sent with
#[utoipa::path(
    post, path = "/v1/renew", tag = "certificates", request_body = Renewal, security(()),
    responses(
        (status = 201, body = NewCertificate),
        (status = 202, description = "It waits for an agent", body = RequestInfo),
    ),
)]
async fn renew(State(ca): State<Arc<Ca>>, client: Client, Input(body): Input<Renewal>) -> Result<Response> {
    let csr = body.csr.as_ref().map(String::as_bytes);
    let repeats = if body.poll { OnRepeat::Poll } else { OnRepeat::NewRequest };
    let enrolled = ca.renew(client.certificate.as_deref(), csr, client.address, repeats).await?;
    reply(&ca, enrolled).await
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct CertificateInfo {
    pub serial: Serial,
    pub status: Status,
    pub subject: String,
    /// Empty where no owner is known. The server's own have no `profile` or `revision` either.
    pub user: String,
    pub profile: String,
    pub revision: String,
    /// The generation that signed it.
    #[serde(default = "GenerationId::original")]
    pub issuer: GenerationId,
    pub issued_at: Time,
    pub not_after: Time,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub revocation: Option<Revocation>,
    /// The certificate that this one renews.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub renewed_from: Option<Serial>,
    /// PEM. Empty if an import brought only its revocation.
    pub certificate: String,
}

impl From<Issued> for CertificateInfo {
    fn from(issued: Issued) -> Self {
        let status = issued.status(Time::now());
        let Issued {
            serial,
            subject,
            profile,
            revision,
            owner,
            issued_at,
            not_after,
            revocation,
            der,
            lineage,
            issuer,
            ..
        } = issued;
        Self {
            serial,
            status,
            subject,
            user: owner.user,
            profile,
            revision,
            issued_at,
            not_after,
            revocation,
            renewed_from: lineage.renews,
            issuer,
            certificate: if der.is_empty() { String::new() } else { to_pem(&der) },
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct OwnerFilter {
    /// Only the caller's own.
    #[serde(default)]
    pub mine: bool,
}

/// Search certificates: all of them for an agent, and for anyone else their own
#[utoipa::path(
    get, path = "/v1/certificates", tag = "certificates", params(Search, OwnerFilter, Paging),
    responses((status = 200, body = Page<CertificateInfo>)),
)]
async fn search_certificates(
    State(ca): State<Arc<Ca>>,
    caller: Allowed<ListOwnCertificates>,
    Query(search): Query<Search>,
    Query(owner): Query<OwnerFilter>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<CertificateInfo>>> {
    Ok(Json(ca.search(&caller, search, owner.mine, paging).await?.map(Into::into)))
}

/// Get a certificate and its status
#[utoipa::path(
    get, path = "/v1/certificates/{serial}", tag = "certificates", params(("serial" = Serial, Path)),
    responses((status = 200, body = CertificateInfo)),
)]
async fn get_certificate(
    State(ca): State<Arc<Ca>>,
    _: Allowed<ReadCertificate>,
    Path(PastedSerial(serial)): Path<PastedSerial>,
) -> Result<Json<CertificateInfo>> {
    Ok(Json(ca.certificate(&serial).await?.into()))
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Revoking)]
pub struct RevokeRequest {
    #[serde(default)]
    pub reason: Reason,
    /// For a compromise: also revokes the descendants.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub with_descendants: bool,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct RevocationInfo {
    #[serde(flatten)]
    pub certificate: CertificateInfo,
    /// For a compromise: the unexpired certificates that the key's holder could also have. They are those for the
    /// same key, renewals, those requested on a login with it, and so on from each. An owner is shown only their own.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub descendants: Vec<CertificateInfo>,
    /// There may be more than the thousand that one call takes.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub more_descendants: bool,
}

impl From<Revoked> for RevocationInfo {
    fn from(revoked: Revoked) -> Self {
        Self {
            certificate: revoked.certificate.into(),
            descendants: revoked.descendants.into_iter().map(Into::into).collect(),
            more_descendants: revoked.has_more_descendants,
        }
    }
}

/// Revoke a certificate, or with `certificateHold` suspend it
#[utoipa::path(
    post, path = "/v1/certificates/{serial}/revoke", tag = "certificates", params(("serial" = Serial, Path)),
    request_body = RevokeRequest,
    responses((status = 200, body = RevocationInfo)),
)]
async fn revoke(
    State(ca): State<Arc<Ca>>,
    caller: Caller,
    Path(PastedSerial(serial)): Path<PastedSerial>,
    Input(body): Input<RevokeRequest>,
) -> Result<Json<RevocationInfo>> {
    Ok(Json(ca.revoke(&caller, &serial, body.reason, body.with_descendants).await?.into()))
}

/// Lift a hold
#[utoipa::path(
    post, path = "/v1/certificates/{serial}/release", tag = "certificates", params(("serial" = Serial, Path)),
    responses((status = 200, body = CertificateInfo)),
)]
async fn release(
    State(ca): State<Arc<Ca>>,
    caller: Allowed<Release>,
    Path(PastedSerial(serial)): Path<PastedSerial>,
) -> Result<Json<CertificateInfo>> {
    Ok(Json(ca.release(&caller, &serial).await?.into()))
}
