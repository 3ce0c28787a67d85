//! OCSP messages (RFC 6960). The `x509-ocsp` crate needs an older `der`, so the structures are derived here.

mod request;
mod response;

use der::Enumerated;

pub use request::{CertId, Request};
pub use response::{Answer, Status, response};

/// An answer that carries no signature.
#[derive(Clone, Copy, Debug, PartialEq, Enumerated)]
#[repr(u8)]
pub enum Failure {
    MalformedRequest = 1,
    InternalError = 2,
    TryLater = 3,
    Unauthorized = 6,
}

impl From<der::Error> for Failure {
    fn from(_: der::Error) -> Self {
        Self::MalformedRequest
    }
}
