//! What all of ACME's requests and replies share: the JWS on the way in, and the nonce and problems on the way out.

use axum::{
    extract::{FromRequest, FromRequestParts, Request},
    http::{HeaderValue, Method},
    middleware::Next,
    response::AppendHeaders,
};
use serde::de::DeserializeOwned;

use super::{
    objects::ProblemObject,
    urls::{Origin, Urls, link},
};
use crate::{
    base::text,
    http::{prelude::*, problem},
    services::acme::{
        Acme,
        error::AcmeError,
        message::{FromAccount, Posted},
        problem::Problem,
    },
};

const JOSE: &str = "application/jose+json";

impl FromRequest<Arc<Acme>> for Posted {
    type Rejection = Error;

    async fn from_request(request: Request, acme: &Arc<Acme>) -> Result<Self> {
        let (mut parts, body) = request.into_parts();
        let Urls { origin, profile } = Urls::from_request_parts(&mut parts, acme).await?;
        let address = Client::from_request_parts(&mut parts, acme).await?.address;
        let url = origin.join(parts.uri.path_and_query().map_or("", |it| it.as_str()));

        let media_type = parts.headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
        let media_type = media_type.and_then(|value| value.split(';').next()).unwrap_or_default();
        if !media_type.trim().eq_ignore_ascii_case(JOSE) {
            return Err(AcmeError::WrongMediaType.into());
        }
        let Raw::<{ limits::ACME_REQUEST.0 }>(body) = Raw::from_request(Request::from_parts(parts, body), acme).await?;
        Ok(Self { profile, url, address, body })
    }
}

impl FromRequest<Arc<Acme>> for FromAccount {
    type Rejection = Error;

    async fn from_request(request: Request, acme: &Arc<Acme>) -> Result<Self> {
        let posted = Posted::from_request(request, acme).await?;
        Ok(acme.verify(posted).await?.into_account()?)
    }
}

/// Members that are not known are ignored, as RFC 8555 asks.
pub fn parse<T: DeserializeOwned>(payload: &[u8]) -> Result<T, AcmeError> {
    if !payload.trim_ascii_start().starts_with(b"{") {
        return Err(AcmeError::BadPayload("it is not a JSON object".into()));
    }
    serde_json::from_slice(payload).map_err(|error| AcmeError::BadPayload(text::shortened(&error.to_string(), 300)))
}

/// `None` for a POST-as-GET, whose payload is empty.
pub fn parse_unless_empty<T: DeserializeOwned>(payload: &[u8]) -> Result<Option<T>, AcmeError> {
    if payload.is_empty() { Ok(None) } else { parse(payload).map(Some) }
}

/// It lies outside admission, so that what is turned away there is also told so in ACME's terms.
pub async fn around(State(acme): State<Arc<Acme>>, request: Request, next: Next) -> Response {
    let path = request.uri().path();
    let Some(client) = request.extensions().get::<Client>().filter(|_| path.starts_with("/acme/")) else {
        return next.run(request).await;
    };
    let urls = Urls::for_path(Origin::of(&acme, &client.settings, request.headers()), path);
    let is_directory = path.ends_with("/directory");
    let needs_nonce = request.method() == Method::POST || path.ends_with("/new-nonce");

    let mut response = next.run(request).await;
    if let Some(error) = response.extensions().get::<Error>().cloned() {
        response = as_acme_problem(response, &error, urls.as_ref());
    }
    let nonce = needs_nonce.then(|| ("replay-nonce", acme.new_nonce()));
    let index = urls.filter(|_| !is_directory).map(|urls| link(&urls.directory(), "index"));
    (AppendHeaders(nonce), AppendHeaders(index), response).into_response()
}

fn as_acme_problem(response: Response, error: &Error, urls: Option<&Urls>) -> Response {
    let problem = Problem::from(error);
    let (mut parts, _) = response.into_parts();
    parts.status = StatusCode::from_u16(problem.status).unwrap_or(parts.status);
    parts.headers.remove(header::CONTENT_LENGTH);
    parts.headers.remove(header::WWW_AUTHENTICATE);
    parts.headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(problem::MEDIA_TYPE));

    let location = match (error.cause(), urls) {
        (Some(AcmeError::KeyInUse { account }), Some(urls)) => Some((header::LOCATION, urls.account(account))),
        _ => None,
    };
    (parts, AppendHeaders(location), Json(ProblemObject::from(problem))).into_response()
}
