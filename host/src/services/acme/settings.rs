//! `[acme]` in `kennel.toml`.

use std::{
    net::{IpAddr, SocketAddr},
    num::{NonZeroU16, NonZeroU32},
};

use serde::Deserialize;
use url::Url;

use crate::{
    adapters::{challenges::AllowedRanges, tls},
    base::time::Period,
};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AcmeSettings {
    /// Where clients reach this server, if that is not by one of `server.names`.
    pub url: Option<BaseUrl>,
    pub(super) http_port: NonZeroU16,
    pub(super) tls_port: NonZeroU16,
    /// With none, the system's are asked.
    pub(super) resolvers: Vec<ResolverAddress>,
    pub(super) allowed_ranges: AllowedRanges,
    /// The profiles whose orders need no challenge.
    pub(super) waive_challenges: Vec<String>,
    pub(super) binding_lifetime: Period,
    /// For each person.
    pub(super) accounts_per_hour: NonZeroU32,
    /// For each account.
    pub(super) orders_per_hour: NonZeroU32,
    /// Failed challenges and refused orders, for each account.
    pub(super) failures_per_hour: NonZeroU32,
}

impl Default for AcmeSettings {
    fn default() -> Self {
        Self {
            url: None,
            http_port: const { NonZeroU16::new(80).unwrap() },
            tls_port: const { NonZeroU16::new(443).unwrap() },
            resolvers: Vec::new(),
            allowed_ranges: AllowedRanges::default(),
            waive_challenges: Vec::new(),
            binding_lifetime: Period::days(1),
            accounts_per_hour: const { NonZeroU32::new(1000).unwrap() },
            orders_per_hour: const { NonZeroU32::new(3000).unwrap() },
            failures_per_hour: const { NonZeroU32::new(100).unwrap() },
        }
    }
}

impl AcmeSettings {
    pub(super) fn waives_challenges_for(&self, profile: &str) -> bool {
        self.waive_challenges.iter().any(|listed| listed == profile)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum BadValue {
    #[error("{0:?} is not an address such as 192.0.2.53 or 192.0.2.53:5353")]
    Resolver(String),
    #[error("{0:?} is not a URL such as https://ca.example.com, with no user and no query")]
    Url(String),
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct ResolverAddress(pub SocketAddr);

impl TryFrom<String> for ResolverAddress {
    type Error = BadValue;

    fn try_from(text: String) -> Result<Self, BadValue> {
        let with_usual_port = |_| text.parse::<IpAddr>().map(|address| SocketAddr::new(address, 53));
        text.parse().or_else(with_usual_port).map(Self).map_err(|_| BadValue::Resolver(text))
    }
}

/// It does not end in a slash.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct BaseUrl(pub String);

impl TryFrom<String> for BaseUrl {
    type Error = BadValue;

    fn try_from(text: String) -> Result<Self, BadValue> {
        let Ok(url) = Url::parse(&text) else { return Err(BadValue::Url(text)) };
        // The URL is printed in commands that people paste into a shell.
        let is_plain = url.as_str().bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:/[]".contains(&byte));
        let is_local = url.scheme() == "http" && url.host_str().is_some_and(tls::is_loopback);
        if !is_plain || !(url.scheme() == "https" || is_local) {
            return Err(BadValue::Url(text));
        }
        Ok(Self(url.as_str().trim_end_matches('/').into()))
    }
}
