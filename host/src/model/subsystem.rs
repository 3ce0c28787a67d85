//! The three services that an instance can be.

use serde::{Deserialize, Serialize};

/// Which service an instance is.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Subsystem {
    Ca,
    Kra,
    Ocsp,
}

impl Subsystem {
    pub fn name(self) -> &'static str {
        match self {
            Self::Ca => "ca",
            Self::Kra => "kra",
            Self::Ocsp => "ocsp",
        }
    }
}
