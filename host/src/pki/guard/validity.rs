//! When a certificate starts and ends.

use std::ops::RangeInclusive;

use super::{Findings, GuardLimits, Issuer, encode::Unencodable};
use crate::base::time::{Period, Time};

/// So that a client whose clock is a little slow accepts a new certificate.
const BACKDATING: Period = Period::seconds(60);
/// How far a policy may move a certificate from today. Otherwise it could make one for any year.
const LEEWAY: Period = Period::days(1);
const ONE_SECOND: Period = Period::seconds(1);

/// A validity period as proposed.
#[derive(Clone, Copy, Debug)]
pub enum Validity {
    /// From now on.
    Lasting(Period),
    /// Both ends count (RFC 5280, 4.1.2.5).
    Between { not_before: Time, not_after: Time },
}

impl From<Period> for Validity {
    fn from(length: Period) -> Self {
        Self::Lasting(length)
    }
}

impl Validity {
    /// As its author means it. Many CAs add a length to the start to get the end, which makes it a second longer.
    pub fn length(self) -> Period {
        match self {
            Self::Lasting(length) => length,
            Self::Between { not_before, not_after } => {
                let difference = not_after.0.saturating_sub(not_before.0);
                let is_round = difference > 0 && difference % 60 == 0;
                Period::seconds(if is_round { difference } else { difference.saturating_add(1) })
            }
        }
    }
}

pub(super) fn validity_period(
    now: Time,
    proposed: Validity,
    issuer: &Issuer,
    guard_limits: Option<&GuardLimits>,
    findings: &mut Findings,
) -> Result<RangeInclusive<Time>, Unencodable> {
    let issuer_end = Time(issuer.facts.not_after as i64);
    if now >= issuer_end || now < issuer.not_before {
        return Err(Unencodable::IssuerNotValid { not_before: issuer.not_before, not_after: issuer_end });
    }
    let longest = guard_limits.map(|limits| limits.max_validity);
    let length = proposed.length();
    if let Some(longest) = longest.filter(|longest| length > *longest) {
        findings.refuse(format!("a validity of {length} is past `guard.max_validity`, {longest}"));
    }

    let (start, end) = match proposed {
        Validity::Lasting(length) => {
            let backdating = if length >= Period::hours(1) { BACKDATING } else { Period::seconds(0) };
            let start = (now - backdating).max(issuer.not_before);
            (start, start + length - ONE_SECOND)
        }
        Validity::Between { not_before, not_after } => {
            let mut end = not_after;
            if let Some(longest) = longest {
                check_dates(now, not_before..=not_after, longest, findings);
                end = end.min(not_before + longest - ONE_SECOND);
            }
            let start = not_before.max(issuer.not_before);
            if start > end.min(issuer_end) {
                return Err(Unencodable::NeverValid { not_before, not_after });
            }
            (start, end)
        }
    };
    if end > issuer_end {
        findings.warn(format!("the validity is cut short to end with the issuer's, at {issuer_end}"));
    }
    Ok(start..=end.min(issuer_end))
}

fn check_dates(now: Time, period: RangeInclusive<Time>, longest: Period, findings: &mut Findings) {
    let (start, end) = period.into_inner();
    if start < now - LEEWAY {
        findings.refuse(format!("the validity would start at {start}, which is more than {LEEWAY} ago"));
    }
    if end < now {
        findings.refuse(format!("the validity would have ended already, at {end}"));
    }
    if start > now + LEEWAY && end > now + longest + LEEWAY {
        findings.refuse(format!("the validity would end at {end}, which is past `guard.max_validity` from now"));
    }
}
