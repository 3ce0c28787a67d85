//! Enrolment over Secure Transport (RFC 7030). The label is the profile.

use axum::routing::{get, post};

use super::prelude::*;
use crate::{
    base::base64,
    engine::caller::{NoProof, Proof},
    engine::policy::Inputs,
    pki::x509::pkcs7,
    services::ca::{Applicant, Application, Ca, Enrolled, OnRepeat},
};

const CERTS_ONLY: &str = "application/pkcs7-mime; smime-type=certs-only";

pub fn routes() -> OpenApiRouter<Arc<Ca>> {
    let mut router = OpenApiRouter::new();
    for base in ["/.well-known/est", "/.well-known/est/{label}"] {
        router = router
            .route(&format!("{base}/cacerts"), get(cacerts))
            .route(&format!("{base}/csrattrs"), get(csrattrs))
            .route(&format!("{base}/simpleenroll"), post(simpleenroll))
            .route(&format!("{base}/simplereenroll"), post(simplereenroll));
    }
    router
}

#[derive(Deserialize)]
struct Label {
    label: Option<String>,
}

fn in_base64(media_type: &'static str, der: &[u8]) -> Response {
    let mut lines = String::new();
    base64::append_lines(der, &mut lines);
    ([("content-type", media_type), ("content-transfer-encoding", "base64")], lines).into_response()
}

fn reply(enrolled: Enrolled) -> Result<Response> {
    match enrolled {
        Enrolled::Issued(issued, _) => {
            Ok(in_base64(CERTS_ONLY, &pkcs7::bundle([&issued.der[..]]).map_err(Error::internal)?))
        }
        Enrolled::Pending(request) => {
            let text = format!("Request {} waits for an agent.\n", request.id);
            Ok((StatusCode::ACCEPTED, [(header::RETRY_AFTER, "60")], text).into_response())
        }
    }
}

async fn cacerts(State(ca): State<Arc<Ca>>, Path(Label { label }): Path<Label>) -> Result<Response> {
    // A client fetches these before it can be told anything, so a profile that is not there is no error here.
    let issuer = match ca.issuer_of_profile(ca.est_profile(label.as_deref())).await {
        Ok(issuer) => issuer,
        Err(_) => ca.default_issuer().await?,
    };
    Ok(in_base64(CERTS_ONLY, &issuer.all_around_in_pkcs7()?))
}

async fn csrattrs(State(ca): State<Arc<Ca>>, Path(Label { label }): Path<Label>) -> Result<Response> {
    Ok(match ca.csr_attributes(ca.est_profile(label.as_deref())).await? {
        Some(attributes) => in_base64("application/csrattrs", &attributes),
        None => StatusCode::NO_CONTENT.into_response(),
    })
}

async fn simpleenroll(
    State(ca): State<Arc<Ca>>,
    Path(Label { label }): Path<Label>,
    client: Client,
    offered: OfferedProof,
    Raw(csr): Raw,
) -> Result<Response> {
    let applicant = Applicant::Proof(Some(offered.require()?));
    ca.check_channel_binding(&csr, client.channel_binding.as_deref())?;
    let application = Application { profile: ca.est_profile(label.as_deref()), csr: &csr, inputs: Inputs::default() };
    reply(ca.enroll(application, applicant, client.address, OnRepeat::Poll).await?)
}

async fn simplereenroll(
    State(ca): State<Arc<Ca>>,
    Path(Label { label }): Path<Label>,
    client: Client,
    offered: Result<OfferedProof>,
    Raw(csr): Raw,
) -> Result<Response> {
    // A client that presents its certificate needs no header, so one that cannot be read does not stop it.
    let login =
        offered.ok().and_then(|OfferedProof(proof)| proof).filter(|proof| !matches!(proof, Proof::Certificate(_)));
    let presented = client.certificate.as_deref();
    if presented.is_none() && login.is_none() {
        return Err(NoProof.into());
    }
    ca.check_channel_binding(&csr, client.channel_binding.as_deref())?;
    reply(ca.reenroll(ca.est_profile(label.as_deref()), &csr, presented, login, client.address).await?)
}
