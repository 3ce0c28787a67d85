//! Errors as ACME has them (RFC 8555, 6.7). A failed challenge or order keeps its own.

use serde::{Deserialize, Serialize};

use super::error::AcmeError;
use crate::{
    adapters::challenges::ChallengeError,
    base::error::{Code, Error},
};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum ProblemType {
    AccountDoesNotExist,
    AlreadyRevoked,
    #[serde(rename = "badCSR")]
    BadCsr,
    BadNonce,
    BadPublicKey,
    BadRevocationReason,
    BadSignatureAlgorithm,
    Connection,
    Dns,
    ExternalAccountRequired,
    IncorrectResponse,
    InvalidContact,
    Malformed,
    OrderNotReady,
    RateLimited,
    RejectedIdentifier,
    ServerInternal,
    Tls,
    Unauthorized,
    UnsupportedContact,
    UnsupportedIdentifier,
}

impl ProblemType {
    /// For an error that is not ACME's own.
    pub(super) fn of_code(code: Code) -> Self {
        match code {
            Code::BadCsr => Self::BadCsr,
            Code::Unauthenticated | Code::InvalidCredentials | Code::AccessDenied => Self::Unauthorized,
            Code::PolicyRefused | Code::GuardRefused => Self::RejectedIdentifier,
            Code::Throttled => Self::RateLimited,
            _ if code.is_fault() => Self::ServerInternal,
            _ => Self::Malformed,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Problem {
    pub kind: ProblemType,
    pub status: u16,
    pub detail: String,
}

impl From<&Error> for Problem {
    fn from(error: &Error) -> Self {
        let own = error.cause::<AcmeError>();
        let kind = own.map_or_else(|| ProblemType::of_code(error.code()), AcmeError::problem_type);
        let status = match own {
            Some(AcmeError::WrongMediaType) => 415,
            _ if kind == ProblemType::RejectedIdentifier => 400,
            _ => error.code().status(),
        };
        Self { kind, status, detail: error.to_string() }
    }
}

impl From<ChallengeError> for Problem {
    fn from(error: ChallengeError) -> Self {
        use ChallengeError::*;
        let kind = match error {
            Lookup { .. } | NoAddress(_) | NoTxtRecord(_) => ProblemType::Dns,
            OutOfRange { .. } | CannotConnect { .. } | TimedOut | NotHttp(_) => ProblemType::Connection,
            TooManyRedirects | BadRedirect(_) | RedirectToOtherPort { .. } => ProblemType::Connection,
            Handshake { .. } | NoAlpn(_) => ProblemType::Tls,
            WrongTxtRecord(_) | HttpStatus { .. } | TooLarge(_) | WrongAnswer(_) => ProblemType::IncorrectResponse,
            WrongCertificateName(_) | WrongCertificateDigest(_) => ProblemType::IncorrectResponse,
        };
        Self { kind, status: 400, detail: error.to_string() }
    }
}
