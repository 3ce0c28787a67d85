//! An HTTP client that knows nothing of Kennel's own types.

use std::{path::Path, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};
use ureq::tls::{Certificate, ClientCert, PrivateKey, TlsConfig};

#[derive(Clone)]
pub struct Client {
    pub url: String,
    root: Vec<u8>,
    agent: ureq::Agent,
    headers: Vec<Header>,
}

#[derive(Clone)]
struct Header {
    name: String,
    value: String,
}

#[derive(Debug)]
pub struct Reply {
    /// 0 if there was no answer.
    pub status: u16,
    pub json: Value,
    pub bytes: Vec<u8>,
    pub headers: ureq::http::HeaderMap,
}

fn agent(root: &[u8], identity: Option<ClientCert>) -> ureq::Agent {
    let root = Certificate::from_pem(root).unwrap();
    let tls = TlsConfig::builder()
        .root_certs([root].into())
        .client_cert(identity)
        .unversioned_rustls_crypto_provider(rustls::crypto::aws_lc_rs::default_provider().into())
        .build();

    ureq::Agent::config_builder()
        .tls_config(tls)
        .http_status_as_error(false)
        .proxy(None)
        .max_idle_connections_per_host(10)
        .max_idle_age(Duration::from_millis(900))
        .timeout_global(Some(Duration::from_secs(600)))
        .build()
        .into()
}

impl Client {
    pub fn new(url: &str, root: Vec<u8>) -> Self {
        Self { url: url.into(), agent: agent(&root, None), root, headers: Vec::new() }
    }

    /// A copy that sends this header, in place of any other of the same name.
    pub fn with(&self, name: &str, value: &str) -> Self {
        let mut client = self.clone();
        client.headers.retain(|header| header.name != name);
        client.headers.push(Header { name: name.into(), value: value.into() });
        client
    }

    pub fn basic(&self, user: &str, password: &str) -> Self {
        let credentials = BASE64_STANDARD.encode(format!("{user}:{password}"));
        self.with("authorization", &format!("Basic {credentials}"))
    }

    #[track_caller]
    pub fn login(&self, user: &str) -> Self {
        self.basic(user, super::PASSWORD).open_session()
    }

    #[track_caller]
    pub fn open_session(&self) -> Self {
        let token = self.post("/v1/login", json!({})).expect(200).text("token");
        self.anonymous().with("authorization", &format!("Bearer {token}"))
    }

    /// A client of the same server, with no credentials and connections of its own.
    pub fn anonymous(&self) -> Self {
        Self::new(&self.url, self.root.clone())
    }

    /// The same caller, at another node.
    pub fn at(&self, other: &Self) -> Self {
        Self { headers: self.headers.clone(), ..other.clone() }
    }

    /// A copy that presents this client certificate in the TLS handshake.
    pub fn presenting(&self, certificate: &Path, key: &Path) -> Self {
        let certificate = Certificate::from_pem(&std::fs::read(certificate).unwrap()).unwrap();
        let key = PrivateKey::from_pem(&std::fs::read(key).unwrap()).unwrap();
        let identity = ClientCert::new_with_certs(&[certificate], key);
        Self { agent: agent(&self.root, Some(identity)), ..self.clone() }
    }

    pub fn send(&self, method: &str, path: &str, body: impl Into<Vec<u8>>) -> Reply {
        let mut request = ureq::http::Request::builder().method(method).uri(format!("{}{path}", self.url));
        for header in &self.headers {
            request = request.header(&header.name, &header.value);
        }

        let response = if ["GET", "DELETE"].contains(&method) {
            self.agent.run(request.body(()).unwrap())
        } else {
            self.agent.run(request.body(body.into()).unwrap())
        };
        response.and_then(Reply::read).unwrap_or_else(Reply::unanswered)
    }

    pub fn get(&self, path: &str) -> Reply {
        self.send("GET", path, "")
    }

    pub fn post(&self, path: &str, body: Value) -> Reply {
        self.send("POST", path, body.to_string())
    }

