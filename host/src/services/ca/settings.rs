//! `[ca]` in `kennel.toml`.

use std::path::PathBuf;

use serde::Deserialize;

use super::est::ChannelBindingRule;
use crate::{base::time::Period, engine::issuers::Urls, pki::keys::KeySource};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CaSettings {
    /// The CA's certificate, followed by its issuers'.
    pub certificate: PathBuf,
    pub key: KeySource,
    pub ocsp_url: Option<String>,
    pub crl_url: Option<String>,
    pub issuer_url: Option<String>,
    /// Where relying parties reach this server, for the URLs of further keys.
    pub public_url: Option<String>,
    /// Seals a new key's file on its way to the other nodes of a cluster.
    pub key_sharing_secret_file: Option<PathBuf>,
    pub ocsp_signer: OcspSigner,
    pub ocsp_signer_validity: Period,
    pub crl_interval: Period,
    pub crl_validity: Period,
    pub ocsp_validity: Period,
    /// The profile for EST requests that have no label.
    pub est_profile: String,
    pub est_channel_binding: ChannelBindingRule,
    /// How many requests with no login may wait for an agent. With 0, no profile takes any.
    pub max_anonymous_requests: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OcspSigner {
    /// The issuer's own key.
    #[default]
    Ca,
    Delegated,
}

impl Default for CaSettings {
    fn default() -> Self {
        Self {
            certificate: "ca.pem".into(),
            key: KeySource::default(),
            ocsp_url: None,
            crl_url: None,
            issuer_url: None,
            public_url: None,
            key_sharing_secret_file: None,
            ocsp_signer: OcspSigner::default(),
            ocsp_signer_validity: Period::days(4),
            crl_interval: Period::hours(6),
            crl_validity: Period::days(2),
            ocsp_validity: Period::hours(1),
            est_profile: "user".into(),
            est_channel_binding: ChannelBindingRule::default(),
            max_anonymous_requests: 0,
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum CaSettingsError {
    #[error("`ca.crl_interval` must be shorter than `ca.crl_validity`, or each CRL expires before the next")]
    CrlsExpireEarly,
    #[error("{0:?} is not a URL such as http://ca.example.com/ocsp")]
    NotAUrl(String),
    #[error("`ca.ocsp_signer_validity` must be at least twice `ca.ocsp_validity`, or an answer outlasts its signer")]
    ShortLivedSigner,
}

impl CaSettings {
    pub fn check(&self) -> Result<(), CaSettingsError> {
        if self.crl_interval >= self.crl_validity {
            return Err(CaSettingsError::CrlsExpireEarly);
        }
        if self.ocsp_signer == OcspSigner::Delegated
            && self.ocsp_signer_validity.duration() < 2 * self.ocsp_validity.duration()
        {
            return Err(CaSettingsError::ShortLivedSigner);
        }
        for text in [&self.ocsp_url, &self.crl_url, &self.issuer_url, &self.public_url].into_iter().flatten() {
            if !text.is_ascii() || !url::Url::parse(text).is_ok_and(|url| url.has_host()) {
                return Err(CaSettingsError::NotAUrl(text.clone()));
            }
        }
        Ok(())
    }

    /// Those of the original key.
    pub fn urls(&self) -> Urls {
        Urls { ocsp: self.ocsp_url.clone(), crl: self.crl_url.clone(), certificate: self.issuer_url.clone() }
    }
}
