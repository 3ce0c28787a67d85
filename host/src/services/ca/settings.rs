//! `[ca]` in `kennel.toml`.

use std::path::PathBuf;

use serde::Deserialize;

use super::est::ChannelBindingRule;
use crate::{
    base::time::Period,
    model::{
        contract::{AccessDescription, ExtensionValue, GeneralName},
        oid,
    },
    pki::keys::KeySource,
};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CaSettings {
    /// The CA's certificate, followed by its issuers'.
    pub certificate: PathBuf,
    pub key: KeySource,
    pub ocsp_url: Option<String>,
    pub crl_url: Option<String>,
    pub issuer_url: Option<String>,
    pub crl_interval: Period,
    pub crl_validity: Period,
    pub ocsp_validity: Period,
    /// The profile for EST requests that have no label.
    pub est_profile: String,
    pub est_channel_binding: ChannelBindingRule,
}

impl Default for CaSettings {
    fn default() -> Self {
        Self {
            certificate: "ca.pem".into(),
            key: KeySource::default(),
            ocsp_url: None,
            crl_url: None,
            issuer_url: None,
            crl_interval: Period::hours(6),
            crl_validity: Period::days(2),
            ocsp_validity: Period::hours(1),
            est_profile: "user".into(),
            est_channel_binding: ChannelBindingRule::default(),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum CaSettingsError {
    #[error("`ca.crl_interval` must be shorter than `ca.crl_validity`, or each CRL expires before the next")]
    CrlsExpireEarly,
    #[error("{0:?} is not a URL such as http://ca.example.com/ocsp")]
    NotAUrl(String),
}

impl CaSettings {
    pub fn check(&self) -> Result<(), CaSettingsError> {
        if self.crl_interval >= self.crl_validity {
            return Err(CaSettingsError::CrlsExpireEarly);
        }
        for text in [&self.ocsp_url, &self.crl_url, &self.issuer_url].into_iter().flatten() {
            if !text.is_ascii() || !url::Url::parse(text).is_ok_and(|url| url.has_host()) {
                return Err(CaSettingsError::NotAUrl(text.clone()));
            }
        }
        Ok(())
    }

    /// The extensions that carry these URLs, for each certificate whose policy gives none.
    pub(super) fn url_extensions(&self) -> Vec<ExtensionValue> {
        let mut places = Vec::new();
        for (method, url) in [(oid::OCSP, &self.ocsp_url), (oid::CA_ISSUERS, &self.issuer_url)] {
            if let Some(url) = url {
                places.push(AccessDescription { method: method.to_string(), location: GeneralName::Uri(url.clone()) });
            }
        }
        let mut extensions = Vec::new();
        if !places.is_empty() {
            extensions.push(ExtensionValue::AuthorityInfoAccess(places));
        }
        if let Some(url) = &self.crl_url {
            extensions.push(ExtensionValue::CrlDistributionPoints(vec![vec![GeneralName::Uri(url.clone())]]));
        }
        extensions
    }
}
