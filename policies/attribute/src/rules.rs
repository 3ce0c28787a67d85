//! The equality rules of RFC 4517.

use kennel_guest::{names, stringprep};

use crate::generalized_time;

/// Whether the directory would take a value for `wanted`. `None` if the value cannot be read under its rule.
pub fn equal(rule: Option<&str>, value: &[u8], wanted: &str) -> Option<bool> {
    let rule = rule.unwrap_or_default().to_ascii_lowercase();
    if rule == "octetstringmatch" {
        return Some(value == wanted.as_bytes());
    }
    let value = str::from_utf8(value).ok()?;
    let is_equal = match rule.as_str() {
        "distinguishednamematch" => names::same_dn(value, wanted),
        "uniquemembermatch" => names::same_dn(without_uid(value), without_uid(wanted)),
        "generalizedtimematch" => {
            let time = generalized_time::parse(value)?;
            generalized_time::parse(wanted) == Some(time)
        }
        _ => prepare(&rule, value) == prepare(&rule, wanted),
    };
    Some(is_equal)
}

/// The form in which a rule for strings compares them. A rule that is not known here ignores case.
fn prepare(rule: &str, text: &str) -> String {
    match rule {
        "caseexactmatch" | "caseexactia5match" => stringprep::prepare_keeping_case(text),
        "numericstringmatch" => stringprep::prepare(text).replace(' ', ""),
        "telephonenumbermatch" => stringprep::prepare(text).replace([' ', '-', '\u{58a}', '\u{2010}', '\u{2212}'], ""),
        "caseignorelistmatch" => {
            let lines: Vec<String> = text.split('$').map(stringprep::prepare).collect();
            lines.join("$")
        }
        _ => stringprep::prepare(text),
    }
}

/// Removes the optional bit string after a DN, as in `cn=ann#'0101'B`.
fn without_uid(value: &str) -> &str {
    match value.rsplit_once("#'") {
        Some((dn, bits)) if bits.ends_with("'B") => dn,
        _ => value,
    }
}
