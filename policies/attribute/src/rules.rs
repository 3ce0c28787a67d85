//! The equality rules of RFC 4517.

use kennel_guest::{names, stringprep};

/// Whether the directory would take a value for `wanted`. `None` if the value cannot be read under its rule.
pub fn equal(rule: Option<&str>, value: &[u8], wanted: &str) -> Option<bool> {
    let rule = rule.unwrap_or_default().to_ascii_lowercase();
    if rule == "octetstringmatch" {
        return Some(value == wanted.as_bytes());
    }
    let value = str::from_utf8(value).ok()?;
    let prepare: fn(&str) -> String = match rule.as_str() {
        "distinguishednamematch" => return Some(names::same_dn(value, wanted)),
        "uniquemembermatch" => return Some(names::same_dn(without_uid(value), without_uid(wanted))),
        "generalizedtimematch" => return Some(Some(instant(value)?) == instant(wanted)),
        "caseexactmatch" | "caseexactia5match" => stringprep::prepare_keeping_case,
        "numericstringmatch" => |text| stringprep::prepare(text).replace(' ', ""),
        "telephonenumbermatch" => {
            |text| stringprep::prepare(text).replace([' ', '-', '\u{58a}', '\u{2010}', '\u{2212}'], "")
        }
        "caseignorelistmatch" => |text| text.split('$').map(stringprep::prepare).collect::<Vec<_>>().join("$"),
        _ => stringprep::prepare,
    };
    Some(prepare(value) == prepare(wanted))
}

fn without_uid(value: &str) -> &str {
    value.rsplit_once("#'").filter(|(_, bits)| bits.ends_with("'B")).map_or(value, |(dn, _)| dn)
}

/// A GeneralizedTime as microseconds since a day long ago.
fn instant(text: &str) -> Option<i64> {
    let (local, zone) = text.split_at(text.find(['Z', '+', '-'])?);
    let (digits, fraction) = local.split_once(['.', ',']).unwrap_or((local, "0"));
    let last_unit = match digits.len() {
        10 => 3600.0,
        12 => 60.0,
        14 => 1.0,
        _ => return None,
    };
    let padded = format!("{digits:0<14}");
    let number = |start: usize, end: usize| padded.get(start..end)?.parse::<i64>().ok();
    // Years are counted from March, so that a leap day comes last.
    let months = number(0, 4)? * 12 + number(4, 6)? - 3;
    let (year, month) = (months / 12, months % 12);
    let days = year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + number(6, 8)?;
    let offset = if zone == "Z" { 0 } else { i64::from(format!("{zone:0<5}").parse::<i16>().ok()?) };
    let minutes = (days * 24 + number(8, 10)? - offset / 100) * 60 + number(10, 12)? - offset % 100;
    let fraction = format!("0.{fraction}").parse::<f64>().ok().filter(|fraction| *fraction < 1.0)?;
    Some((minutes * 60 + number(12, 14)?) * 1_000_000 + (fraction * last_unit * 1e6).round() as i64)
}
