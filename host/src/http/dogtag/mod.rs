//! The routes that Dogtag's clients call, as adapters over the same pipeline, ACLs and audit.

mod account;
mod authorities;
mod certificates;
mod enrollment;
mod legacy;
mod search;

use axum::{
    extract::Request,
    middleware::{Next, from_fn},
    routing::{any, get},
};
use num_bigint::BigUint;
use serde_json::{Value, json};

use super::prelude::*;
use crate::{
    base::text,
    model::serial::Serial,
    services::{
        accounts::Accounts,
        ca::{Ca, requests::Status},
    },
};

pub fn routes(ca: Arc<Ca>, accounts: Arc<Accounts>) -> OpenApiRouter {
    let rest = OpenApiRouter::new()
        .route("/pki/rest/info", get(async || Json(json!({ "Name": "Kennel", "Version": "11.2.1" }))))
        .merge(account::routes().with_state(accounts))
        .merge(certificates::routes().merge(authorities::routes()))
        .merge(enrollment::routes());
    rest.layer(from_fn(as_dogtag_exception)).merge(legacy::routes()).with_state(ca)
}

/// For every service: what Dogtag has under these paths, and Kennel lacks.
pub fn others() -> OpenApiRouter {
    let mut router = OpenApiRouter::new();
    for root in ["/ca", "/pki", "/kra", "/ocsp/rest", "/ocsp/agent", "/ocsp/admin"] {
        router = router.route(&format!("{root}/{{*rest}}"), any(not_offered));
    }
    router.layer(from_fn(as_dogtag_exception))
}

async fn not_offered(request: Request) -> Response {
    let path = text::shortened(request.uri().path(), 200);
    let detail = format!("Kennel does not offer Dogtag's {path}; its own API is described at /openapi.json");
    // A newer client falls back to /pki/rest only after a 404.
    if path == "/pki/v2/info" {
        return Code::NotFound.because(detail).into_response();
    }
    let error = Code::NotOffered.because(detail);
    if path.starts_with("/ca/ee/") || path.starts_with("/ca/agent/") {
        return legacy::failure(&error);
    }
    error.into_response()
}

/// The Python client raises only the classes that it knows, and returns None for any other.
async fn as_dogtag_exception(request: Request, next: Next) -> Response {
    let is_about_certificate = request.uri().path().contains("/certs/");
    let response = next.run(request).await;
    let Some(error) = response.extensions().get::<Error>().cloned() else { return response };
    let class = match error.code().status() {
        400 => "base.BadRequestException",
        403 => "base.ForbiddenException",
        404 if is_about_certificate => "cert.CertNotFoundException",
        404 => "base.ResourceNotFoundException",
        409 => "base.ConflictingOperationException",
        _ => "base.PKIException",
    };
    let body = json!({
        "ClassName": format!("com.netscape.certsrv.{class}"),
        "Code": error.code().status(),
        "Message": error.to_string(),
        "Attributes": { "Attribute": [] },
    });
    let (mut parts, _) = response.into_parts();
    parts.headers.remove(header::CONTENT_TYPE);
    parts.headers.remove(header::CONTENT_LENGTH);
    (parts, Json(body)).into_response()
}

/// Ids come in decimal, or in hexadecimal after `0x`.
fn number(id: &str) -> Result<BigUint> {
    let (digits, radix) = match id.strip_prefix("0x") {
        Some(digits) => (digits, 16),
        None => (id, 10),
    };
    if digits.len() <= 80
        && let Some(number) = BigUint::parse_bytes(digits.as_bytes(), radix)
    {
        return Ok(number);
    }
    Err(Code::BadRequest.because("an id is a decimal number, or hexadecimal after 0x"))
}

fn serial(id: &str) -> Result<Serial> {
    Ok(Serial::new(&number(id)?.to_bytes_be()))
}

fn decimal(serial: &Serial) -> String {
    BigUint::from_bytes_be(serial.bytes()).to_string()
}

fn listed(entries: impl IntoIterator<Item = Value>) -> Json<Value> {
    let entries: Vec<_> = entries.into_iter().collect();
    Json(json!({ "total": entries.len(), "entries": entries }))
}

/// What became of a request. One that was granted at once has its certificate's serial number as its id.
struct Progress {
    id: String,
    status: Status,
    serial: Option<Serial>,
}

impl Progress {
    fn complete(serial: Serial) -> Self {
        Self { id: decimal(&serial), status: Status::Complete, serial: Some(serial) }
    }

    fn of(request: &crate::services::ca::requests::Request) -> Self {
        Self { id: request.id.clone(), status: request.status, serial: request.serial.clone() }
    }

    /// Clients poll with no login. An id cannot be guessed, so knowing it is the right to ask.
    async fn find(ca: &Ca, id: &str) -> Result<Self> {
        match ca.find_request(&number(id)?.to_string()).await {
            Err(missing) if missing.code() == Code::NotFound => {
                ca.certificate(&serial(id)?).await.map(|issued| Self::complete(issued.serial)).or(Err(missing))
            }
            found => found.map(|request| Self::of(&request)),
        }
    }

    /// The client takes ids from the ends of the URLs.
    fn info(&self, kind: &str) -> Value {
        let certificate = self.serial.as_ref().map(|serial| format!("0x{serial}"));
        json!({
            "requestID": number(&self.id).map(|id| format!("{id:#x}")).ok(),
            "requestType": kind,
            "requestStatus": self.status.name(),
            "requestURL": format!("/ca/rest/certrequests/{}", self.id),
            "certURL": certificate.as_ref().map(|id| format!("/ca/rest/certs/{id}")),
            "certId": certificate,
            "certRequestType": "pkcs10",
            "operationResult": "success",
        })
    }
}
