//! Getting, searching and revoking certificates.

use std::collections::BTreeMap;

use axum::routing::{get, post};
use serde_json::{Value, json};

use super::{Progress, listed, serial};
use crate::{
    adapters::store::certificates::{Issued, Search, Status},
    base::{base64, text::variant_name},
    http::prelude::*,
    model::{contract::Name, name::fold, revocation::Reason},
    pki::x509::{Certificate, pkcs7},
    services::ca::Ca,
};

/// The fields of a search that name a part of the subject.
const SUBJECT_FIELDS: [(&str, &str); 8] = [
    ("commonName", "CN"),
    ("userID", "UID"),
    ("eMail", "E"),
    ("orgUnit", "OU"),
    ("org", "O"),
    ("locality", "L"),
    ("state", "ST"),
    ("country", "C"),
];
const FURTHEST: usize = 10_000;

pub fn routes() -> OpenApiRouter<Arc<Ca>> {
    OpenApiRouter::new()
        .route(
            "/ca/rest/config/cert/signing",
            get(async |State(ca): State<Arc<Ca>>| describe(&ca, ca.signer.certificate(), Status::Valid)),
        )
        .route("/ca/rest/certs", get(search))
        .route("/ca/rest/certs/search", post(search))
        .route("/ca/rest/certs/{id}", get(fetch))
        .route("/ca/rest/agent/certs/{id}", get(fetch))
        .route("/ca/rest/agent/certs/{id}/revoke", post(revoke))
        .route("/ca/rest/agent/certs/{id}/unrevoke", post(unrevoke))
}

/// The nonce is Dogtag's guard against cross-site requests. Kennel has its own, and ignores it.
fn describe(ca: &Ca, certificate: &Certificate, status: Status) -> Json<Value> {
    let chain = std::iter::once(certificate).chain(ca.signer.chain().iter().filter(|issuer| *issuer != certificate));
    let spelled = |time: Time| time.to_string().replace('T', " ").replace('Z', " +0000");
    Json(json!({
        "id": format!("0x{}", certificate.serial),
        "IssuerDN": certificate.issuer.to_string(),
        "SubjectDN": certificate.subject.to_string(),
        "Encoded": certificate.pem(),
        "PKCS7CertChain": base64::encode(pkcs7::bundle(chain.map(|link| &link.der[..])).unwrap_or_default()),
        "Status": variant_name(&status).to_uppercase(),
        "NotBefore": spelled(certificate.not_before),
        "NotAfter": spelled(certificate.not_after),
        "Nonce": 1,
    }))
}

async fn fetch(State(ca): State<Arc<Ca>>, _: Allowed<ReadCertificate>, Path(id): Path<String>) -> Result<Json<Value>> {
    let issued = ca.certificate(&serial(&id)?).await?;
    Ok(describe(&ca, &Certificate::from_der(&issued.der).map_err(Error::internal)?, issued.status(Time::now())))
}

#[derive(Deserialize)]
struct Window {
    start: Option<usize>,
    size: Option<usize>,
    status: Option<String>,
}

