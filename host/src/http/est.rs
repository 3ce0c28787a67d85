//! Enrolment over Secure Transport (RFC 7030). The label is the profile.

use axum::routing::{get, post};

use super::prelude::*;
use crate::{
    base::base64,
    http::rest::certificates::presented,
    pki::x509::{csr_attributes, pkcs7},
    services::ca::{Applicant, Ca, Enrolled, Repeats},
};

const CERTS_ONLY: &str = "application/pkcs7-mime; smime-type=certs-only";

pub fn routes() -> OpenApiRouter<Arc<Ca>> {
    ["/.well-known/est", "/.well-known/est/{label}"].into_iter().fold(OpenApiRouter::new(), |router, base| {
        router
            .route(&format!("{base}/cacerts"), get(cacerts))
            .route(&format!("{base}/csrattrs"), get(csrattrs))
            .route(&format!("{base}/simpleenroll"), post(simpleenroll))
            .route(&format!("{base}/simplereenroll"), post(simplereenroll))
    })
}

#[derive(Deserialize)]
struct Label {
    label: Option<String>,
}

impl Label {
    fn profile<'a>(&'a self, ca: &'a Ca) -> &'a str {
        self.label.as_ref().unwrap_or(&ca.settings.est_profile)
    }
}

fn in_base64(media_type: &'static str, der: &[u8]) -> Response {
    let lines: String = der.chunks(48).map(|line| base64::encode(line) + "\n").collect();
    ([("content-type", media_type), ("content-transfer-encoding", "base64")], lines).into_response()
}

fn reply(enrolled: Enrolled) -> Response {
    match enrolled {
        Enrolled::Issued(issued) => in_base64(CERTS_ONLY, &pkcs7::bundle([&issued.der[..]]).unwrap_or_default()),
        Enrolled::Pending(request) => (
            StatusCode::ACCEPTED,
            [(header::RETRY_AFTER, "60")],
            format!("Request {} waits for an agent.\n", request.id),
        )
            .into_response(),
    }
}

async fn cacerts(State(ca): State<Arc<Ca>>) -> Response {
    in_base64(
        CERTS_ONLY,
        &pkcs7::bundle(ca.signer.chain().iter().map(|certificate| &certificate.der[..])).unwrap_or_default(),
    )
}

/// Names the first of the profile's key types, if it limits them.
async fn csrattrs(State(ca): State<Arc<Ca>>, Path(label): Path<Label>) -> Result<Response> {
    let revision = ca.node.policies.current().await?;
    let Some(key_type) = revision.profile(label.profile(&ca))?.limits.key_types.iter().flatten().next() else {
        return Ok(StatusCode::NO_CONTENT.into_response());
    };
    Ok(in_base64("application/csrattrs", &csr_attributes::asking_for(key_type.kind()).map_err(Error::internal)?))
}

async fn simpleenroll(
    State(ca): State<Arc<Ca>>,
    Path(label): Path<Label>,
    client: Client,
    offered: Offered,
    Raw(csr): Raw,
) -> Result<Response> {
    let applicant = Applicant::Proof(offered.require()?);
    ca.enroll(label.profile(&ca), Ca::read_csr(&csr)?, applicant, client.address, Repeats::Poll).await.map(reply)
}

async fn simplereenroll(State(ca): State<Arc<Ca>>, client: Client, Raw(csr): Raw) -> Result<Response> {
    ca.renew(presented(&client)?, Some(Ca::read_csr(&csr)?), client.address, Repeats::Poll).await.map(reply)
}
