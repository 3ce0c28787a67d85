//! Limits on a certificate's dates, and on when it may be renewed.

use kennel_guest::*;

use crate::{
    cfg::Class,
    period::{DAY, Unit, shown},
    work::Work,
};

pub struct ValidityRule {
    range: u32,
    unit: Unit,
    /// By how many seconds the start may lie ahead. `None` if that is not checked.
    latest_start: Option<i32>,
    refuses_expired: bool,
}

impl ValidityRule {
    pub fn read(class: &Class) -> Result<Self, Diagnostic> {
        let grace = class.number("notBeforeGracePeriod", 0)?;
        Ok(Self {
            range: class.number("range", 365)?,
            unit: Unit::read(class)?,
            latest_start: class.flag("notBeforeCheck").then_some(grace),
            refuses_expired: class.flag("notAfterCheck"),
        })
    }

    pub fn check(&self, work: &Work) -> Result<(), String> {
        let Draft { not_before, not_after, .. } = work.draft;
        let now = work.request.context.now;
        if not_after < not_before {
            return Err(format!(
                "the certificate would end at {}, before its start at {}",
                shown(not_after),
                shown(not_before)
            ));
        }
        if not_after > self.unit.after(not_before, self.range) {
            let days = (not_after - not_before) as f64 / DAY as f64;
            let limit = format!("{} {}s", self.range, self.unit.name());
            return Err(format!(
                "the certificate would last {} days, and `range` is {limit}",
                (days * 100.0).ceil() / 100.0
            ));
        }
        if let Some(latest) = self.latest_start.map(|grace| now.saturating_add_signed(grace.into()))
            && not_before > latest
        {
            return Err(format!(
                "the certificate would start at {}, and must start by {}",
                shown(not_before),
                shown(latest)
            ));
        }
        if self.refuses_expired && not_after < now {
            return Err(format!("the certificate would end at {}, and it is {}", shown(not_after), shown(now)));
        }
        Ok(())
    }
}

pub fn check_within_issuers(work: &Work) -> Result<(), String> {
    let issuer = &work.request.issuer;
    if issuer.not_before <= work.draft.not_before && work.draft.not_after <= issuer.not_after {
        return Ok(());
    }
    Err(format!(
        "the certificate would be valid from {} to {}, and the issuer is from {} to {}",
        shown(work.draft.not_before),
        shown(work.draft.not_after),
        shown(issuer.not_before),
        shown(issuer.not_after)
    ))
}

/// The days around a certificate's end in which it may be renewed. Zero or less sets no bound.
pub struct GracePeriod {
    before: i32,
    after: i32,
}

impl GracePeriod {
    pub fn read(class: &Class) -> Result<Self, Diagnostic> {
        Ok(Self {
            before: class.require("renewal.graceBefore")?.number()?,
            after: class.require("renewal.graceAfter")?.number()?,
        })
    }

    pub fn check(&self, request: &ProfileRequest) -> Result<(), String> {
        let Some(old) = &request.renews else { return Ok(()) };
        let days_from_end = |days: i32| old.not_after.saturating_add_signed(i64::from(days) * DAY);
        let now = request.context.now;
        let end = shown(old.not_after);
        if self.before > 0 && now < days_from_end(-self.before) {
            return Err(format!(
                "the certificate lasts until {end}, and `renewal.graceBefore` is {} days",
                self.before
            ));
        }
        if self.after > 0 && now > days_from_end(self.after) {
            return Err(format!("the certificate ended at {end}, and `renewal.graceAfter` is {} days", self.after));
        }
        Ok(())
    }
}
