//! When and why a certificate was revoked.

use serde::{Deserialize, Serialize};

use crate::base::time::Time;

/// Why a certificate was revoked: RFC 5280, 5.3.1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub enum Reason {
    #[default]
    Unspecified = 0,
    KeyCompromise = 1,
    #[serde(rename = "cACompromise", alias = "caCompromise")]
    CaCompromise = 2,
    AffiliationChanged = 3,
    Superseded = 4,
    CessationOfOperation = 5,
    CertificateHold = 6,
    PrivilegeWithdrawn = 9,
    #[serde(rename = "aACompromise", alias = "aaCompromise")]
    AaCompromise = 10,
}

impl Reason {
    pub const ALL: [Self; 9] = [
        Self::Unspecified,
        Self::KeyCompromise,
        Self::CaCompromise,
        Self::AffiliationChanged,
        Self::Superseded,
        Self::CessationOfOperation,
        Self::CertificateHold,
        Self::PrivilegeWithdrawn,
        Self::AaCompromise,
    ];

    /// As RFC 5280 spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unspecified => "unspecified",
            Self::KeyCompromise => "keyCompromise",
            Self::CaCompromise => "cACompromise",
            Self::AffiliationChanged => "affiliationChanged",
            Self::Superseded => "superseded",
            Self::CessationOfOperation => "cessationOfOperation",
            Self::CertificateHold => "certificateHold",
            Self::PrivilegeWithdrawn => "privilegeWithdrawn",
            Self::AaCompromise => "aACompromise",
        }
    }

    /// Its number in a CRL.
    pub fn code(self) -> u8 {
        self as u8
    }

    /// One that Kennel does not know counts as unspecified.
    pub fn from_code(code: u64) -> Self {
        Self::ALL.into_iter().find(|reason| u64::from(reason.code()) == code).unwrap_or_default()
    }

    pub fn is_compromise(self) -> bool {
        matches!(self, Self::KeyCompromise | Self::CaCompromise | Self::AaCompromise)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Revocation {
    pub at: Time,
    pub reason: Reason,
}

impl Revocation {
    /// What a further revocation for `reason` makes of this one. `None` if it cannot follow.
    ///
    /// A hold may become final, and any reason may be raised to a compromise. The date stays.
    pub fn followed_by(self, reason: Reason) -> Option<Self> {
        let is_raised = reason == Reason::KeyCompromise || (reason.is_compromise() && !self.reason.is_compromise());
        let may_follow = self.reason == reason || self.is_hold() || is_raised;
        may_follow.then_some(Self { reason, ..self })
    }

    pub fn is_hold(self) -> bool {
        self.reason == Reason::CertificateHold
    }
    /// Some verifiers take a certificate for good until the date of its revocation, which a fast clock may have set.
    pub fn no_later_than(self, now: Time) -> Self {
        Self { at: self.at.min(now), ..self }
    }
}
