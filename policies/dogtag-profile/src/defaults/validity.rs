//! When a certificate starts and ends.

use std::str::FromStr;

use kennel_guest::*;

use crate::{
    cfg::Class,
    period::Unit,
    template::{Template, Variables},
    work::Work,
};

pub struct Validity {
    /// In seconds from now.
    start: Template,
    range: Template,
    unit: Unit,
    ends_with_issuer: bool,
}

fn read_number<T: FromStr>(
    class: &Class,
    name: &str,
    absent: &str,
    variables: &mut Variables,
) -> Result<Template, Diagnostic> {
    let Some(value) = class.filled(name) else { return Ok(Template::constant(absent)) };
    let template = variables.template(value)?;
    if template.as_constant().is_some() {
        value.number::<T>()?;
    }
    Ok(template)
}

fn fill_number<T: FromStr>(template: &Template, name: &str, request: &ProfileRequest) -> Result<T, String> {
    let text = template.fill(request)?;
    text.trim().parse().map_err(|_| format!("`{name}` would be {text:?}, which is not a whole number that fits"))
}

impl Validity {
    pub fn read(class: &Class, variables: &mut Variables, ends_with_issuer: bool) -> Result<Self, Diagnostic> {
        Ok(Self {
            start: read_number::<i32>(class, "startTime", "60", variables)?,
            range: read_number::<u32>(class, "range", "7305", variables)?,
            unit: Unit::read(class)?,
            ends_with_issuer,
        })
    }

    pub fn longest(&self) -> Option<u64> {
        let count = self.range.as_constant()?.parse().ok()?;
        self.unit.at_most(count).try_into().ok()
    }

    pub fn apply(&self, work: &mut Work) -> Result<(), String> {
        let request = work.request;
        let (not_before, not_after) = match (self.period(request), &request.renews) {
            (Ok(period), _) => period,
            // The inputs of the first request are gone, and the old certificate shows what they came to.
            (Err(_), Some(old)) => {
                (request.context.now, request.context.now + old.not_after.saturating_sub(old.not_before))
            }
            (Err(why), None) => return Err(why),
        };
        work.draft.not_before = not_before;
        work.draft.not_after = if self.ends_with_issuer { not_after.min(request.issuer.not_after) } else { not_after };
        Ok(())
    }

    fn period(&self, request: &ProfileRequest) -> Result<(u64, u64), String> {
        let delay: i32 = fill_number(&self.start, "startTime", request)?;
        let start = request.context.now.saturating_add_signed(delay.into());
        Ok((start, self.unit.after(start, fill_number(&self.range, "range", request)?)))
    }
}
