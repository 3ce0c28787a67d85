//! Why a request is turned away for now.

use crate::base::error::{Cause, Code};

#[derive(Debug, thiserror::Error)]
pub enum Overload {
    #[error("too many requests come from your address")]
    FromOneAddress,
    #[error("the server has too much to do")]
    Requests,
    #[error("too many large requests are being read")]
    Bodies,
}

impl Cause for Overload {
    fn code(&self) -> Code {
        match self {
            Self::FromOneAddress => Code::Throttled,
            Self::Requests | Self::Bodies => Code::Overloaded,
        }
    }

    fn retry_after(&self) -> Option<u64> {
        Some(1)
    }
}
