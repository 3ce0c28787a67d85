//! Fetching CRLs from the URLs that the operator has given.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use super::{OcspSettings, Responder};
use crate::{
    adapters::tls::{self, TlsError},
    base::{
        background::{blocking, every},
        error::{Error, with_sources},
        limits,
        time::Period,
    },
    model::event::Event,
};

const USUAL_INTERVAL: Period = Period::seconds(300);

pub struct CrlSources {
    urls: Vec<String>,
    interval: Period,
    ca_file: Option<PathBuf>,
}

impl CrlSources {
    /// `folder` is the instance's.
    pub fn new(settings: &OcspSettings, folder: &Path) -> Self {
        Self {
            urls: settings.crl_urls.clone(),
            interval: settings.fetch_interval.unwrap_or(USUAL_INTERVAL),
            ca_file: settings.ca_file.as_ref().map(|file| folder.join(file)),
        }
    }
}

#[derive(Debug, thiserror::Error)]
enum FetchError {
    #[error(transparent)]
    Tls(#[from] TlsError),
    #[error("{}", with_sources(.0))]
    Http(#[from] ureq::Error),
    #[error("the server answers {0}")]
    Status(ureq::http::StatusCode),
    #[error(transparent)]
    NotTaken(#[from] Error),
}

type Result<T> = std::result::Result<T, FetchError>;

fn download(client: &ureq::Agent, url: &str) -> Result<Vec<u8>> {
    let mut response = client.get(url).call()?;
    if response.status() != 200 {
        return Err(FetchError::Status(response.status()));
    }
    Ok(response.body_mut().with_config().limit(limits::CRL.0 as u64).read_to_vec()?)
}

impl Responder {
    /// It never returns.
    pub async fn keep_fetching(self: Arc<Self>, sources: CrlSources) {
        every(sources.interval.duration(), || self.fetch_all(&sources)).await;
    }

    async fn fetch_all(&self, sources: &CrlSources) {
        for url in &sources.urls {
            if let Err(error) = self.fetch(url, sources.ca_file.as_deref()).await {
                tracing::warn!("cannot take the CRL from {url}: {error}");
            }
        }
    }

    async fn fetch(&self, url: &str, ca_file: Option<&Path>) -> Result<()> {
        let client = tls::http_client(ca_file, None)?;
        let source = url.to_owned();
        let bytes = blocking(move || download(&client, &source)).await??;
        self.take_crl(bytes, Event::new("crl", url), None).await?;
        Ok(())
    }
}
