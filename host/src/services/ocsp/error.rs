//! Why the responder does not take a CA or a CRL.

use crate::{
    base::{
        error::{Cause, Code},
        time::Time,
    },
    model::contract::Name,
    pki::x509::{self, certificate::Unusable},
};

#[derive(Debug, thiserror::Error)]
pub enum ResponderError {
    #[error("the certificate cannot be used: {0}")]
    BadCertificate(x509::Error),
    #[error("the certificate cannot be used: it {0}")]
    UnfitCa(Unusable),
    #[error("the certificate cannot be used: its keyUsage lacks cRLSign")]
    MayNotSignCrls,
    #[error("the CRL cannot be used: {0}")]
    BadCrl(UnusableCrl),
    #[error("the CRL is not newer than the one in use, of {in_use}")]
    NotNewer { in_use: Time },
}

impl Cause for ResponderError {
    fn code(&self) -> Code {
        match self {
            Self::BadCertificate(_) | Self::UnfitCa(_) | Self::MayNotSignCrls | Self::BadCrl(_) => Code::BadRequest,
            Self::NotNewer { .. } => Code::Conflict,
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum UnusableCrl {
    #[error("it has no nextUpdate")]
    NoNextUpdate,
    #[error("its issuer, {0}, has not been added")]
    UnknownIssuer(Name),
    #[error("it is valid only from {this_update} to {next_update}")]
    NotCurrent { this_update: Time, next_update: Time },
    #[error(transparent)]
    Malformed(#[from] x509::Error),
}
