//! Why the KRA refuses.

use super::{RecoveryStatus, archive::LONGEST_LABEL, retrieve::SHORTEST_PASSWORD};
use crate::{
    base::{
        error::{Cause, Code},
        limits, text,
        time::Time,
    },
    pki::{keys::KeyError, x509},
};

#[derive(Debug, thiserror::Error)]
pub enum ArchiveError {
    #[error("a label has 1 to {LONGEST_LABEL} bytes, and no control characters")]
    BadLabel,
    #[error("the secret cannot be unwrapped: {0}")]
    NotUnwrapped(KeyError),
    #[error("a secret has from 1 byte to {}", limits::ARCHIVED_KEY)]
    BadSize,
    #[error("{0}")]
    BadCertificate(x509::Error),
    #[error("{0}")]
    BadKey(KeyError),
    #[error("only a private key has a certificate")]
    CertificateWithoutKey,
    #[error("the key {by} has that label already")]
    LabelTaken { by: String },
    #[error("a damaged record has that label already")]
    LabelOfDamagedRecord,
}

impl Cause for ArchiveError {
    fn code(&self) -> Code {
        match self {
            Self::BadLabel
            | Self::NotUnwrapped(_)
            | Self::BadSize
            | Self::BadCertificate(_)
            | Self::BadKey(_)
            | Self::CertificateWithoutKey => Code::BadRequest,
            Self::LabelTaken { .. } | Self::LabelOfDamagedRecord => Code::Conflict,
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum RecoveryError {
    #[error("the recovery is {} already", text::variant_name(.0))]
    Closed(RecoveryStatus),
    #[error("the recovery was requested while the clock was fast; request it again")]
    Misdated,
    #[error("the recovery expired at {0}")]
    Expired(Time),
    #[error("you have approved it already; it needs another agent")]
    ApprovedTwice,
    #[error("it has only just been approved; ask again")]
    JustApproved,
    #[error("only its requester gets a recovered key")]
    NotTheRequester,
    #[error("the recovery has {approvals} of the {required} approvals that it needs{}", mention_lapsed(lapsed))]
    NoQuorum { approvals: usize, required: usize, lapsed: Vec<String> },
    #[error("{0}")]
    CannotWrap(KeyError),
    #[error("only a private key comes as PKCS #12")]
    NotAPrivateKey,
    #[error("the PKCS #12 password has at least {SHORTEST_PASSWORD} characters")]
    ShortPassword,
    #[error("{0}")]
    DamagedKey(KeyError),
}

impl Cause for RecoveryError {
    fn code(&self) -> Code {
        match self {
            Self::Closed(_) | Self::Misdated | Self::Expired(_) | Self::ApprovedTwice | Self::JustApproved => {
                Code::Conflict
            }
            Self::NotTheRequester | Self::NoQuorum { .. } => Code::AccessDenied,
            Self::CannotWrap(_) | Self::NotAPrivateKey | Self::ShortPassword => Code::BadRequest,
            Self::DamagedKey(_) => Code::Internal,
        }
    }

    fn public_message(&self) -> Option<&'static str> {
        matches!(self, Self::DamagedKey(_)).then_some("the archived key does not open")
    }
}

fn mention_lapsed(users: &[String]) -> String {
    if users.is_empty() { String::new() } else { format!("; no longer an agent: {}", users.join(", ")) }
}
