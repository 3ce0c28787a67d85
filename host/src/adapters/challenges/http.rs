//! `http-01` (RFC 8555, 8.3).

use bytes::Bytes;
use http_body_util::{BodyExt, Empty, LengthLimitError, Limited};
use hyper::{Request, StatusCode, header};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use url::{Host, Position, Url};

use super::{Challenge, ChallengeError, Ports, Result, Validator};
use crate::{base::limits::Size, pki::x509::identifier::Identifier};

pub(super) const MOST_REDIRECTS: usize = 10;
pub(super) const LARGEST_ANSWER: Size = Size(8 << 10);
const LARGEST_HEADERS: Size = Size(32 << 10);
const USER_AGENT: &str = concat!("Kennel/", env!("CARGO_PKG_VERSION"), " (ACME validation)");

/// One request on the way to the answer.
struct Hop {
    host: Identifier,
    has_tls: bool,
    /// For the `Host` header.
    authority: String,
    path_and_query: String,
}

enum Reply {
    Body(Bytes),
    Redirect(String),
}

impl Hop {
    /// Its `Host` has no port, whichever one is used: clients' own servers compare it with the identifier.
    fn first(challenge: &Challenge) -> Self {
        let authority = match &challenge.identifier {
            Identifier::Ip(address) if address.is_ipv6() => format!("[{address}]"),
            other => other.to_string(),
        };
        let path_and_query = format!("/.well-known/acme-challenge/{}", challenge.token);
        Self { host: challenge.identifier.clone(), has_tls: false, authority, path_and_query }
    }

    /// A URL with no port leads to the configured one, as the challenge's own does.
    fn redirected_to(&self, location: &str, ports: Ports) -> Result<Self> {
        let bad_redirect = || ChallengeError::BadRedirect(self.host.clone());
        let scheme = if self.has_tls { "https" } else { "http" };
        let here = Url::parse(&format!("{scheme}://{}{}", self.authority, self.path_and_query));
        let url = here.and_then(|here| here.join(location)).map_err(|_| bad_redirect())?;

        let (has_tls, allowed_port) = match url.scheme() {
            "http" => (false, ports.http),
            "https" => (true, ports.tls),
            _ => return Err(bad_redirect()),
        };
        if let Some(port) = url.port().filter(|port| *port != allowed_port) {
            let Ports { http, tls } = ports;
            return Err(ChallengeError::RedirectToOtherPort { host: self.host.clone(), port, http, tls });
        }
        let host = match url.host().ok_or_else(bad_redirect)? {
            Host::Domain(name) => Identifier::parse("dns", name.trim_end_matches('.')).map_err(|_| bad_redirect())?,
            Host::Ipv4(address) => Identifier::Ip(address.into()),
            Host::Ipv6(address) => Identifier::Ip(address.into()),
        };
        Ok(Self {
            host,
            has_tls,
            authority: url[Position::BeforeHost..Position::AfterPort].into(),
            path_and_query: url[Position::BeforePath..Position::AfterQuery].into(),
        })
    }

    async fn get(&self, stream: impl AsyncRead + AsyncWrite + Unpin) -> Result<Reply> {
        let not_http = || ChallengeError::NotHttp(self.host.clone());
        let request = Request::get(&self.path_and_query)
            .header(header::HOST, &self.authority)
            .header(header::USER_AGENT, USER_AGENT)
            .header(header::ACCEPT, "*/*")
            .header(header::CONNECTION, "close")
            .body(Empty::<Bytes>::new())
            .map_err(|_| ChallengeError::BadRedirect(self.host.clone()))?;

        let mut client = hyper::client::conn::http1::Builder::new();
        client.max_buf_size(LARGEST_HEADERS.0).title_case_headers(true);
        let (mut sender, connection) = client.handshake(TokioIo::new(stream)).await.map_err(|_| not_http())?;
        let mut exchange = std::pin::pin!(async {
            let response = sender.send_request(request).await.map_err(|_| not_http())?;
            self.read(response).await
        });
        tokio::select! {
            reply = &mut exchange => return reply,
            // What the connection has read is still there once it has ended.
            _ = connection => {}
        }
        exchange.await
    }

    async fn read(&self, response: hyper::Response<hyper::body::Incoming>) -> Result<Reply> {
        let host = self.host.clone();
        let status = response.status();
        if matches!(status.as_u16(), 301..=303 | 307 | 308) {
            let location = response.headers().get(header::LOCATION).and_then(|value| value.to_str().ok());
            return Ok(Reply::Redirect(location.ok_or(ChallengeError::BadRedirect(host))?.into()));
        }
        if status != StatusCode::OK {
            return Err(ChallengeError::HttpStatus { host, status: status.as_u16() });
        }
        match Limited::new(response.into_body(), LARGEST_ANSWER.0).collect().await {
            Ok(body) => Ok(Reply::Body(body.to_bytes())),
            Err(error) if error.is::<LengthLimitError>() => Err(ChallengeError::TooLarge(host)),
            Err(_) => Err(ChallengeError::NotHttp(host)),
        }
    }
}

impl Validator {
    pub(super) async fn check_http(&self, challenge: &Challenge) -> Result<()> {
        let mut hop = Hop::first(challenge);
        for _ in 0..=MOST_REDIRECTS {
            match self.fetch(&hop).await? {
                Reply::Redirect(location) => hop = hop.redirected_to(&location, self.ports)?,
                Reply::Body(body) if is_answer(&body, challenge) => return Ok(()),
                Reply::Body(_) => return Err(ChallengeError::WrongAnswer(hop.host)),
            }
        }
        Err(ChallengeError::TooManyRedirects)
    }

    async fn fetch(&self, hop: &Hop) -> Result<Reply> {
        if hop.has_tls {
            let stream = self.connect(&hop.host, self.ports.tls).await?;
            hop.get(self.tls.for_https(&hop.host, stream).await?).await
        } else {
            hop.get(self.connect(&hop.host, self.ports.http).await?).await
        }
    }
}

/// A script on Windows may save the file with a byte order mark, or in UTF-16.
fn is_answer(body: &[u8], challenge: &Challenge) -> bool {
    crate::base::text::decode(body).trim_end() == challenge.key_authorization()
}
