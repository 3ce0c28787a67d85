//! Lengths of time that are counted by the calendar, in UTC.

use jiff::{Timestamp, ToSpan, tz::Offset};
use kennel_guest::*;

use crate::cfg::Class;

pub const DAY: i64 = 86_400;

#[derive(Clone, Copy)]
pub enum Unit {
    Year,
    Month,
    Day,
    Hour,
    Minute,
}

const UNITS: [(&str, Unit); 5] =
    [("year", Unit::Year), ("month", Unit::Month), ("day", Unit::Day), ("hour", Unit::Hour), ("minute", Unit::Minute)];

impl Unit {
    pub fn read(class: &Class) -> Result<Self, Diagnostic> {
        let Some(unit) = class.filled("rangeUnit") else { return Ok(Self::Day) };
        text::keyword(&unit.text, &UNITS).ok_or_else(|| {
            unit.problem(format!("`{}` is not a unit of time", unit.text))
                .suggest(&unit.text, &UNITS.map(|(name, _)| name))
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Year => "year",
            Self::Month => "month",
            Self::Day => "day",
            Self::Hour => "hour",
            Self::Minute => "minute",
        }
    }

    /// The most seconds that so many of it can have, whenever they start.
    pub fn at_most(self, count: u32) -> i64 {
        let count = i64::from(count);
        let years = |count: i64| (365 * count + (count + 3) / 4) * DAY;
        match self {
            Self::Year => years(count),
            Self::Month => years(count / 12) + count % 12 * 31 * DAY,
            Self::Day => count * DAY,
            Self::Hour => count * 3600,
            Self::Minute => count * 60,
        }
    }

    /// A month after 31 January is the last day of February. What would be past the year 9999 ends there.
    pub fn after(self, start: u64, count: u32) -> u64 {
        let months = match self {
            Self::Year => i64::from(count) * 12,
            Self::Month => i64::from(count),
            _ => return start.saturating_add_signed(self.at_most(count)).min(LAST_SECOND),
        };
        add_months(start, months).unwrap_or(LAST_SECOND)
    }
}

const LAST_SECOND: u64 = 253_402_300_799;

fn add_months(start: u64, months: i64) -> Option<u64> {
    let start = Offset::UTC.to_datetime(Timestamp::from_second(start.try_into().ok()?).ok()?);
    let end = start.checked_add(0.months().try_months(months).ok()?).ok()?;
    Offset::UTC.to_timestamp(end).ok()?.as_second().try_into().ok()
}

/// As RFC 3339 writes it.
pub fn shown(time: u64) -> String {
    let timestamp = Timestamp::from_second(time.try_into().unwrap_or(i64::MAX));
    timestamp.map_or("the year 9999".into(), |timestamp| timestamp.to_string())
}
