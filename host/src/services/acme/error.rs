//! Why ACME refuses.

use super::{
    account::AccountStatus,
    order::{MOST_IDENTIFIERS, OrderStatus},
    problem::ProblemType,
};
use crate::{
    base::error::{Cause, Code, Error},
    pki::{
        jose::JoseError,
        x509::identifier::{Identifier, IdentifierError},
    },
};

#[derive(Debug, thiserror::Error)]
pub enum AcmeError {
    #[error("the request cannot be used: {0}")]
    BadJws(#[from] JoseError),
    #[error("the Content-Type must be application/jose+json")]
    WrongMediaType,
    #[error("{0}")]
    BadHeader(&'static str),
    #[error("the payload cannot be read: {0}")]
    BadPayload(String),
    #[error("the nonce is missing, spent, expired or not from this CA")]
    BadNonce,
    #[error(
        "the request is signed for another URL than {0}; if that is not where clients reach this CA, its `acme.url` must say where"
    )]
    WrongUrl(String),
    #[error("there is no such {0}")]
    NotFound(&'static str),
    #[error("the order is another account's")]
    ForeignOrder,
    #[error("the request is signed by another account")]
    ForeignAccount,
    #[error("there is no such account for this profile; delete the client's stored account, and give it a new binding")]
    NoSuchAccount,
    #[error("the account has been {}; delete the client's stored account, and give it a new binding", .0.name())]
    AccountEnded(AccountStatus),
    #[error("the key has been revoked as compromised; make a new one")]
    CompromisedKey,
    #[error("an account has that key already")]
    KeyInUse { account: String },
    #[error("the key change cannot be used: {0}")]
    BadKeyChange(&'static str),
    #[error("only `mailto:` contacts are supported")]
    UnsupportedContact,
    #[error("{0}")]
    InvalidContact(&'static str),

    #[error("an account needs an external account binding; get one with `kennel acme bind`, or in the console")]
    BindingRequired,
    #[error("the external account binding cannot be used: {0}")]
    BadBinding(String),
    #[error("the binding's key id is unknown, spent or expired; get a new binding with `kennel acme bind`")]
    UnknownBinding,
    #[error("the binding's HMAC key is wrong")]
    WrongBindingKey,
    #[error("the binding is for the directory of the profile `{0}`")]
    BindingForOtherProfile(String),
    #[error("the profile's authenticator `{0}` takes a PIN or makes an entry, which ACME cannot do for each order")]
    UnfitAuthenticator(String),
    #[error("the profile now uses another authenticator or directory; the client needs a new account")]
    AuthenticatorChanged,
    #[error("the account's owner, {0}, has left the directory or is locked")]
    OwnerGone(String),
    #[error("the client certificate with which the account was bound is on hold, or compromised")]
    LoginCompromised,

    #[error("an order has from 1 to {MOST_IDENTIFIERS} identifiers")]
    IdentifierCount,
    #[error(transparent)]
    BadIdentifier(#[from] IdentifierError),
    #[error("the profile decides the validity, so an order cannot have `notBefore` or `notAfter`")]
    ValidityAsked,
    #[error("the order has expired; make a new one")]
    OrderExpired,
    #[error("the authorization is not pending or valid, so it cannot be deactivated")]
    AuthorizationClosed,
    #[error("the order is {}, not ready", .0.name())]
    OrderNotReady(OrderStatus),
    #[error("challenges are no longer waived for this profile; make a new order")]
    WaiverWithdrawn,
    #[error("the CSR asks for {0}, which the order does not have")]
    NameNotOrdered(String),
    #[error("the CSR lacks {0}, which the order has")]
    NameNotInCsr(Identifier),
    #[error("the CSR has an account's key; a certificate needs a key of its own")]
    AccountKeyInCsr,
    #[error(transparent)]
    CsrRefused(Error),

    #[error("the reason must be 0, 1, 3, 4 or 5")]
    BadReason,
    #[error("only the certificate's key, or the account that ordered it, may give the reason keyCompromise")]
    CompromiseUnproven,
    #[error("the request is not signed by the certificate's key, nor by an account that ordered it or holds its names")]
    MayNotRevoke,
    #[error("the certificate is revoked already")]
    AlreadyRevoked,
    #[error("a certificate's id is its authority key identifier, a dot and its serial number, each in base64url")]
    BadCertificateId,

    #[error("the limit of {limit} for `acme.{setting}` has been reached; try again in {wait_seconds} seconds")]
    RateLimited { setting: &'static str, limit: u32, wait_seconds: u64 },
}

impl AcmeError {
    pub fn problem_type(&self) -> ProblemType {
        use JoseError::*;
        match self {
            Self::BadJws(UnknownAlgorithm(_)) => ProblemType::BadSignatureAlgorithm,
            Self::BadJws(UnknownKeyType | BadKeyPart(_) | SmallExponent | PrivateKey | UnusableKey(_)) => {
                ProblemType::BadPublicKey
            }
            Self::CompromisedKey => ProblemType::BadPublicKey,
            Self::BadNonce => ProblemType::BadNonce,
            Self::NoSuchAccount => ProblemType::AccountDoesNotExist,
            Self::UnsupportedContact => ProblemType::UnsupportedContact,
            Self::InvalidContact(_) => ProblemType::InvalidContact,
            Self::BindingRequired => ProblemType::ExternalAccountRequired,
            Self::BadIdentifier(IdentifierError::UnknownType(_)) => ProblemType::UnsupportedIdentifier,
            Self::BadIdentifier(_) => ProblemType::RejectedIdentifier,
            Self::OrderNotReady(_) => ProblemType::OrderNotReady,
            Self::BadReason | Self::CompromiseUnproven => ProblemType::BadRevocationReason,
            Self::AlreadyRevoked => ProblemType::AlreadyRevoked,
            other => ProblemType::of_code(other.code()),
        }
    }
}

impl Cause for AcmeError {
    fn code(&self) -> Code {
        match self {
            Self::BadJws(_) | Self::WrongMediaType | Self::BadHeader(_) | Self::BadPayload(_) => Code::BadRequest,
            Self::BadNonce | Self::NoSuchAccount | Self::CompromisedKey | Self::BadKeyChange(_) => Code::BadRequest,
            Self::UnsupportedContact | Self::InvalidContact(_) => Code::BadRequest,
            Self::BindingRequired | Self::BadBinding(_) | Self::UnfitAuthenticator(_) => Code::BadRequest,
            Self::IdentifierCount | Self::BadIdentifier(_) | Self::ValidityAsked => Code::BadRequest,
            Self::OrderExpired | Self::AuthorizationClosed | Self::BadCertificateId => Code::BadRequest,
            Self::BadReason | Self::CompromiseUnproven | Self::AlreadyRevoked => Code::BadRequest,
            Self::NameNotOrdered(_) | Self::NameNotInCsr(_) | Self::AccountKeyInCsr | Self::CsrRefused(_) => {
                Code::BadCsr
            }
            Self::AccountEnded(_) => Code::InvalidCredentials,
            Self::WrongUrl(_) | Self::ForeignOrder | Self::ForeignAccount | Self::MayNotRevoke => Code::AccessDenied,
            Self::UnknownBinding | Self::WrongBindingKey | Self::BindingForOtherProfile(_) => Code::AccessDenied,
            Self::AuthenticatorChanged | Self::OwnerGone(_) | Self::LoginCompromised => Code::AccessDenied,
            Self::OrderNotReady(_) | Self::WaiverWithdrawn => Code::AccessDenied,
            Self::NotFound(_) => Code::NotFound,
            Self::KeyInUse { .. } => Code::Conflict,
            Self::RateLimited { .. } => Code::Throttled,
        }
    }

    fn retry_after(&self) -> Option<u64> {
        match self {
            Self::RateLimited { wait_seconds, .. } => Some(*wait_seconds),
            _ => None,
        }
    }
}
