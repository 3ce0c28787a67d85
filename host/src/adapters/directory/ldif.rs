//! LDIF (RFC 2849): entries, not changes.

use std::{fmt, ops::Range};

use super::Entry;
use crate::base::{base64, problem::Problem};

/// An entry, and the lines of the text that hold it.
#[derive(Clone)]
pub struct Record {
    pub entry: Entry,
    pub lines: Range<usize>,
}

/// Folded lines joined, each with the numbers of the lines that it spans, from 0.
fn unfold(text: &str) -> Vec<(Range<usize>, String)> {
    let mut logical: Vec<(Range<usize>, String)> = Vec::new();
    for (number, line) in text.lines().enumerate() {
        match (line.strip_prefix(' ').filter(|rest| !rest.trim().is_empty()), logical.last_mut()) {
            (Some(rest), Some((lines, so_far))) if !so_far.trim().is_empty() => {
                so_far.push_str(rest);
                lines.end = number + 1;
            }
            _ => logical.push((number..number + 1, line.into())),
        }
    }
    logical
}

/// A blank line does not end an entry; the next `dn` does. So a double-spaced file still reads.
pub fn parse(file: &str, text: &str) -> Result<Vec<Record>, Problem> {
    let mut records: Vec<Record> = Vec::new();
    for (lines, line) in unfold(text) {
        let (line, number) = (line.trim(), lines.start + 1);
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        // The excerpt is left out after the name: the value may be a password's hash.
        let problem = |message: &str| {
            let name = line.split(':').next().filter(|_| line.contains(':')).unwrap_or_default();
            Problem::new(file, message).at(&("\n".repeat(number - 1) + name), number, 1, name.len())
        };
        let split = line.split_once(':').map(|(name, value)| (name.trim_end(), value));
        let is_name = |name: &str| {
            !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_;.=".contains(&byte))
        };
        let (name, value) =
            split.filter(|(name, _)| is_name(name)).ok_or_else(|| problem("expected `attribute: value`"))?;
        let value = match value.split_at_checked(1) {
            Some((":", encoded)) => {
                base64::decode(encoded).map_err(|_| problem("the value after `::` is not base64"))?
            }
            Some(("<", _)) => return Err(problem("values are not read from URLs; write it in base64, after `::`")),
            _ => value.trim_start().into(),
        };
        match (name.to_ascii_lowercase().as_str(), records.last_mut()) {
            ("dn", _) => {
                let entry = Entry::new(String::from_utf8(value).map_err(|_| problem("the DN is not UTF-8"))?);
                entry.name().map_err(|error| problem(&error.to_string()))?;
                records.push(Record { entry, lines });
            }
            ("version", None) => {}
            (_, None) => return Err(problem("an entry starts with `dn:`")),
            ("changetype", _) if !value.eq_ignore_ascii_case(b"add") => {
                return Err(problem("this is a change, not an entry"));
            }
            ("changetype", _) => {}
            (_, Some(record)) => {
                record.entry.values_mut(name).push(value);
                record.lines.end = lines.end;
            }
        }
    }
    Ok(records)
}

fn write_line(out: &mut fmt::Formatter<'_>, name: &str, value: &[u8]) -> fmt::Result {
    let is_safe = value.iter().all(|byte| (b' '..=b'~').contains(byte))
        && !matches!(value, [b' ' | b':' | b'<', ..] | [.., b' ']);
    match is_safe {
        true => writeln!(out, "{}: {}", crate::base::text::printable(name), String::from_utf8_lossy(value)),
        false => writeln!(out, "{}:: {}", crate::base::text::printable(name), base64::encode(value)),
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_line(out, "dn", self.dn.as_bytes())?;
        self.attributes
            .iter()
            .try_for_each(|(name, values)| values.iter().try_for_each(|value| write_line(out, name, value)))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn any_value_reads_back(values in prop::collection::vec(prop_oneof![any::<Vec<u8>>(), "[ :<a\n#é]{0,6}".prop_map(Vec::from)], 1..4)) {
            let entry = Entry::new("cn=é,o=Acme").with("description", &values);
            prop_assert_eq!(&parse("f", &entry.to_string()).unwrap()[0].entry, &entry);
        }

        #[test]
        fn folding_changes_nothing(at in 1usize..24) {
            let line = "mail: joe.smith@acme.com";
            let folded = format!("dn: o=Acme\n{}\n {}\n", &line[..at], &line[at..]);
            let records = parse("f", &folded).unwrap();
            prop_assert_eq!(records[0].entry.texts("MAIL").collect::<Vec<_>>(), ["joe.smith@acme.com"]);
        }
    }

    #[test]
    fn names_the_line_without_showing_its_value() {
        let problem = parse("f", "dn: o=Acme\n\nuserPassword:: s3cret!\n").err().unwrap();
        assert_eq!(problem.summary(), "f:3:1: the value after `::` is not base64");
        assert!(!problem.to_string().contains("s3cret"));
    }
}
