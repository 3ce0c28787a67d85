//! The issuers, as Dogtag's lightweight CAs. They can be read and chosen here, and only the operator changes them.

use axum::{http::HeaderMap, routing::get};
use serde_json::{Value, json};

use crate::{
    engine::issuers::State as GenerationState,
    http::prelude::*,
    model::{
        contract::Name,
        issuer::{IssuerName, IssuerOrGeneration},
    },
    pki::x509::pem,
    services::ca::{Ca, issuers::Found},
};

pub fn routes() -> OpenApiRouter<Arc<Ca>> {
    OpenApiRouter::new()
        .route("/ca/rest/authorities", get(list))
        .route("/ca/rest/authorities/{id}", get(show))
        .route("/ca/rest/authorities/{id}/cert", get(certificate))
        .route("/ca/rest/authorities/{id}/chain", get(chain))
}

async fn find(ca: &Ca, id: &str) -> Result<Found> {
    if id == "host-authority" {
        return ca.default_issuer().await;
    }
    ca.issuer(&id.parse().map_err(|why| Code::NotFound.because(why))?).await
}

fn describe(found: &Found) -> Value {
    let info = found.info();
    json!({
        "id": info.name,
        "isHostAuthority": info.name == IssuerName::default(),
        "parentID": info.parent.map(|parent| parent.issuer),
        "dn": info.subject,
        "issuerDN": found.generation().certificate().issuer.to_string(),
        "description": info.id,
        "enabled": info.state == GenerationState::Active,
        "ready": !info.offline,
    })
}

async fn list(State(ca): State<Arc<Ca>>) -> Json<Value> {
    let mut authorities = Vec::new();
    for name in ca.catalog().names() {
        // One that has yet to start is not listed.
        if let Ok(found) = ca.issuer(&IssuerOrGeneration::Issuer(name.clone())).await {
            authorities.push(describe(&found));
        }
    }
    Json(authorities.into())
}

async fn show(State(ca): State<Arc<Ca>>, Path(id): Path<String>) -> Result<Json<Value>> {
    Ok(Json(describe(&find(&ca, &id).await?)))
}

fn as_accepted(headers: &HeaderMap, der: Vec<u8>, media_type: &'static str, label: &str) -> Response {
    const PEM: &str = "application/x-pem-file";
    if headers.get(header::ACCEPT).is_some_and(|accepted| accepted == PEM) {
        return ([(header::CONTENT_TYPE, PEM)], pem::encode(label, &der)).into_response();
    }
    ([(header::CONTENT_TYPE, media_type)], der).into_response()
}

async fn certificate(State(ca): State<Arc<Ca>>, Path(id): Path<String>, headers: HeaderMap) -> Result<Response> {
    let der = find(&ca, &id).await?.generation().certificate().der.clone();
    Ok(as_accepted(&headers, der, "application/pkix-cert", "CERTIFICATE"))
}

async fn chain(State(ca): State<Arc<Ca>>, Path(id): Path<String>, headers: HeaderMap) -> Result<Response> {
    Ok(as_accepted(&headers, find(&ca, &id).await?.chain_in_pkcs7(None)?, "application/pkcs7-mime", "PKCS7"))
}

/// The authority that a client asks to have its certificate from.
#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct ChosenAuthority {
    issuer_id: Option<String>,
    issuer_dn: Option<String>,
}

impl ChosenAuthority {
    /// The profile decides the issuer. A client that has chosen another must not get a certificate unawares.
    pub async fn require_for(&self, ca: &Ca, profile: &str) -> Result<()> {
        if self.issuer_id.is_none() && self.issuer_dn.is_none() {
            return Ok(());
        }
        let name = ca.issuer_of_profile(profile).await?.id.issuer;
        let mut is_same = true;
        if let Some(id) = &self.issuer_id {
            is_same &= find(ca, id).await?.id.issuer == name;
        }
        if let Some(dn) = &self.issuer_dn {
            let dn = Name::parse(dn).map_err(|why| Code::BadRequest.because(why))?.folded();
            is_same &= ca.catalog().generations_of(&name).any(|it| it.certificate().subject.folded() == dn);
        }
        if !is_same {
            return Err(Code::BadRequest.because(format!("that profile's certificates come from the issuer `{name}`")));
        }
        Ok(())
    }
}