async fn search(
    State(ca): State<Arc<Ca>>,
    caller: Allowed<ListOwnCertificates>,
    Query(window): Query<Window>,
    Input(fields): Input<BTreeMap<String, Value>>,
) -> Result<Json<Value>> {
    let is_on = |name: &str| fields.get(name).is_some_and(|value| *value == true || *value == "true");
    // To ignore a condition would be to give wrong results.
    if let Some(name) = fields.keys().find(|name| {
        name.ends_with("InUse") && is_on(name) && !["subjectInUse", "serialNumberRangeInUse"].contains(&name.as_str())
    }) {
        return Err(Code::NotOffered
            .because(format!("Kennel searches by status, serial number and subject, not by {name:.60}")));
    }
    let text = |name: &str| {
        fields
            .get(name)
            .filter(|value| !value.is_null())
            .map(|value| value.as_str().map_or(value.to_string(), String::from))
    };
    let status = text("status").or(window.status).map(|status| clap::ValueEnum::from_str(&status, true)).transpose();
    let bound = |name| text(name).filter(|_| is_on("serialNumberRangeInUse")).map(|id| serial(&id)).transpose();
    let parts: Vec<_> = SUBJECT_FIELDS
        .iter()
        .filter(|_| is_on("subjectInUse"))
        .filter_map(|(field, kind)| Some((*kind, text(field)?)))
        .collect();
    let search = Search {
        status: status.map_err(|_| Code::BadRequest.because("`status` is VALID, REVOKED or EXPIRED"))?,
        serials: (bound("serialFrom")?, bound("serialTo")?),
        more_of_subject: parts
            .iter()
            .map(|(kind, value)| Name::single(kind, value).to_string()[kind.len() + 1..].into())
            .collect(),
        ..Search::default()
    };
    let fits = |subject: &Name| {
        let is_like = |own: &str, sought: &str| {
            if is_on("matchExactly") { fold(own) == fold(sought) } else { fold(own).contains(&fold(sought)) }
        };
        parts.iter().all(|(kind, sought)| subject.values(kind).any(|own| is_like(own, sought)))
    };
    let (start, size, mut found, mut before) = (window.start.unwrap_or(0), window.size.unwrap_or(20), Vec::new(), None);
    if start.saturating_add(size) > FURTHEST {
        return Err(Code::BadRequest
            .because(format!("`start` and `size` reach at most {FURTHEST} entries; /v1/certificates goes further")));
    }
    while found.len() < start + size {
        let page = ca.search(&caller, search.clone(), false, Paging { before, limit: Some(limits::PAGE) }).await?;
        let read = |issued: Issued| Some((Certificate::from_der(&issued.der).ok()?, issued));
        found.extend(page.items.into_iter().filter_map(read).filter(|(certificate, _)| fits(&certificate.subject)));
        let Some(next) = page.next else { break };
        before = Some(next);
    }
    let summary = |(certificate, issued): (Certificate, Issued)| {
        json!({
            "id": format!("0x{}", issued.serial),
            "SubjectDN": issued.subject,
            "IssuerDN": certificate.issuer.to_string(),
            "Status": variant_name(&issued.status(Time::now())).to_uppercase(),
            "NotValidBefore": certificate.not_before.0 * 1000,
            "NotValidAfter": certificate.not_after.0 * 1000,
            "IssuedOn": issued.issued_at.0 * 1000,
            "IssuedBy": issued.owner.user,
        })
    };
    let (total, mut page) = (found.len(), listed(found.into_iter().skip(start).take(size).map(summary)));
    page["total"] = total.into();
    Ok(page)
}

#[derive(Deserialize)]
struct Revoking {
    #[serde(rename = "Reason")]
    reason: Option<String>,
}

async fn revoke(
    State(ca): State<Arc<Ca>>,
    caller: Caller,
    Path(id): Path<String>,
    Input(body): Input<Revoking>,
) -> Result<Json<Value>> {
    let (serial, reason) = (serial(&id)?, body.reason.unwrap_or("Unspecified".into()).replace('_', ""));
    let issued = match <Reason as clap::ValueEnum>::from_str(&reason, true) {
        Ok(reason) => ca.revoke(&caller, &serial, reason, false).await?.certificate,
        Err(_) if reason.eq_ignore_ascii_case("RemoveFromCRL") => {
            caller.require(Release::right(crate::app::config::Subsystem::Ca)).await?;
            ca.release(&caller, &serial).await?
        }
        Err(_) => return Err(Code::BadRequest.because("that is not a reason for revocation")),
    };
    Ok(Json(Progress::complete(issued.serial).info("revocation")))
}

async fn unrevoke(State(ca): State<Arc<Ca>>, caller: Allowed<Release>, Path(id): Path<String>) -> Result<Json<Value>> {
    Ok(Json(Progress::complete(ca.release(&caller, &serial(&id)?).await?.serial).info("unrevocation")))
}
