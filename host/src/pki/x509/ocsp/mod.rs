//! OCSP messages (RFC 6960). The `x509-ocsp` crate needs an older `der`, so the structures are derived here.

mod request;
mod response;

use std::ops::Range;

use der::Enumerated;

use crate::base::time::Time;

pub use request::{CertId, Request};
pub use response::{Answer, Status, response};

/// A response, signed or not.
pub struct Reply {
    pub der: Vec<u8>,
    /// From the latest thisUpdate to the earliest nextUpdate. Without it, the response may not be kept.
    pub validity: Option<Range<Time>>,
}

impl Reply {
    pub fn signed(der: Vec<u8>, answers: &[Answer]) -> Self {
        // A certificate that is unknown now may be known to the next CRL.
        if answers.iter().any(|answer| matches!(answer.status, Status::Unknown)) {
            return Self { der, validity: None };
        }
        let start = answers.iter().map(|answer| answer.this_update).max();
        // `None` is the least, so one answer with no nextUpdate leaves the whole response with none.
        let end = answers.iter().map(|answer| answer.next_update).min().flatten();
        Self { der, validity: start.zip(end).map(|(start, end)| start..end) }
    }
}

impl From<Failure> for Reply {
    fn from(failure: Failure) -> Self {
        Self { der: failure.to_response(), validity: None }
    }
}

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
