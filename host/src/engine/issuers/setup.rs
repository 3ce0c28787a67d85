//! What `kennel.toml` says of the issuers: the original key, the guard's limits, and the URLs in certificates.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::Arc,
};

use crate::{
    model::{
        contract::{AccessDescription, ExtensionValue, GeneralName},
        issuer::{GenerationId, IssuerName},
        oid,
    },
    pki::{
        guard::{GuardLimits, MovedUrl},
        keys::KeySource,
    },
};

#[derive(Clone)]
pub struct IssuerSetup {
    /// The instance's.
    pub folder: PathBuf,
    pub original_certificate: PathBuf,
    pub original_key: KeySource,
    pub original_urls: Urls,
    pub public_url: Option<String>,
    pub key_sharing_secret_file: Option<PathBuf>,
    pub limits: Arc<GuardLimits>,
    /// For the issuers that have limits of their own.
    pub own_limits: BTreeMap<IssuerName, Arc<GuardLimits>>,
    pub read_limits: LimitsReader,
}

/// Reads an issuer's limits from `kennel.toml` as it is now. The error says why the file cannot be used.
pub type LimitsReader = fn(folder: &Path, issuer: &IssuerName) -> Result<Arc<GuardLimits>, String>;

/// The URLs that a generation's certificates carry.
#[derive(Clone, Default)]
pub struct Urls {
    pub ocsp: Option<String>,
    pub crl: Option<String>,
    pub certificate: Option<String>,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "each further key needs URLs of its own, and kennel.toml does not show where relying parties reach this server; \
     set `ca.public_url`, such as http://ca.example.com:8080"
)]
pub struct NoPublicUrl;

impl IssuerSetup {
    pub fn limits_of(&self, issuer: &IssuerName) -> &Arc<GuardLimits> {
        self.own_limits.get(issuer).unwrap_or(&self.limits)
    }

    /// The OCSP URL is the same for all, since a request says which key it is about.
    pub fn urls_of(&self, id: &GenerationId) -> Result<Urls, NoPublicUrl> {
        let original = &self.original_urls;
        if id.is_original() {
            return Ok(original.clone());
        }
        let own = |original_url: &Option<String>, file: &str| match (original_url, self.base_url()) {
            (None, _) if self.public_url.is_none() => Ok(None),
            (_, Some(base)) => Ok(Some(format!("{base}/v1/issuers/{id}/{file}"))),
            (_, None) => Err(NoPublicUrl),
        };
        Ok(Urls {
            ocsp: original.ocsp.clone(),
            crl: own(&original.crl, "crl")?,
            certificate: own(&original.certificate, "ca.cer")?,
        })
    }

    fn base_url(&self) -> Option<&str> {
        let Urls { crl, certificate, .. } = &self.original_urls;
        let given = self.public_url.as_deref().map(|url| url.trim_end_matches('/'));
        given
            .or_else(|| crl.as_ref()?.strip_suffix("/v1/crl"))
            .or_else(|| certificate.as_ref()?.strip_suffix("/v1/ca.cer"))
    }
}

impl Urls {
    /// The extensions that carry them, for each certificate whose policy gives none.
    pub fn extensions(&self) -> Vec<ExtensionValue> {
        let mut places = Vec::new();
        for (method, url) in [(oid::OCSP, &self.ocsp), (oid::CA_ISSUERS, &self.certificate)] {
            if let Some(url) = url {
                places.push(AccessDescription { method: method.to_string(), location: GeneralName::Uri(url.clone()) });
            }
        }
        let mut extensions = Vec::new();
        if !places.is_empty() {
            extensions.push(ExtensionValue::AuthorityInfoAccess(places));
        }
        if let Some(url) = &self.crl {
            extensions.push(ExtensionValue::CrlDistributionPoints(vec![vec![GeneralName::Uri(url.clone())]]));
        }
        extensions
    }

    pub(super) fn moved_from(&self, other: &Self) -> Vec<MovedUrl> {
        let mut moved = Vec::new();
        for pair in [(&other.crl, &self.crl), (&other.certificate, &self.certificate)] {
            if let (Some(old), Some(own)) = pair
                && old != own
            {
                moved.push(MovedUrl { old: old.clone(), own: own.clone() });
            }
        }
        moved
    }
}
