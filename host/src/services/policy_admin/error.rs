//! Why a request about the policy is refused.

use crate::base::error::{Cause, Code};

#[derive(Debug, thiserror::Error)]
pub enum PolicyAdminError {
    #[error("give `base` or `whole`, not both")]
    BaseAndWhole,
    #[error("give a profile or a question, not both")]
    ProfileAndQuestion,
    #[error("a component's name has only letters, digits, `-`, `_` and `.`")]
    BadComponentName,
    #[error("there is no such component")]
    NoSuchComponent,
    #[error("there is no ACL for {0:.200}")]
    NoSuchAcl(String),
    #[error("there is an ACL for {0} already")]
    AclExists(String),
    #[error("the authorizer has no `config_file`")]
    NoAclFile,
    #[error("the history is damaged; name the revision")]
    DamagedHistory,
    #[error("there is no earlier revision")]
    NoEarlierRevision,
    #[error("that revision has never been active; push it instead")]
    NeverActive,
}

impl Cause for PolicyAdminError {
    fn code(&self) -> Code {
        match self {
            Self::BaseAndWhole | Self::ProfileAndQuestion | Self::BadComponentName => Code::BadRequest,
            Self::NoSuchComponent | Self::NoSuchAcl(_) => Code::NotFound,
            Self::AclExists(_)
            | Self::NoAclFile
            | Self::DamagedHistory
            | Self::NoEarlierRevision
            | Self::NeverActive => Code::Conflict,
        }
    }
}
