//! A client for the API, for the command line and for a clone that joins its master.

use std::path::Path;

use anyhow::{Context, Result, bail};
use serde::{Serialize, de::DeserializeOwned};
use ureq::{
    http::{Method, Request},
    tls::{Certificate as TlsCertificate, ClientCert, PrivateKey as TlsKey},
};

use crate::{
    adapters::tls,
    base::{base64, error::Error, secret::Secret},
    http::problem::ProblemDocument,
    pki::keys::Signer,
};

pub struct Api {
    agent: ureq::Agent,
    url: String,
    authorization: Option<Secret>,
    /// Sent as If-Match.
    pub expected: Option<String>,
}

/// Text as one segment of a path, or one value of a query.
pub fn escaped(text: impl AsRef<str>) -> String {
    percent_encoding::utf8_percent_encode(text.as_ref(), percent_encoding::NON_ALPHANUMERIC).to_string()
}

impl Api {
    pub fn new(url: &str, ca_file: Option<&Path>, identity: Option<&Signer>) -> Result<Self> {
        let as_client = |signer: &Signer| {
            let chain: Vec<_> =
                signer.chain().iter().map(|own| TlsCertificate::from_der(&own.der).to_owned()).collect();
            anyhow::Ok(ClientCert::new_with_certs(&chain, TlsKey::from_pem(signer.key.to_pem(None)?.as_bytes())?))
        };
        let agent = tls::http_client(ca_file, identity.map(as_client).transpose()?)?;
        Ok(Self { agent, url: url.trim_end_matches('/').into(), authorization: None, expected: None })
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
        let (bytes, tag) = self.tagged(Method::GET, path, Vec::new())?;
        self.expected = tag;
        Ok(serde_json::from_slice(&bytes)?)
    }

    pub fn post<T: DeserializeOwned>(&self, path: &str, body: &impl Serialize) -> Result<T> {
        self.send(Method::POST, path, body)
    }

    pub fn send<T: DeserializeOwned>(&self, method: Method, path: &str, body: &impl Serialize) -> Result<T> {
        self.upload(method, path, serde_json::to_vec(body)?)
    }

    pub fn upload<T: DeserializeOwned>(&self, method: Method, path: &str, body: Vec<u8>) -> Result<T> {
        serde_json::from_slice(&self.exchange(method, path, body)?)
            .with_context(|| format!("{} does not answer as Kennel does", self.url))
    }

    /// A refusal comes back as an [`Error`].
    pub fn exchange(&self, method: Method, path: &str, body: Vec<u8>) -> Result<Vec<u8>> {
        self.tagged(method, path, body).map(|(bytes, _)| bytes)
    }

    fn tagged(&self, method: Method, path: &str, body: Vec<u8>) -> Result<(Vec<u8>, Option<String>)> {
        let mut request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        if let Some(authorization) = &self.authorization {
            request = request.header("authorization", authorization.expose());
        }
        if let Some(expected) = &self.expected {
            request = request.header("if-match", expected);
        }
        let sent =
            if body.is_empty() { self.agent.run(request.body(())?) } else { self.agent.run(request.body(body)?) };
        let mut response = sent.map_err(|error| {
            let hint =
                if error.to_string().contains("UnknownIssuer") { "; give its CA's certificate with --ca" } else { "" };
            anyhow::anyhow!("cannot talk to {}: {error}{hint}", self.url)
        })?;
        let bytes = response.body_mut().with_config().limit(1 << 30).read_to_vec()?;
        match serde_json::from_slice::<ProblemDocument>(&bytes) {
            _ if response.status().is_success() => {
                Ok((bytes, response.headers().get("etag").and_then(|tag| tag.to_str().ok()).map(String::from)))
            }
            Ok(problem) => Err(Error::from(problem.details).into()),
            Err(_) => bail!("{} answers {}", self.url, response.status()),
        }
    }
}
