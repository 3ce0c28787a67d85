//! What every request passes on its way in and out: limits, origin checks, headers, log and metrics.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{
    body::HttpBody,
    extract::{MatchedPath, Request, State},
    http::{HeaderMap, HeaderValue, Method, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use ipnet::IpNet;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::{
    budget::Budget,
    extract::{Client, read_body},
    overload::Overload,
};
use crate::{
    base::{
        error::{Code, Error, Result},
        limits, metrics,
    },
    engine::auth::address_block,
    http::settings::ServerSettings,
    services::domain::SecurityDomain,
};

const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

pub struct Admission {
    settings: ServerSettings,
    domain: Arc<SecurityDomain>,
    requests: Semaphore,
    bodies: Arc<Budget>,
    this_second: Mutex<RateWindow>,
}

/// How many requests each block of addresses has sent since `started`.
struct RateWindow {
    started: Instant,
    requests: HashMap<IpAddr, u32>,
}

impl RateWindow {
    fn start() -> Self {
        Self { started: Instant::now(), requests: HashMap::new() }
    }
}

/// What admission learns of a request that the reply and the log need, whether or not it is let in.
struct RequestFacts {
    address: Option<IpAddr>,
    has_unread_body: bool,
    is_from_script: bool,
}

/// The last hop that is not a trusted proxy. What lies before it could have been written by anyone.
fn client_address(peer: IpAddr, headers: &HeaderMap, trusted: &[IpNet]) -> Result<IpAddr> {
    let values = headers.get_all("x-forwarded-for");
    let mut hops = values.iter().rev().flat_map(|value| value.to_str().unwrap_or("?").rsplit(','));
    let mut address = peer;
    while trusted.iter().any(|proxy| proxy.contains(&address)) {
        let Some(hop) = hops.next() else { break };
        address = parse_hop(hop.trim())?.to_canonical();
    }
    Ok(address)
}

/// Some proxies add the port.
fn parse_hop(hop: &str) -> Result<IpAddr> {
    let parsed = hop.parse().or_else(|_| hop.parse::<SocketAddr>().map(|socket| socket.ip()));
    parsed.map_err(|_| Code::BadRequest.because("X-Forwarded-For does not hold an IP address"))
}

fn require_small_headers(headers: &HeaderMap) -> Result<()> {
    let size: usize = headers.iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
    if size > limits::HEADERS.0 {
        let detail = format!("the headers are larger than the limit of {}", limits::HEADERS);
        return Err(Code::HeadersTooLarge.because(detail));
    }
    Ok(())
}

/// A browser adds a client certificate or a remembered password to any site's request.
fn is_cross_site(headers: &HeaderMap) -> bool {
    let text = |name| headers.get(name).map(|value: &HeaderValue| value.to_str().unwrap_or_default());
    match (text("sec-fetch-site"), text("origin")) {
        (Some(site), _) => !["same-origin", "none"].contains(&site),
        (None, Some(origin)) => origin.split_once("://").map(|(_, host)| host) != text("host"),
        (None, None) => false,
    }
}

impl Admission {
    pub fn new(settings: &ServerSettings, domain: Arc<SecurityDomain>) -> Arc<Self> {
        Arc::new(Self {
            settings: settings.clone(),
            domain,
            requests: Semaphore::new(settings.max_requests.min(1 << 20)),
            bodies: Budget::new(),
            this_second: Mutex::new(RateWindow::start()),
        })
    }

    fn limit_rate(&self, address: IpAddr) -> Result<(), Overload> {
        let mut second = self.this_second.lock();
        if second.started.elapsed() >= Duration::from_secs(1) {
            *second = RateWindow::start();
        }
        let count = second.requests.entry(address_block(address)).or_default();
        *count += 1;
        if *count > self.settings.requests_per_second {
            return Err(Overload::FromOneAddress);
        }
        Ok(())
    }

    async fn admit(&self, request: Request, route: &str, facts: &mut RequestFacts, next: Next) -> Result<Response> {
        let (mut parts, mut body) = request.into_parts();
        let client: &mut Client =
            parts.extensions.get_mut().ok_or_else(|| Error::internal("a request has no connection"))?;
        client.address = client_address(client.address, &parts.headers, &self.settings.trusted_proxies)?;
        facts.address = Some(client.address);
        require_small_headers(&parts.headers)?;

        if ["/healthz", "/metrics"].contains(&route) {
            return Ok(next.run(Request::from_parts(parts, body)).await);
        }
        match self.domain.require_membership() {
            // An OCSP client is told of a store that is down in its own protocol.
            Err(unknown) if unknown.code() != Code::NotReady && route.contains("ocsp") => {}
            membership => membership?,
        }
        self.limit_rate(client.address)?;
        if (parts.method != Method::GET || route.starts_with("/ca/")) && is_cross_site(&parts.headers) {
            return Err(Code::AccessDenied.because("requests from other sites' pages are refused"));
        }

        // A small body is read before a place is taken, so that a slow sender holds none. The routes
        // for large ones read them only from callers who have the right.
        let reservation = Arc::new(self.bodies.reservation());
        if route.starts_with("/v1/policy") || ["/v1/crls", "/v1/reviews/impact"].contains(&route) {
            parts.extensions.insert(reservation.clone());
        } else {
            let reserve = |bytes| reservation.grow(bytes);
            body = read_body(body, limits::BODY, self.settings.client_timeout.duration(), reserve).await?.into();
            facts.has_unread_body = false;
        }
        let _place = self.requests.try_acquire().map_err(|_| Overload::Requests)?;
        Ok(next.run(Request::from_parts(parts, body)).await)
    }
}

pub async fn around(State(admission): State<Arc<Admission>>, request: Request, next: Next) -> Response {
    let started = Instant::now();
    let method = request.method().clone();
    // The log gets the route's pattern and not the path, since a query may hold a password.
    let matched = request.extensions().get::<MatchedPath>().cloned();
    let route = matched.as_ref().map_or("other", MatchedPath::as_str);
    let mut facts = RequestFacts {
        address: None,
        has_unread_body: !request.body().is_end_stream(),
        is_from_script: request.headers().contains_key("x-requested-with"),
    };

    let mut response = admission.admit(request, route, &mut facts, next).await.into_response();
    add_headers(&mut response, route, &facts);

    metrics::REQUESTS.since(&[route, response.status().as_str()], started);
    let status = response.status().as_u16();
    let micros = started.elapsed().as_micros() as u64;
    let address = facts.address.map(tracing::field::display);
    match response.extensions().get::<Error>().map(Error::code) {
        Some(code) => tracing::info!(%method, route, status, code = code.name(), address, micros, "request"),
        // What succeeds is in the audit log.
        None => tracing::debug!(%method, route, status, address, micros, "request"),
    }
    response
}

fn add_headers(response: &mut Response, route: &str, facts: &RequestFacts) {
    let status = response.status();
    let headers = response.headers_mut();
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if route == "/" {
        headers.insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(CONTENT_SECURITY_POLICY));
        headers.insert(header::REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
    }
    // The connection will end, and a client must not send its next request on it.
    if facts.has_unread_body && !status.is_success() {
        headers.insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    if status == StatusCode::UNAUTHORIZED {
        // To a script in a browser, a Basic challenge would bring up the browser's own dialog.
        let challenge = if facts.is_from_script { "Bearer" } else { "Basic realm=\"Kennel\", charset=\"UTF-8\"" };
        headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
    }
}

#[test]
fn believes_only_what_trusted_proxies_add() {
    let headers =
        HeaderMap::from_iter([("x-forwarded-for".parse().unwrap(), "1.1.1.1, 2.2.2.2, 10.0.0.2".parse().unwrap())]);
    let from = |peer: &str| {
        client_address(peer.parse().unwrap(), &headers, &["10.0.0.0/8".parse().unwrap()]).unwrap().to_string()
    };
    assert_eq!((from("10.0.0.1").as_str(), from("3.3.3.3").as_str()), ("2.2.2.2", "3.3.3.3"));
}
