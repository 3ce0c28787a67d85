//! Drift: a valid certificate that today's directory and policy would not issue again.

use serde::{Deserialize, Serialize};

use super::serial::Serial;
use crate::base::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum DriftCause {
    /// The owner's entry is no longer in the directory.
    Gone,
    /// It has gone, and another entry has its DN.
    Replaced,
    /// It is disabled, has expired, or is no longer among the people who can log in.
    Disabled,
    /// It is locked after wrong passwords.
    LockedOut,
    /// The owner may no longer use the profile.
    NotAllowed,
    /// The profile has gone, or a component or the guard would refuse the certificate.
    Refused,
    /// A name or an extension would differ.
    Differs,
}

impl DriftCause {
    pub const ALL: [Self; 7] =
        [Self::Gone, Self::Replaced, Self::Disabled, Self::LockedOut, Self::NotAllowed, Self::Refused, Self::Differs];
}

/// What the runs that act on drift remember of a certificate. Any other change of its status removes this.
#[derive(Clone, Serialize, Deserialize)]
pub struct DriftMark {
    pub serial: Serial,
    pub cause: DriftCause,
    /// When this cause was first seen. The grace period counts from then.
    pub since: Time,
    pub not_after: Time,
    /// Drift has put the certificate on hold, and so may release it.
    pub is_held: bool,
}
