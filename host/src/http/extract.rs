//! Reading requests: who sent them, and what is in them. Every failure is a problem document.

use std::{fmt::Display, marker::PhantomData, net::IpAddr, sync::Arc, time::Duration};

use axum::{
    body::Body,
    extract::{FromRequest, FromRequestParts, Request},
    http::{HeaderMap, header, request::Parts},
};
use http_body_util::BodyExt;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use super::{budget::Reservation, channel_binding::ChannelBinding};
use crate::{
    base::{
        base64,
        digest::Digest,
        error::{Code, Error, Result},
        limits::{self, Size},
        secret::Secret,
        text,
    },
    engine::{
        auth::Credentials,
        caller::{Caller, Callers, NoProof, Proof},
        policy::rights::Needs,
    },
    http::settings::ServerSettings,
    pki::x509::Certificate,
};

/// Only Dogtag's clients use it, and only on their own routes.
pub const SESSION_COOKIE: &str = "JSESSIONID";

/// The other end of a request, before it has been authenticated.
#[derive(Clone)]
pub struct Client {
    pub callers: Arc<Callers>,
    pub settings: Arc<ServerSettings>,
    pub address: IpAddr,
    pub certificate: Option<Arc<Certificate>>,
    pub channel_binding: Option<ChannelBinding>,
}

impl<S: Sync> FromRequestParts<S> for Client {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        parts.extensions.get().cloned().ok_or_else(|| Error::internal("a request has no connection"))
    }
}

/// What a request offers as proof: a header, or else its client certificate.
pub struct OfferedProof(pub Option<Proof>);

impl OfferedProof {
    pub fn require(self) -> Result<Proof> {
        Ok(self.0.ok_or(NoProof)?)
    }
}

impl<S: Sync> FromRequestParts<S> for OfferedProof {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let Some(value) = parts.headers.get(header::AUTHORIZATION) else {
            return Ok(Self(session_cookie(parts).or_else(|| client_certificate(parts))));
        };
        match value.to_str().ok().and_then(parse_authorization) {
            Some(proof) => Ok(Self(Some(proof))),
            None => Err(Code::Unauthenticated.because("the Authorization header is neither Basic nor Bearer")),
        }
    }
}

fn parse_authorization(value: &str) -> Option<Proof> {
    let (scheme, rest) = value.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("bearer") {
        return Some(Proof::Token(Secret::new(rest.trim())));
    }
    if !scheme.eq_ignore_ascii_case("basic") {
        return None;
    }

    let bytes = Zeroizing::new(base64::decode(rest).ok()?);
    let pair = match str::from_utf8(&bytes) {
        Ok(pair) => Secret::new(pair),
        // Python's requests, among others, sends Latin-1.
        Err(_) => Secret::new(bytes.iter().copied().map(char::from).collect::<String>()),
    };
    let (user, password) = pair.expose().split_once(':')?;
    Some(Proof::Password(Credentials::basic(user, Secret::new(password))))
}

fn session_cookie(parts: &Parts) -> Option<Proof> {
    if !parts.uri.path().starts_with("/ca/rest/") {
        return None;
    }
    let values = parts.headers.get_all(header::COOKIE);
    let mut cookies = values.iter().filter_map(|value| value.to_str().ok()).flat_map(|value| value.split(';'));
    let token = cookies.find_map(|cookie| cookie.trim().strip_prefix(SESSION_COOKIE)?.strip_prefix('='))?;
    Some(Proof::Token(Secret::new(token)))
}

fn client_certificate(parts: &Parts) -> Option<Proof> {
    let client: &Client = parts.extensions.get()?;
    client.certificate.clone().map(Proof::Certificate)
}

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let Client { callers, address, .. } = Client::from_request_parts(parts, state).await?;
        let proof = OfferedProof::from_request_parts(parts, state).await?.require()?;
        callers.identify(proof, address).await
    }
}

/// A caller whom the ACLs give the right `N`. That is settled before a large body is read, so a route that takes
/// one must also call [`Caller::confirm`] before it acts.
pub struct Allowed<N>(Caller, PhantomData<N>);

impl<N> std::ops::Deref for Allowed<N> {
    type Target = Caller;

    fn deref(&self) -> &Caller {
        &self.0
    }
}

impl<S: Sync, N: Needs> FromRequestParts<S> for Allowed<N> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let caller = Caller::from_request_parts(parts, state).await?;
        let right = caller.right::<N>();
        Ok(Self(caller.admit(right).await?, PhantomData))
    }
}

pub fn too_large(limit: Size) -> Error {
    Code::TooLarge.because(format!("the body is larger than the limit of {limit}"))
}

/// In bytes a second.
const SLOWEST_RATE: usize = 64 << 10;

/// A parser's message may quote the request, so it is cut short.
fn unreadable(message: impl Display) -> Error {
    Code::BadRequest.because(text::shortened(&message.to_string(), 500))
}

