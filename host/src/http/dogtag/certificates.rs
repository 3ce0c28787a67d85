//! Getting and revoking certificates.

use axum::routing::{get, post};
use serde_json::{Value, json};

use super::{Progress, search, serial};
use crate::{
    adapters::store::certificates::Status,
    base::{base64, text::variant_name},
    http::prelude::*,
    model::revocation::Reason,
    pki::x509::{certificate::to_pem, received::ReceivedCertificate},
    services::ca::Ca,
};

pub fn routes() -> OpenApiRouter<Arc<Ca>> {
    OpenApiRouter::new()
        .route("/ca/rest/config/cert/signing", get(signing_certificate))
        .route("/ca/rest/certs", get(search::search))
        .route("/ca/rest/certs/search", post(search::search))
        .route("/ca/rest/certs/{id}", get(fetch))
        .route("/ca/rest/agent/certs/{id}", get(fetch))
        .route("/ca/rest/agent/certs/{id}/revoke", post(revoke))
        .route("/ca/rest/agent/certs/{id}/unrevoke", post(unrevoke))
}

/// The nonce is Dogtag's guard against cross-site requests. Kennel has its own, and ignores it.
fn describe(certificate: ReceivedCertificate, chain: &[u8], status: Status) -> Result<Json<Value>> {
    let spelled = |time: Time| time.to_string().replace('T', " ").replace('Z', " +0000");
    Ok(Json(json!({
        "id": format!("0x{}", certificate.serial),
        "IssuerDN": certificate.issuer.to_string(),
        "SubjectDN": certificate.subject.to_string(),
        "Encoded": to_pem(&certificate.der),
        "PKCS7CertChain": base64::encode(chain),
        "Status": variant_name(&status).to_uppercase(),
        "NotBefore": spelled(certificate.not_before.map_err(Error::internal)?),
        "NotAfter": spelled(certificate.not_after.map_err(Error::internal)?),
        "Nonce": 1,
    })))
}

async fn signing_certificate(State(ca): State<Arc<Ca>>) -> Result<Json<Value>> {
    let issuer = ca.default_issuer().await?;
    let certificate = ReceivedCertificate::from_der(&issuer.generation().certificate().der).map_err(Error::internal)?;
    describe(certificate, &issuer.chain_in_pkcs7(None)?, Status::Valid)
}

async fn fetch(State(ca): State<Arc<Ca>>, _: Allowed<ReadCertificate>, Path(id): Path<String>) -> Result<Json<Value>> {
    let (certificate, issued) = ca.whole_certificate(&serial(&id)?).await?;
    let chain = ca.generation(&issued.issuer).await?.chain_in_pkcs7(Some(&issued.der))?;
    describe(certificate, &chain, issued.status(Time::now()))
}

#[derive(Deserialize)]
struct RevokeRequest {
    #[serde(rename = "Reason")]
    reason: Option<String>,
}

async fn revoke(
    State(ca): State<Arc<Ca>>,
    caller: Caller,
    Path(id): Path<String>,
    Input(body): Input<RevokeRequest>,
) -> Result<Json<Value>> {
    let serial = serial(&id)?;
    let name = body.reason.unwrap_or("Unspecified".into()).replace('_', "");
    let issued = if name.eq_ignore_ascii_case("RemoveFromCRL") {
        let right = caller.right::<Release>();
        ca.release(&caller.admit(right).await?, &serial).await?
    } else {
        let reason = Reason::ALL.into_iter().find(|reason| reason.name().eq_ignore_ascii_case(&name));
        let reason = reason.ok_or_else(|| Code::BadRequest.because("that is not a reason for revocation"))?;
        ca.revoke(&caller, &serial, reason, false).await?.certificate
    };
    Ok(Json(Progress::complete(issued.serial).info("revocation")))
}

async fn unrevoke(State(ca): State<Arc<Ca>>, caller: Allowed<Release>, Path(id): Path<String>) -> Result<Json<Value>> {
    Ok(Json(Progress::complete(ca.release(&caller, &serial(&id)?).await?.serial).info("unrevocation")))
}
