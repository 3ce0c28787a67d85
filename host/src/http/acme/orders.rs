//! The routes for orders, authorizations and challenges (RFC 8555, 7.4 and 7.5).

use axum::response::AppendHeaders;
use serde::de::IgnoredAny;

use super::{
    envelope::{parse, parse_unless_empty},
    objects::{AuthorizationObject, ChallengeObject, OrderObject, Status},
    urls::{Urls, link},
};
use crate::{
    adapters::challenges::ChallengeType,
    base::base64,
    http::prelude::*,
    pki::x509::identifier::Identifier,
    services::acme::{
        Acme, NewOrder,
        error::AcmeError,
        message::FromAccount,
        order::{Order, OrderStatus},
    },
};

/// In seconds.
const POLL_CHALLENGE_AFTER: &str = "1";
const POLL_AGENT_AFTER: &str = "5";

#[derive(Deserialize)]
pub struct OrderPath {
    id: String,
}

#[derive(Deserialize)]
pub struct AuthorizationPath {
    id: String,
    index: usize,
}

#[derive(Deserialize)]
pub struct ChallengePath {
    id: String,
    index: usize,
    kind: ChallengeType,
}

/// RFC 8555 has `Location` only on a new order, but clients need it on each.
fn reply(status: StatusCode, order: &Order, urls: &Urls) -> Response {
    let object = OrderObject::new(order, urls);
    let retry = (object.status == OrderStatus::Processing).then_some((header::RETRY_AFTER, POLL_AGENT_AFTER));
    (status, [(header::LOCATION, urls.order(&order.id))], AppendHeaders(retry), Json(object)).into_response()
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct NewOrderPayload {
    identifiers: Vec<AskedIdentifier>,
    not_before: Option<String>,
    not_after: Option<String>,
    replaces: Option<String>,
}

#[derive(Deserialize)]
struct AskedIdentifier {
    #[serde(rename = "type")]
    kind: String,
    value: String,
}

pub async fn new_order(State(acme): State<Arc<Acme>>, urls: Urls, request: FromAccount) -> Result<Response> {
    let payload: NewOrderPayload = parse(&request.payload)?;
    if payload.not_before.iter().chain(&payload.not_after).any(|time| !time.is_empty()) {
        return Err(AcmeError::ValidityAsked.into());
    }
    let identifiers = payload.identifiers.iter().map(|asked| Identifier::parse(&asked.kind, &asked.value));
    let identifiers = identifiers.collect::<Result<_, _>>().map_err(AcmeError::BadIdentifier)?;
    let order = acme.new_order(&request, NewOrder { identifiers, replaces: payload.replaces }).await?;
    Ok(reply(StatusCode::CREATED, &order, &urls))
}

pub async fn order(
    State(acme): State<Arc<Acme>>,
    urls: Urls,
    Path(path): Path<OrderPath>,
    request: FromAccount,
) -> Result<Response> {
    Ok(reply(StatusCode::OK, &acme.poll_order(&request, &path.id).await?, &urls))
}

#[derive(Deserialize)]
struct FinalizePayload {
    csr: String,
}

pub async fn finalize(
    State(acme): State<Arc<Acme>>,
    urls: Urls,
    Path(path): Path<OrderPath>,
    request: FromAccount,
) -> Result<Response> {
    let payload: FinalizePayload = parse(&request.payload)?;
    let csr = base64::decode_url(&payload.csr).map_err(|_| Code::BadCsr.because("`csr` is not DER in base64url"))?;
    Ok(reply(StatusCode::OK, &acme.finalize(&request, &path.id, &csr).await?, &urls))
}

#[derive(Default, Deserialize)]
struct AuthorizationUpdate {
    status: Option<String>,
}

pub async fn authorization(
    State(acme): State<Arc<Acme>>,
    urls: Urls,
    Path(AuthorizationPath { id, index }): Path<AuthorizationPath>,
    request: FromAccount,
) -> Result<Response> {
    let update: AuthorizationUpdate = parse_unless_empty(&request.payload)?.unwrap_or_default();
    let order = match update.status.as_deref() {
        Some("deactivated") => acme.deactivate_authorization(&request, &id, index).await?,
        Some(_) => return Err(AcmeError::BadPayload("`status` can only be `deactivated`".into()).into()),
        None => acme.poll_order(&request, &id).await?,
    };
    let object = AuthorizationObject::new(&order, index, order.authorization(index)?, &urls);
    let retry = (object.status == Status::Pending).then_some((header::RETRY_AFTER, POLL_CHALLENGE_AFTER));
    Ok(([(header::LOCATION, urls.authorization(&id, index))], AppendHeaders(retry), Json(object)).into_response())
}

/// Any JSON object starts it. Older clients put the key authorization there.
pub async fn challenge(
    State(acme): State<Arc<Acme>>,
    urls: Urls,
    Path(ChallengePath { id, index, kind }): Path<ChallengePath>,
    request: FromAccount,
) -> Result<Response> {
    let order = match parse_unless_empty::<IgnoredAny>(&request.payload)? {
        Some(_) => acme.start_challenge(&request, &id, index, kind).await?,
        None => acme.poll_order(&request, &id).await?,
    };
    let url = urls.challenge(&id, index, kind);
    let object = ChallengeObject::new(order.authorization(index)?, kind, url.clone());
    let retry = (object.status == Status::Processing).then_some((header::RETRY_AFTER, POLL_CHALLENGE_AFTER));
    let headers = [(header::LOCATION, url), link(&urls.authorization(&id, index), "up")];
    Ok((headers, AppendHeaders(retry), Json(object)).into_response())
}
