//! The client's side of key archival and recovery. No secret travels unwrapped.

use std::path::Path;

use anyhow::{Context, Result};
use serde_json::json;
use ureq::http::Method;
use zeroize::Zeroizing;

use super::{
    client::{Api, escaped},
    input_files::load_key,
};
use crate::{
    base::{
        base64,
        files::{self, Access},
        limits,
        secret::Secret,
    },
    http::rest::kra::ArchiveRequest,
    pki::{
        keys::{KeyType, PrivateKey, envelope::Envelope},
        x509::{Certificate, pem},
    },
    services::kra::{KeyInfo, Recovered, SecretKind},
};

pub struct SecretToArchive {
    kind: SecretKind,
    bytes: Zeroizing<Vec<u8>>,
    /// A private key's certificate and its issuers, in PEM.
    certificate: Option<String>,
}

impl SecretToArchive {
    pub fn read(path: &Path, kind: SecretKind, certificate_file: Option<&Path>) -> Result<Self> {
        let bytes = if kind == SecretKind::PrivateKey {
            load_key(path)?.to_pkcs8()?
        } else {
            files::read_within(path, limits::ARCHIVED_KEY)?.into()
        };
        let certificate = match certificate_file {
            Some(path) => Some(Certificate::load_all(path)?.iter().map(Certificate::pem).collect()),
            None => None,
        };
        Ok(Self { kind, bytes, certificate })
    }

    /// Wraps the secret to the transport certificate in the file, or else to the one that the server gives.
    pub fn archive(self, api: &Api, label: String, transport_file: Option<&Path>) -> Result<KeyInfo> {
        let transport_pem = match transport_file {
            Some(path) => files::read(path)?,
            None => api.exchange(Method::GET, "/v1/transport.pem", Vec::new())?,
        };
        let transport_chain = Certificate::read_all(&transport_pem)?;
        let wrapped = Envelope::seal(&self.bytes, &transport_chain[0].key, label.as_bytes())?;
        api.post("/v1/keys", &ArchiveRequest { label, kind: self.kind, wrapped, certificate: self.certificate })
    }
}

pub struct RetrievedKey {
    info: KeyInfo,
    file_content: Zeroizing<Vec<u8>>,
}

/// A key can be fetched only once, so its file is created first. The file is removed again if `fetch` fails.
pub fn retrieve_into(path: &Path, fetch: impl FnOnce() -> Result<RetrievedKey>) -> Result<KeyInfo> {
    files::create(path, "", Access::Private)?;
    match fetch() {
        Ok(key) => {
            files::write(path, &*key.file_content, Access::Private)?;
            Ok(key.info)
        }
        Err(error) => {
            std::fs::remove_file(path).ok();
            Err(error)
        }
    }
}

pub fn fetch_as_pkcs12(api: &Api, recovery: &str, password: &Secret) -> Result<RetrievedKey> {
    let recovered: Recovered = api.post(&retrieval_path(recovery), &json!({ "pkcs12_password": password.expose() }))?;
    let pkcs12 = base64::decode(&recovered.pkcs12.unwrap_or_default())?;
    Ok(RetrievedKey { info: recovered.key, file_content: pkcs12.into() })
}

/// Has the server wrap the secret to a key that is made for this one reply.
pub fn fetch_wrapped(api: &Api, recovery: &str) -> Result<RetrievedKey> {
    let wrapping_key = PrivateKey::generate(KeyType::Rsa3072)?;
    let wrap_to = pem::encode("PUBLIC KEY", &wrapping_key.public().to_der());
    let recovered: Recovered = api.post(&retrieval_path(recovery), &json!({ "wrap_to": wrap_to }))?;

    let info = recovered.key;
    let envelope = recovered.wrapped.context("the reply has no key")?;
    let secret = envelope.open(&wrapping_key, info.label.as_bytes())?;
    let file_content = if info.kind == SecretKind::PrivateKey {
        pem::encode("PRIVATE KEY", &secret).into_bytes().into()
    } else {
        secret
    };
    Ok(RetrievedKey { info, file_content })
}

fn retrieval_path(recovery: &str) -> String {
    format!("/v1/recoveries/{}/retrieve", escaped(recovery))
}