    pub fn put(&self, path: &str, body: Value) -> Reply {
        self.send("PUT", path, body.to_string())
    }

    pub fn enroll(&self, profile: &str, csr: &str) -> Reply {
        self.post("/v1/enroll", json!({ "profile": profile, "csr": csr }))
    }

    pub fn enroll_as(&self, profile: &str, csr: &str, credentials: Value) -> Reply {
        self.post("/v1/enroll", json!({ "profile": profile, "csr": csr, "credentials": credentials }))
    }

    pub fn try_login(&self) -> Reply {
        self.post("/v1/login", json!({}))
    }

    pub fn renew(&self) -> Reply {
        self.post("/v1/renew", json!({}))
    }

    /// `action` is `approve`, `reject` or `cancel`.
    pub fn act(&self, request: &str, action: &str) -> Reply {
        self.post(&format!("/v1/requests/{request}/{action}"), json!({}))
    }

    #[track_caller]
    pub fn status_of(&self, serial: &str) -> String {
        self.get(&format!("/v1/certificates/{serial}")).expect(200).text("status")
    }

    #[track_caller]
    pub fn own_serials(&self) -> Vec<String> {
        self.get("/v1/certificates?mine=true").expect(200).column("serial")
    }

    /// The value of a metric that has no labels.
    #[track_caller]
    pub fn gauge(&self, name: &str) -> i64 {
        let metrics = self.get("/metrics").expect(200).body();
        metrics
            .lines()
            .find_map(|line| line.strip_prefix(name)?.trim().parse().ok())
            .unwrap_or_else(|| panic!("no {name}"))
    }

    pub fn revoke(&self, serial: &str, reason: &str) -> Reply {
        self.post(&format!("/v1/certificates/{serial}/revoke"), json!({ "reason": reason }))
    }

    #[track_caller]
    pub fn may(&self, resource: &str, right: &str) -> bool {
        let reply = self.post("/v1/authorize", json!({ "resource": resource, "right": right })).expect(200);
        reply.json["allowed"] == true
    }

    /// Changes files of the active revision.
    pub fn push(&self, files: Value) -> Reply {
        self.with("if-match", "*").put("/v1/policy", json!({ "files": files }))
    }

    #[track_caller]
    pub fn revision(&self) -> String {
        self.get("/v1/policy").expect(200).text("revision")
    }
}

impl Reply {
    fn read(mut response: ureq::http::Response<ureq::Body>) -> Result<Self, ureq::Error> {
        let bytes = response.body_mut().with_config().limit(1 << 30).read_to_vec()?;
        Ok(Self {
            status: response.status().as_u16(),
            json: serde_json::from_slice(&bytes).unwrap_or_default(),
            bytes,
            headers: response.headers().clone(),
        })
    }

    /// The error's text takes the place of the JSON, so that a failed assertion shows it.
    fn unanswered(error: ureq::Error) -> Self {
        Self { status: 0, json: error.to_string().into(), bytes: Vec::new(), headers: Default::default() }
    }

    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(
            self.status,
            status,
            "{} {}",
            self.json,
            if self.json.is_null() { self.body() } else { String::new() }
        );
        self
    }

    /// Returns the problem document's `detail`.
    #[track_caller]
    pub fn refused(self, status: u16, code: &str) -> String {
        assert_eq!((self.status, self.json["code"].as_str()), (status, Some(code)), "{}", self.json);
        assert_eq!(self.headers["content-type"], "application/problem+json");
        self.text("detail")
    }

    #[track_caller]
    pub fn text(&self, field: &str) -> String {
        self.json[field].as_str().unwrap_or_else(|| panic!("no {field} in {}", self.json)).into()
    }

    pub fn body(&self) -> String {
        String::from_utf8_lossy(&self.bytes).into()
    }

    /// One field of each item of a page.
    #[track_caller]
    pub fn column(&self, field: &str) -> Vec<String> {
        let items = self.json["items"].as_array().unwrap_or_else(|| panic!("{}", self.json));
        items.iter().map(|item| item[field].as_str().unwrap().into()).collect()
    }
}
