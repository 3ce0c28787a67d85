//! The URLs of one profile's directory.

use axum::{
    extract::FromRequestParts,
    http::{request::Parts, uri::Authority},
};

use crate::{
    adapters::challenges::ChallengeType,
    base::text,
    http::{prelude::*, settings::ServerSettings},
    services::acme::{Acme, error::AcmeError},
};

/// Where the client has reached this server. It has no slash at its end.
#[derive(Clone)]
pub struct Origin(String);

impl Origin {
    /// A client cannot choose it. Its `Host` header only picks among the names in `kennel.toml`.
    pub fn of(acme: &Acme, server: &ServerSettings, headers: &axum::http::HeaderMap) -> Self {
        if let Some(url) = &acme.settings.url {
            return Self(url.0.clone());
        }
        let scheme = if server.tls { "https" } else { "http" };
        let asked = headers.get(header::HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
        let port = asked.as_ref().and_then(Authority::port_u16).map(|port| format!(":{port}")).unwrap_or_default();
        let asked_host = asked.as_ref().map(|asked| asked.host().trim_matches(['[', ']']));
        let known = asked_host.filter(|host| server.names.iter().any(|name| name.eq_ignore_ascii_case(host)));
        match known.or(server.names.first().map(String::as_str)).unwrap_or("localhost") {
            ipv6 if ipv6.contains(':') => Self(format!("{scheme}://[{ipv6}]{port}")),
            host => Self(format!("{scheme}://{host}{port}")),
        }
    }

    pub fn join(&self, path: &str) -> String {
        format!("{}{path}", self.0)
    }
}

impl FromRequestParts<Arc<Acme>> for Origin {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, acme: &Arc<Acme>) -> Result<Self> {
        let client = Client::from_request_parts(parts, acme).await?;
        Ok(Self::of(acme, &client.settings, &parts.headers))
    }
}

#[derive(Clone)]
pub struct Urls {
    pub origin: Origin,
    pub profile: String,
}

impl Urls {
    /// `None` unless the path starts with `/acme/` and what could be a profile's name.
    pub fn for_path(origin: Origin, path: &str) -> Option<Self> {
        let profile = path.strip_prefix("/acme/")?.split('/').next()?;
        text::is_plain_name(profile).then(|| Self { origin, profile: profile.into() })
    }

    pub fn resource(&self, name: &str) -> String {
        self.origin.join(&format!("/acme/{}/{name}", self.profile))
    }

    pub fn directory(&self) -> String {
        self.resource("directory")
    }

    pub fn account(&self, id: &str) -> String {
        self.resource(&format!("account/{id}"))
    }

    pub fn orders_of(&self, account: &str) -> String {
        self.account(account) + "/orders"
    }

    pub fn order(&self, id: &str) -> String {
        self.resource(&format!("order/{id}"))
    }

    pub fn authorization(&self, order: &str, index: usize) -> String {
        self.resource(&format!("authorization/{order}/{index}"))
    }

    pub fn challenge(&self, order: &str, index: usize, kind: ChallengeType) -> String {
        self.resource(&format!("challenge/{order}/{index}/{}", kind.name()))
    }

    pub fn certificate(&self, order: &str, chain: usize) -> String {
        self.resource(&format!("certificate/{order}/{chain}"))
    }
}

impl FromRequestParts<Arc<Acme>> for Urls {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, acme: &Arc<Acme>) -> Result<Self> {
        let origin = Origin::from_request_parts(parts, acme).await?;
        Ok(Self::for_path(origin, parts.uri.path()).ok_or(AcmeError::NotFound("profile"))?)
    }
}

pub fn link(url: &str, relation: &str) -> (header::HeaderName, String) {
    (header::LINK, format!("<{url}>;rel=\"{relation}\""))
}