/// A sender gets `timeout`, and more for as long as it keeps up [`SLOWEST_RATE`].
pub async fn read_body(
    mut body: Body,
    limit: Size,
    timeout: Duration,
    mut admit: impl FnMut(usize) -> Result<()>,
) -> Result<Vec<u8>> {
    if axum::body::HttpBody::size_hint(&body).lower() > limit.0 as u64 {
        return Err(too_large(limit));
    }

    let started = tokio::time::Instant::now();
    let mut bytes = Vec::new();
    loop {
        let earned = Duration::from_secs((bytes.len() / SLOWEST_RATE) as u64);
        let Ok(frame) = tokio::time::timeout_at(started + timeout + earned, body.frame()).await else {
            return Err(Code::RequestTimeout.because("the body came too slowly"));
        };
        let Some(frame) = frame else { return Ok(bytes) };
        let data = frame.map_err(|_| Code::BadRequest.because("the body was cut off"))?.into_data().unwrap_or_default();
        if bytes.len() + data.len() > limit.0 {
            return Err(too_large(limit));
        }
        admit(data.len())?;
        bytes.extend_from_slice(&data);
    }
}

/// A body of at most `LIMIT` bytes.
pub struct Raw<const LIMIT: usize = { limits::BODY.0 }>(pub Vec<u8>);

impl<S: Sync, const LIMIT: usize> FromRequest<S> for Raw<LIMIT> {
    type Rejection = Error;

    async fn from_request(request: Request, _: &S) -> Result<Self> {
        let timeout = request.extensions().get::<Client>().map(|client| client.settings.client_timeout.duration());
        // There is none if the body has been read and paid for already.
        let reservation = request.extensions().get::<Arc<Reservation>>().cloned();
        let reserve = |bytes| reservation.as_ref().map_or(Ok(()), |reservation| reservation.grow(bytes));
        read_body(request.into_body(), Size(LIMIT), timeout.unwrap_or_default(), reserve).await.map(Self)
    }
}

/// A JSON body, whatever its Content-Type. An empty one counts as `{}`.
pub struct Input<T, const LIMIT: usize = { limits::BODY.0 }>(pub T);

impl<S: Sync, T: DeserializeOwned, const LIMIT: usize> FromRequest<S> for Input<T, LIMIT> {
    type Rejection = Error;

    async fn from_request(request: Request, state: &S) -> Result<Self> {
        let bytes = Raw::<LIMIT>::from_request(request, state).await?.0;
        require_unicode(&bytes)?;
        let parsed = match bytes.trim_ascii() {
            [] => serde_json::from_str("{}"),
            // With a zero after the brace, it would be UTF-16.
            plain @ [b'{', 1..=0xff, ..] => serde_json::from_slice(plain),
            _ => match text::decode(&bytes) {
                object if object.trim_start().starts_with('{') => serde_json::from_str(&object),
                _ => return Err(Code::BadRequest.because("the body is not a JSON object")),
            },
        };
        parsed.map(Self).map_err(|error| unreadable(format!("the body is not valid: {error}")))
    }
}

/// A legacy code page cannot be told from the bytes, and a wrong guess could end up in a certificate.
fn require_unicode(body: &[u8]) -> Result<()> {
    match str::from_utf8(body) {
        // UTF-16 has zeros, and JSON in any other encoding has none.
        Err(error) if !body.contains(&0) => {
            Err(unreadable(format!("the body is not UTF-8, from byte {}; send it as UTF-8", error.valid_up_to() + 1)))
        }
        _ => Ok(()),
    }
}

pub struct Path<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Path<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let path = axum::extract::Path::from_request_parts(parts, state).await;
        path.map(|path| Self(path.0)).map_err(|error| unreadable(error.body_text()))
    }
}

pub struct Query<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Query<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let query = axum::extract::Query::try_from_uri(&parts.uri);
        query.map(|query| Self(query.0)).map_err(|error| unreadable(error.body_text()))
    }
}

/// The revision that a change is meant for. `*` stands for whichever is active.
#[derive(utoipa::IntoParams)]
#[into_params(parameter_in = Header)]
pub struct IfMatch {
    /// The ETag of the revision that the change was made against.
    #[param(rename = "If-Match", value_type = Option<String>, nullable = false)]
    given: Option<Option<Digest>>,
}

impl IfMatch {
    pub fn optional(&self) -> Option<Digest> {
        self.given.flatten()
    }

    pub fn required(&self) -> Result<Option<Digest>> {
        self.given.ok_or_else(|| {
            Code::RevisionRequired.because("send If-Match with the ETag of the revision that you changed, or `*`")
        })
    }

    fn read(headers: &HeaderMap) -> Self {
        let Some(value) = headers.get(header::IF_MATCH) else { return Self { given: None } };
        let revision = match value.to_str().unwrap_or_default().trim() {
            "*" => None,
            // A tag that is no digest becomes one that matches no revision.
            tag => Some(tag.trim_start_matches("W/").trim_matches('"').parse().unwrap_or_default()),
        };
        Self { given: Some(revision) }
    }
}

impl<S: Sync> FromRequestParts<S> for IfMatch {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        Ok(Self::read(&parts.headers))
    }
}
