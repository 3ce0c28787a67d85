//! The two ways in which directories write a time.

use jiff::{civil::DateTime, tz::Offset};

use crate::base::time::Time;

/// Seconds from 1601, where Windows starts to count, to 1970.
const WINDOWS_EPOCH: i64 = 11_644_473_600;
/// Windows counts in ticks of a tenth of a microsecond.
pub const TICKS_PER_SECOND: i64 = 10_000_000;

pub enum WindowsTime {
    /// It is written as zero.
    Never,
    At(Time),
}

impl WindowsTime {
    /// From a number of ticks since 1601.
    pub fn parse(text: &str) -> Option<Self> {
        let ticks: i64 = text.parse().ok()?;
        if ticks <= 0 {
            return Some(Self::Never);
        }
        Some(Self::At(Time(ticks / TICKS_PER_SECOND - WINDOWS_EPOCH)))
    }
}

/// Parses a GeneralizedTime (RFC 4517, 3.3.13), to the second.
pub fn generalized_time(text: &str) -> Option<Time> {
    let zone_start = text.find(['Z', '+', '-']).unwrap_or(text.len());
    let (local, zone) = text.split_at(zone_start);

    // The seconds may be left out, and then the minutes too. A fraction is ignored.
    let digits = local.split(['.', ',']).next()?;
    if ![10, 12, 14].contains(&digits.len()) {
        return None;
    }
    let local = DateTime::strptime("%Y%m%d%H%M%S", format!("{digits:0<14}")).ok()?;

    match zone_offset(zone)?.to_timestamp(local) {
        Ok(instant) => Some(Time(instant.as_second())),
        // Only the last day of 9999, which stands for never, is out of range.
        Err(_) => Some(Time(i64::MAX)),
    }
}

/// From a text such as `Z`, `-05` or `+0130`.
fn zone_offset(zone: &str) -> Option<Offset> {
    if zone.is_empty() || zone == "Z" {
        return Some(Offset::UTC);
    }
    let hours_and_minutes: i32 = format!("{zone:0<5}").parse().ok()?;
    let hours = hours_and_minutes / 100;
    let minutes = hours_and_minutes % 100;
    Offset::from_seconds(hours * 3600 + minutes * 60).ok()
}
