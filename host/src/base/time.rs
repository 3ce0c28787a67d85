//! Moments and lengths of time, to the second.

use std::{
    fmt,
    ops::{Add, Sub},
    str::FromStr,
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Serialize};

/// How far two clocks that are both right may differ.
pub const CLOCK_SKEW: Period = Period::seconds(300);

/// Seconds since 1970, written as in RFC 3339.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(into = "String", try_from = "String")]
#[schema(value_type = String, format = DateTime)]
pub struct Time(pub i64);

const NEVER_AS_TEXT: &str = "9999-12-31T23:59:59Z";

impl Time {
    /// Certificates and CRLs use the last second of 9999 for "never". It is just past jiff's range.
    pub const NEVER: Self = Self(253_402_300_799);

    pub fn now() -> Self {
        Self(SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_secs() as i64))
    }

    /// RFC 9110, 5.6.7.
    pub fn http_date(self) -> String {
        let timestamp = jiff::Timestamp::from_second(self.0).unwrap_or(jiff::Timestamp::MAX);
        timestamp.strftime("%a, %d %b %Y %H:%M:%S GMT").to_string()
    }

    pub fn unsigned(self) -> u64 {
        self.0.max(0).unsigned_abs()
    }
}

impl fmt::Display for Time {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        jiff::Timestamp::from_second(self.0).map_or(NEVER_AS_TEXT.into(), |time| time.to_string()).fmt(out)
    }
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("`{0}` is not a time such as 2030-01-31 or 2030-01-31T12:00:00Z")]
pub struct NotATime(String);

impl FromStr for Time {
    type Err = NotATime;

    fn from_str(text: &str) -> Result<Self, NotATime> {
        if text == NEVER_AS_TEXT {
            return Ok(Time::NEVER);
        }
        let at_midnight = |_| format!("{text}T00:00:00Z").parse();
        match text.parse::<jiff::Timestamp>().or_else(at_midnight) {
            Ok(timestamp) => Ok(Self(timestamp.as_second())),
            Err(_) => Err(NotATime(text.into())),
        }
    }
}

/// A length of time, written as a number and a unit: `90s`, `15m`, `12h`, `30d` or `10y`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(into = "String", try_from = "String")]
#[schema(value_type = String, example = "90d")]
pub struct Period(i64);

const YEAR: i64 = 365 * 86_400;
const LONGEST_PERIOD: i64 = 100 * YEAR;
const UNITS: [(&str, i64); 5] = [("y", YEAR), ("d", 86_400), ("h", 3600), ("m", 60), ("s", 1)];

impl Period {
    pub const fn seconds(seconds: i64) -> Self {
        Self(seconds)
    }

    /// `None` if it could not be written in a file.
    pub fn of_seconds(seconds: u64) -> Option<Self> {
        i64::try_from(seconds).ok().filter(|seconds| (1..=LONGEST_PERIOD).contains(seconds)).map(Self)
    }

    pub const fn hours(hours: i64) -> Self {
        Self(hours * 3600)
    }

    pub const fn days(days: i64) -> Self {
        Self(days * 86_400)
    }

    pub fn duration(self) -> Duration {
        Duration::from_secs(self.0.max(0).unsigned_abs())
    }
}

impl fmt::Display for Period {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (unit, size) = UNITS.into_iter().find(|(_, size)| self.0 % size == 0).unwrap_or(("s", 1));
        write!(out, "{}{unit}", self.0 / size)
    }
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("`{0}` is not a period from 1s to 100y, such as 15m, 12h or 90d")]
pub struct NotAPeriod(String);

impl FromStr for Period {
    type Err = NotAPeriod;

    fn from_str(text: &str) -> Result<Self, NotAPeriod> {
        match seconds_in(&text.trim().to_ascii_lowercase()) {
            Some(seconds @ 1..=LONGEST_PERIOD) => Ok(Self(seconds)),
            _ => Err(NotAPeriod(text.into())),
        }
    }
}

fn seconds_in(text: &str) -> Option<i64> {
    let (unit, size) = UNITS.into_iter().find(|(unit, _)| text.ends_with(unit))?;
    let count: i64 = text.strip_suffix(unit)?.trim().parse().ok()?;
    count.checked_mul(size)
}

impl Add<Period> for Time {
    type Output = Self;

    fn add(self, period: Period) -> Self {
        Self(self.0.saturating_add(period.0))
    }
}

impl Sub<Period> for Time {
    type Output = Self;

    fn sub(self, period: Period) -> Self {
        Self(self.0.saturating_sub(period.0))
    }
}

/// Lets serde use a type's `Display` and `FromStr`.
macro_rules! written_as_text {
    ($($name:ty),+) => {$(
        impl From<$name> for String {
            fn from(value: $name) -> Self {
                value.to_string()
            }
        }

        impl TryFrom<String> for $name {
            type Error = <$name as std::str::FromStr>::Err;

            fn try_from(text: String) -> std::result::Result<Self, Self::Error> {
                text.parse()
            }
        }
    )+};
}
pub(crate) use written_as_text;

written_as_text!(Time, Period);

#[test]
fn the_last_second_of_9999_reads_back() {
    assert_eq!(Time::NEVER.to_string().parse(), Ok(Time::NEVER));
}

#[test]
fn periods_have_a_unit_and_a_range() {
    assert_eq!("48H".parse(), Ok(Period::days(2)));
    assert_eq!(Period::hours(36).to_string(), "36h");
    for bad in ["90", "0d", "-1d", "101y", "9999999999999999999y", "d"] {
        assert!(bad.parse::<Period>().is_err(), "{bad}");
    }
}
