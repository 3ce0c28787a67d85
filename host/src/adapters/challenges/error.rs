//! Why a challenge fails.

use std::{
    io,
    net::{IpAddr, SocketAddr},
};

use super::{TIME_LIMIT, http};
use crate::pki::x509::identifier::Identifier;

#[derive(Debug, thiserror::Error)]
pub enum ChallengeError {
    #[error("the lookup of {name} failed: {cause}")]
    Lookup { name: String, cause: String },
    #[error("{0} has no A or AAAA record")]
    NoAddress(Identifier),
    #[error("{0} has no TXT record")]
    NoTxtRecord(String),
    #[error("no TXT record of {0} has the digest of the key authorization")]
    WrongTxtRecord(String),
    #[error("the CA may not connect to {address}, for {host}; see `acme.allowed_ranges` in its kennel.toml")]
    OutOfRange { host: Identifier, address: IpAddr },
    #[error("cannot connect to {host} at {address}: {cause}")]
    CannotConnect { host: Identifier, address: SocketAddr, cause: io::ErrorKind },
    #[error("the answer took longer than the limit of {} seconds", TIME_LIMIT.as_secs())]
    TimedOut,
    #[error("{0} does not answer in HTTP, or hangs up too soon")]
    NotHttp(Identifier),
    #[error("{host} answers the request for the challenge with the status {status}")]
    HttpStatus { host: Identifier, status: u16 },
    #[error("the answer of {0} is larger than the limit of {limit}", limit = http::LARGEST_ANSWER)]
    TooLarge(Identifier),
    #[error("the answer of {0} is not the key authorization")]
    WrongAnswer(Identifier),
    #[error("there are more than {} redirects", http::MOST_REDIRECTS)]
    TooManyRedirects,
    #[error("{0} redirects to something that is not an http or https URL of a host")]
    BadRedirect(Identifier),
    #[error("{host} redirects to the port {port}; the CA connects only to {http} for http, and {tls} for https")]
    RedirectToOtherPort { host: Identifier, port: u16, http: u16, tls: u16 },
    #[error("the TLS handshake with {host} failed: {cause}")]
    Handshake { host: Identifier, cause: String },
    #[error("{0} does not agree to the ALPN protocol acme-tls/1")]
    NoAlpn(Identifier),
    #[error("the certificate that {0} presents does not have that name as its only alternative name")]
    WrongCertificateName(Identifier),
    #[error("the certificate that {0} presents has no critical acmeIdentifier with the key authorization's digest")]
    WrongCertificateDigest(Identifier),
}

#[derive(Debug, thiserror::Error)]
pub enum SetupError {
    #[error("the DNS resolver cannot be set up: {0}")]
    Resolver(#[from] hickory_resolver::net::NetError),
    #[error("TLS cannot be set up: {0}")]
    Tls(#[from] rustls::Error),
}
