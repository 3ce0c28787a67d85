//! Why a review is not started, or cannot be read.

use super::job::JobStatus;
use crate::base::{
    error::{Cause, Code},
    text,
};

#[derive(Debug, thiserror::Error)]
pub enum ReviewError {
    #[error("ask about `resource` and `right`, or about a `profile`, or about a `user`")]
    NotOneQuestion,
    #[error("too many reviews are running; wait for one, or cancel it")]
    TooMany,
    #[error("another run that acts on drift is under way")]
    AlreadyActing,
    #[error("nothing acts on drift, as kennel.toml has no `[drift]`")]
    NoActions,
    #[error("drift has not been looked for yet")]
    NoDriftReport,
    #[error("the review is {}, so it has no results", text::variant_name(.0))]
    NotDone(JobStatus),
    #[error("the review has been canceled")]
    Canceled,
    #[error("not everyone can be listed, so the answer would be incomplete: {0}")]
    Incomplete(String),
}

impl Cause for ReviewError {
    fn code(&self) -> Code {
        match self {
            Self::NotOneQuestion => Code::BadRequest,
            Self::TooMany => Code::Overloaded,
            Self::AlreadyActing | Self::NoActions | Self::NotDone(_) | Self::Canceled => Code::Conflict,
            Self::NoDriftReport => Code::NotFound,
            Self::Incomplete(_) => Code::DirectoryUnavailable,
        }
    }

    fn retry_after(&self) -> Option<u64> {
        matches!(self, Self::TooMany).then_some(10)
    }
}
