//! Checks the answers to ACME's challenges. A caller chooses where this connects, so all of it is bounded.
//!
//! No error holds anything that was fetched, since it may come from a server that the caller cannot reach.

mod dns;
mod error;
mod http;
mod ranges;
mod tls;

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use serde::{Deserialize, Serialize};
use tokio::{net::TcpStream, time::timeout};

use crate::{
    base::{base64, digest::Digest},
    pki::x509::identifier::Identifier,
};

pub use dns::Resolver;
pub use error::{ChallengeError, SetupError};
pub use ranges::AllowedRanges;

/// For one challenge, with all its lookups and redirects.
pub const TIME_LIMIT: Duration = Duration::from_secs(15);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// How many of a host's addresses are tried.
const MOST_ADDRESSES: usize = 4;

type Result<T> = std::result::Result<T, ChallengeError>;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum ChallengeType {
    #[serde(rename = "http-01")]
    Http,
    #[serde(rename = "dns-01")]
    Dns,
    #[serde(rename = "tls-alpn-01")]
    TlsAlpn,
}

impl ChallengeType {
    pub fn name(self) -> &'static str {
        match self {
            Self::Http => "http-01",
            Self::Dns => "dns-01",
            Self::TlsAlpn => "tls-alpn-01",
        }
    }

    /// One server cannot speak for a whole domain, and the DNS does not say who holds an address.
    pub fn all_for(identifier: &Identifier) -> &'static [Self] {
        match identifier {
            Identifier::Dns(_) if identifier.wildcard_base().is_some() => &[Self::Dns],
            Identifier::Dns(_) => &[Self::Http, Self::Dns, Self::TlsAlpn],
            Identifier::Ip(_) => &[Self::Http, Self::TlsAlpn],
        }
    }
}

pub struct Challenge {
    pub kind: ChallengeType,
    /// For a wildcard, it is the domain.
    pub identifier: Identifier,
    pub token: String,
    /// Of the account's key.
    pub thumbprint: String,
}

impl Challenge {
    /// RFC 8555, 8.1.
    fn key_authorization(&self) -> String {
        format!("{}.{}", self.token, self.thumbprint)
    }

    fn digest(&self) -> Digest {
        Digest::of(self.key_authorization())
    }
}

/// The only ports that are connected to.
#[derive(Clone, Copy)]
pub struct Ports {
    pub http: u16,
    pub tls: u16,
}

pub struct Validator {
    resolver: Resolver,
    ranges: AllowedRanges,
    ports: Ports,
    tls: tls::Clients,
}

impl Validator {
    pub fn new(resolver: Resolver, ranges: AllowedRanges, ports: Ports) -> std::result::Result<Self, SetupError> {
        Ok(Self { resolver, ranges, ports, tls: tls::Clients::new()? })
    }

    pub async fn validate(&self, challenge: &Challenge) -> Result<()> {
        let checking = async {
            match challenge.kind {
                ChallengeType::Http => self.check_http(challenge).await,
                ChallengeType::Dns => self.check_dns(challenge).await,
                ChallengeType::TlsAlpn => self.check_tls_alpn(challenge).await,
            }
        };
        timeout(TIME_LIMIT, checking).await.unwrap_or(Err(ChallengeError::TimedOut))
    }

    /// RFC 8555, 8.4.
    async fn check_dns(&self, challenge: &Challenge) -> Result<()> {
        let name = format!("_acme-challenge.{}", challenge.identifier);
        let records = self.resolver.texts(&name).await?;
        let expected = base64::encode_url(challenge.digest().0);
        if records.is_empty() {
            return Err(ChallengeError::NoTxtRecord(name));
        }
        if !records.contains(&expected.into_bytes()) {
            return Err(ChallengeError::WrongTxtRecord(name));
        }
        Ok(())
    }

    /// Every connection is made here. It goes to the very address that was checked, and no name is resolved again.
    async fn connect(&self, host: &Identifier, port: u16) -> Result<TcpStream> {
        let found = match host {
            Identifier::Dns(name) => self.resolver.addresses(name).await?,
            Identifier::Ip(address) => vec![*address],
        };
        let addresses = found.into_iter().map(|address| address.to_canonical());
        let (allowed, refused): (Vec<IpAddr>, Vec<IpAddr>) = addresses.partition(|it| self.ranges.contains(*it));

        let mut first_failure = None;
        for address in allowed.into_iter().take(MOST_ADDRESSES) {
            let address = SocketAddr::new(address, port);
            let cause = match timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await {
                Ok(Ok(stream)) => return Ok(stream),
                Ok(Err(error)) => error.kind(),
                Err(_) => std::io::ErrorKind::TimedOut,
            };
            first_failure.get_or_insert(ChallengeError::CannotConnect { host: host.clone(), address, cause });
        }
        let out_of_range = refused.first().map(|&address| ChallengeError::OutOfRange { host: host.clone(), address });
        Err(first_failure.or(out_of_range).unwrap_or_else(|| ChallengeError::NoAddress(host.clone())))
    }
}
