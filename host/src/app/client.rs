//! A client for the API, for the command line and for a clone that joins its master.

use std::path::Path;

use anyhow::{Context, Result, bail};
use serde::{Serialize, de::DeserializeOwned};
use ureq::{
    Body,
    http::{Method, Request, Response},
    tls::{Certificate as TlsCertificate, ClientCert, PrivateKey as TlsKey},
};

use crate::{
    adapters::tls,
    base::{base64, error::Error, secret::Secret},
    http::problem::ProblemDocument,
    pki::keys::Signer,
};

const LARGEST_REPLY: u64 = 1 << 30;

pub struct Api {
    agent: ureq::Agent,
    url: String,
    authorization: Option<Secret>,
    /// The revision of the policy that a change expects to replace.
    pub if_match: Option<String>,
}

/// Kennel has not been reached, or something else has answered in its place.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct NoAnswer(String);

struct Reply {
    body: Vec<u8>,
    etag: Option<String>,
}

/// Text as one segment of a path, or one value of a query.
pub fn escaped(text: impl AsRef<str>) -> String {
    percent_encoding::utf8_percent_encode(text.as_ref(), percent_encoding::NON_ALPHANUMERIC).to_string()
}

/// Accepts `https://`, and `http://` to this machine or with `allow_clear_text`.
pub fn check_url(url: &str, allow_clear_text: bool) -> Result<()> {
    let parsed = match url::Url::parse(url.trim()) {
        Ok(parsed) if matches!(parsed.scheme(), "http" | "https") => parsed,
        _ => bail!("{url:?} is not a URL such as https://ca.example.com:8443"),
    };
    let is_loopback = tls::is_loopback(parsed.host_str().unwrap_or_default());
    if parsed.scheme() == "http" && !allow_clear_text && !is_loopback {
        bail!("{url} would carry passwords in clear text; use https://, or --allow-clear-text");
    }
    Ok(())
}

fn client_certificate(signer: &Signer) -> Result<ClientCert> {
    let chain: Vec<_> =
        signer.chain().iter().map(|certificate| TlsCertificate::from_der(&certificate.der).to_owned()).collect();
    let key = TlsKey::from_pem(signer.key.to_pem(None)?.as_bytes())?;
    Ok(ClientCert::new_with_certs(&chain, key))
}

impl Api {
    pub fn new(url: &str, ca_file: Option<&Path>, identity: Option<&Signer>) -> Result<Self> {
        let client_certificate = identity.map(client_certificate).transpose()?;
        let agent = tls::http_client(ca_file, client_certificate)?;
        Ok(Self { agent, url: url.trim_end_matches('/').into(), authorization: None, if_match: None })
    }

    pub fn with_password(self, user: &str, password: &Secret) -> Self {
        let pair = Secret::new(format!("{user}:{}", password.expose()));
        Self { authorization: Some(Secret::new(format!("Basic {}", base64::encode(pair.expose())))), ..self }
    }

    pub fn with_token(self, token: &Secret) -> Self {
        Self { authorization: Some(Secret::new(format!("Bearer {}", token.expose()))), ..self }
    }

    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.upload(Method::GET, path, Vec::new())
    }

    /// The next change is then refused if the policy has changed since this was read.
    pub fn get_for_change<T: DeserializeOwned>(&mut self, path: &str) -> Result<T> {
        let reply = self.request(Method::GET, path, Vec::new())?;
        self.if_match = reply.etag;
        Ok(serde_json::from_slice(&reply.body)?)
    }

    pub fn delete<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.upload(Method::DELETE, path, Vec::new())
    }

    pub fn post<T: DeserializeOwned>(&self, path: &str, body: &impl Serialize) -> Result<T> {
        self.send(Method::POST, path, body)
    }

    /// Sends JSON, and expects JSON.
    pub fn send<T: DeserializeOwned>(&self, method: Method, path: &str, body: &impl Serialize) -> Result<T> {
        self.upload(method, path, serde_json::to_vec(body)?)
    }

    /// Sends bytes, and expects JSON.
    pub fn upload<T: DeserializeOwned>(&self, method: Method, path: &str, body: Vec<u8>) -> Result<T> {
        let reply = self.exchange(method, path, body)?;
        serde_json::from_slice(&reply).with_context(|| format!("{} does not answer as Kennel does", self.url))
    }

    /// Sends bytes, and returns bytes.
    pub fn exchange(&self, method: Method, path: &str, body: Vec<u8>) -> Result<Vec<u8>> {
        Ok(self.request(method, path, body)?.body)
    }

    /// A refusal comes back as an [`Error`].
    fn request(&self, method: Method, path: &str, body: Vec<u8>) -> Result<Reply> {
        let mut response = self.transmit(method, path, body)?;
        let body = response.body_mut().with_config().limit(LARGEST_REPLY).read_to_vec()?;
        if response.status().is_success() {
            let etag = response.headers().get("etag").and_then(|tag| tag.to_str().ok());
            return Ok(Reply { body, etag: etag.map(String::from) });
        }

        match serde_json::from_slice::<ProblemDocument>(&body) {
            Ok(problem) => Err(Error::from(problem.details).into()),
            Err(_) => Err(NoAnswer(format!("{} answers {}", self.url, response.status())).into()),
        }
    }

    fn transmit(&self, method: Method, path: &str, body: Vec<u8>) -> Result<Response<Body>> {
        let mut request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        if let Some(authorization) = &self.authorization {
            request = request.header("authorization", authorization.expose());
        }
        if let Some(revision) = &self.if_match {
            request = request.header("if-match", revision);
        }

        let sent =
            if body.is_empty() { self.agent.run(request.body(())?) } else { self.agent.run(request.body(body)?) };
        sent.map_err(|error| {
            let message = error.to_string();
            let hint = if message.contains("UnknownIssuer") {
                "; give its CA's certificate with --ca"
            } else if message.contains("not valid for name") {
                "; give --url with a name that the server's certificate has"
            } else {
                ""
            };
            NoAnswer(format!("cannot talk to {}: {message}{hint}", self.url)).into()
        })
    }
}
