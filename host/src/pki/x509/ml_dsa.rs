//! The parameter sets of ML-DSA (FIPS 204), as certificates name them (RFC 9881).

use std::fmt;

use aws_lc_rs::signature::{self, PqdsaSigningAlgorithm, PqdsaVerificationAlgorithm};

use crate::model::oid::{self, Oid};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MlDsa {
    Set44,
    Set65,
    Set87,
}

impl MlDsa {
    pub const ALL: [Self; 3] = [Self::Set44, Self::Set65, Self::Set87];

    pub fn of(oid: &Oid) -> Option<Self> {
        Self::ALL.into_iter().find(|set| set.oid() == *oid)
    }

    /// It names both the key and the signature.
    pub fn oid(self) -> Oid {
        match self {
            Self::Set44 => oid::ML_DSA_44,
            Self::Set65 => oid::ML_DSA_65,
            Self::Set87 => oid::ML_DSA_87,
        }
    }

    /// In bytes (FIPS 204, table 2).
    pub fn public_key_length(self) -> usize {
        match self {
            Self::Set44 => 1312,
            Self::Set65 => 1952,
            Self::Set87 => 2592,
        }
    }

    pub fn verification(self) -> &'static PqdsaVerificationAlgorithm {
        match self {
            Self::Set44 => &signature::ML_DSA_44,
            Self::Set65 => &signature::ML_DSA_65,
            Self::Set87 => &signature::ML_DSA_87,
        }
    }

    pub fn signing(self) -> &'static PqdsaSigningAlgorithm {
        match self {
            Self::Set44 => &signature::ML_DSA_44_SIGNING,
            Self::Set65 => &signature::ML_DSA_65_SIGNING,
            Self::Set87 => &signature::ML_DSA_87_SIGNING,
        }
    }
}

impl fmt::Display for MlDsa {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Set44 => "ML-DSA-44",
            Self::Set65 => "ML-DSA-65",
            Self::Set87 => "ML-DSA-87",
        })
    }
}
