//! Why the CA refuses.

use super::requests::Status;
use crate::{
    base::{
        error::{Cause, Code},
        limits,
    },
    model::issuer::GenerationId,
    model::serial::Serial,
    pki::x509::{self, left_out::LeftOut},
};

#[derive(Debug, thiserror::Error)]
pub enum EnrollmentError {
    #[error("the CSR cannot be used: {0}")]
    BadCsr(x509::Error),
    #[error(
        "the CSR cannot be used: the signature uses SHA-1; sign with SHA-256, or use a profile that has \
         `allow_sha1_requests`"
    )]
    Sha1Request,
    #[error("this profile needs credentials for the authenticator `{needed}`")]
    WrongAuthenticator { needed: String },
    #[error("present the certificate to renew as the TLS client certificate")]
    NothingPresented,
    #[error("you have no unrevoked certificate of the profile `{profile}` to renew; enrol instead")]
    NothingToRenew { profile: String },
    #[error("give the CSR the subject and the alternative names of the certificate to renew")]
    UnclearRenewal,
    #[error("the CSR asks for {0}, which the certificate to renew does not have; ask without it")]
    NotInRenewal(LeftOut),
    #[error(
        "the CSR's challengePassword is not this connection's channel binding; make the CSR without one, or put there \
         the base64 of tls-unique under TLS 1.2, or of tls-exporter under TLS 1.3"
    )]
    WrongChannelBinding,
    #[error("this CA requires the connection's channel binding in the CSR's challengePassword (RFC 7030, 3.5)")]
    NoChannelBinding,
    #[error("the certificate's profile is not renewable")]
    NotRenewable,
    #[error("the certificate was ordered by ACME, and is renewed only by ACME")]
    OrderedByAcme,
    #[error("the certificate's profile now uses another directory")]
    DirectoryChanged,
    #[error("the certificate is revoked, or is not yours")]
    RevokedOrForeign,
    #[error("an agent rejected this request")]
    Rejected,
    #[error("the certificate that this request rests on has been revoked, or its key has")]
    AncestorRevoked,
    #[error("the key has been revoked as compromised; make a new one")]
    CompromisedKey,
    #[error("you have {0} requests pending, which is the limit")]
    TooManyPending(usize),
    #[error("too many requests with no login are waiting for an agent; log in, or try again later")]
    AnonymousQueueFull,
    #[error("the key has been certified more than {} times; make a new one", limits::KEY_HISTORY)]
    OverusedKey,
    #[error("another certificate for the key was issued meanwhile")]
    KeyCertifiedMeanwhile,
    #[error("the profile `{profile}` of that certificate does not have `allow_renewal_profiles`")]
    NoRenewalProfiles { profile: String },
    #[error("the certificate cannot be renewed: {0}")]
    UnusableOld(x509::Error),
    #[error("say which certificate to renew, by its serial number")]
    NoSerial,
}

impl Cause for EnrollmentError {
    fn code(&self) -> Code {
        match self {
            Self::BadCsr(_) | Self::Sha1Request | Self::UnclearRenewal => Code::BadCsr,
            Self::WrongChannelBinding | Self::NoChannelBinding => Code::BadCsr,
            Self::NothingToRenew { .. } => Code::AccessDenied,
            Self::WrongAuthenticator { .. } | Self::NothingPresented => Code::Unauthenticated,
            Self::NotRenewable | Self::DirectoryChanged | Self::RevokedOrForeign | Self::Rejected => Code::AccessDenied,
            Self::NoRenewalProfiles { .. } | Self::OrderedByAcme => Code::AccessDenied,
            Self::NoSerial | Self::UnusableOld(_) => Code::BadRequest,
            Self::AncestorRevoked | Self::KeyCertifiedMeanwhile => Code::Conflict,
            Self::CompromisedKey | Self::NotInRenewal(_) | Self::OverusedKey => Code::GuardRefused,
            Self::TooManyPending(_) | Self::AnonymousQueueFull => Code::Throttled,
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum RequestError {
    #[error("the request is {} already", .0.name())]
    Closed(Status),
    #[error("the request is {}", .0.name())]
    NotIssued(Status),
    #[error("{0}; reject the request, and have it made again")]
    Stale(Staleness),
}

impl Cause for RequestError {
    fn code(&self) -> Code {
        Code::Conflict
    }
}

/// Why a request can no longer be approved as it was queued.
#[derive(Debug, thiserror::Error)]
pub enum Staleness {
    #[error("the profile now uses another authenticator")]
    OtherAuthenticator,
    #[error("the service account's password, which sealed the applicant's, has changed")]
    SealedPasswordLost,
    #[error("the requester has left the directory, or is locked")]
    RequesterGone,
    #[error("the policy now reads an attribute that only the requester can see")]
    HiddenAttribute,
    #[error("a group of the requester's is gone, or is hidden from anonymous searches")]
    HiddenGroup,
    #[error("the certificate would now have other names than were queued")]
    OtherNames,
    #[error("the certificate would now differ from the one that was queued ({changes})")]
    OtherDraft { changes: String },
    #[error("the certificate would now differ from the one that was queued")]
    OtherFingerprint,
}

impl From<Staleness> for crate::base::error::Error {
    fn from(staleness: Staleness) -> Self {
        RequestError::Stale(staleness).into()
    }
}

#[derive(Debug, thiserror::Error)]
pub enum CertificateError {
    #[error("no certificate has the serial number {0}")]
    Unknown(Serial),
    #[error("the certificate {0} is revoked, which is all that was imported of it")]
    OnlyRevocation(Serial),
    #[error("only a revocation for a compromise takes descendants with it")]
    DescendantsWithoutCompromise,
    #[error("the certificate is revoked already")]
    AlreadyRevoked,
    #[error("that is an issuer's certificate, which only the operator revokes, with `kennel issuer revoke`")]
    OfAnIssuer,
    #[error("the certificate is not on hold")]
    NotOnHold,
    #[error("the certificate's key has been revoked as compromised")]
    CompromisedKey,
}

impl Cause for CertificateError {
    fn code(&self) -> Code {
        match self {
            Self::Unknown(_) | Self::OnlyRevocation(_) => Code::NotFound,
            Self::DescendantsWithoutCompromise => Code::BadRequest,
            Self::OfAnIssuer => Code::AccessDenied,
            Self::AlreadyRevoked | Self::NotOnHold | Self::CompromisedKey => Code::Conflict,
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum CrlError {
    #[error("the CRL keeps changing")]
    KeepsChanging,
    #[error("the key {0} is not in use here, and no CRL of its has been loaded")]
    NoneLoaded(GenerationId),
}

impl Cause for CrlError {
    fn code(&self) -> Code {
        match self {
            Self::KeepsChanging => Code::Overloaded,
            Self::NoneLoaded(_) => Code::NotFound,
        }
    }

    fn retry_after(&self) -> Option<u64> {
        matches!(self, Self::KeepsChanging).then_some(1)
    }
}
