//! The GeneralizedTime syntax of RFC 4517, 3.3.13.

use std::ops::Range;

/// The time in microseconds since a day long ago. It is good only for comparing with another.
pub fn parse(text: &str) -> Option<i64> {
    let zone_start = text.find(['Z', '+', '-'])?;
    let (local, zone) = text.split_at(zone_start);
    let (digits, fraction) = local.split_once(['.', ',']).unwrap_or((local, "0"));
    // The fraction is of the last unit given, which is the hour, the minute or the second.
    let seconds_in_last_unit = match digits.len() {
        10 => 3600.0,
        12 => 60.0,
        14 => 1.0,
        _ => return None,
    };

    let digits = format!("{digits:0<14}");
    let year = number_at(&digits, 0..4)?;
    let month = number_at(&digits, 4..6)?;
    let day = number_at(&digits, 6..8)?;
    let hour = number_at(&digits, 8..10)?;
    let minute = number_at(&digits, 10..12)?;
    let second = number_at(&digits, 12..14)?;

    let hours = day_number(year, month, day) * 24 + hour;
    let minutes = hours * 60 + minute - offset_in_minutes(zone)?;
    let seconds = minutes * 60 + second;
    let microseconds = parse_fraction(fraction)? * seconds_in_last_unit * 1e6;
    Some(seconds * 1_000_000 + microseconds.round() as i64)
}

fn number_at(digits: &str, range: Range<usize>) -> Option<i64> {
    digits.get(range)?.parse().ok()
}

fn day_number(year: i64, month: i64, day: i64) -> i64 {
    // Years are counted from March, so that a leap day comes last.
    let months = year * 12 + month - 3;
    let year = months / 12;
    let month = months % 12;
    let leap_days = year / 4 - year / 100 + year / 400;
    let days_before_month = (153 * month + 2) / 5;
    year * 365 + leap_days + days_before_month + day
}

/// Reads `Z`, or a sign followed by `HH` or `HHMM`.
fn offset_in_minutes(zone: &str) -> Option<i64> {
    if zone == "Z" {
        return Some(0);
    }
    let offset: i16 = format!("{zone:0<5}").parse().ok()?;
    let hours = i64::from(offset / 100);
    let minutes = i64::from(offset % 100);
    Some(hours * 60 + minutes)
}

fn parse_fraction(digits: &str) -> Option<f64> {
    let fraction: f64 = format!("0.{digits}").parse().ok()?;
    (fraction < 1.0).then_some(fraction)
}
