//! Reading and writing LDIF (RFC 2849). Only entries are read, not change records.

use std::{fmt, ops::Range};

use super::Entry;
use crate::{
    base::{base64, problem::Problem, text::printable},
    model::name::NotADn,
};

/// An entry, and the lines of the text that hold it.
#[derive(Clone)]
pub struct Record {
    pub entry: Entry,
    pub lines: Range<usize>,
}

#[derive(Debug, thiserror::Error)]
pub enum SyntaxError {
    #[error("expected `attribute: value`")]
    NotAnAttribute,
    #[error("the value after `::` is not base64")]
    NotBase64,
    #[error("values are not read from URLs; write it in base64, after `::`")]
    UrlValue,
    #[error("the DN is not UTF-8")]
    DnNotUtf8,
    #[error("{0}")]
    BadDn(NotADn),
    #[error("an entry starts with `dn:`")]
    NoDn,
    #[error("this is a change, not an entry")]
    ChangeRecord,
}

/// A line with its continuation lines joined to it.
struct UnfoldedLine {
    text: String,
    /// The numbers of the lines that it spans, from 0.
    lines: Range<usize>,
}

impl UnfoldedLine {
    /// The excerpt ends after the attribute's name, since the value may be a password's hash.
    fn problem(&self, file: &str, error: &SyntaxError) -> Problem {
        let name = match self.text.trim().split_once(':') {
            Some((name, _)) => name,
            None => "",
        };
        let source = "\n".repeat(self.lines.start) + name;
        Problem::new(file, error.to_string()).at(&source, self.lines.start + 1, 1, name.len())
    }
}

fn unfold(text: &str) -> Vec<UnfoldedLine> {
    let mut unfolded: Vec<UnfoldedLine> = Vec::new();
    for (number, line) in text.lines().enumerate() {
        if let Some(continuation) = line.strip_prefix(' ')
            && !continuation.trim().is_empty()
            && let Some(previous) = unfolded.last_mut()
            && !previous.text.trim().is_empty()
        {
            previous.text.push_str(continuation);
            previous.lines.end = number + 1;
        } else {
            unfolded.push(UnfoldedLine { text: line.into(), lines: number..number + 1 });
        }
    }
    unfolded
}

/// A blank line does not end an entry; the next `dn` does. So a double-spaced file can still be read.
pub fn parse(file: &str, text: &str) -> Result<Vec<Record>, Problem> {
    let mut records = Vec::new();
    let mut is_after_blank = true;
    let mut is_outside_entry = false;
    for line in unfold(text) {
        let name = line.text.split(':').next().unwrap_or_default().trim();
        if name.eq_ignore_ascii_case("dn") {
            is_outside_entry = false;
        } else if name == "# search reference" || (is_after_blank && name == "search") {
            // Without `-L`, ldapsearch prints each referral and each page's result as if it were an entry with no DN.
            is_outside_entry = true;
        }
        is_after_blank = name.is_empty() || name.starts_with('#');
        if is_outside_entry {
            warn_if_search_failed(file, &line);
            continue;
        }
        read_line(&line, &mut records).map_err(|error| line.problem(file, &error))?;
    }
    Ok(records)
}

fn warn_if_search_failed(file: &str, line: &UnfoldedLine) {
    if let Some(result) = line.text.strip_prefix("result: ")
        && !result.starts_with("0 ")
    {
        let number = line.lines.start + 1;
        tracing::warn!("{file}:{number}: the search ended with {}, so entries may be missing", printable(result));
    }
}

/// Starts a new record, or adds a value to the last one.
fn read_line(line: &UnfoldedLine, records: &mut Vec<Record>) -> Result<(), SyntaxError> {
    let text = line.text.trim();
    if text.is_empty() || text.starts_with('#') {
        return Ok(());
    }

    let (name, written_value) = split_line(text)?;
    let value = decode_value(written_value)?;

    match (name.to_ascii_lowercase().as_str(), records.last_mut()) {
        ("dn", _) => records.push(Record { entry: new_entry(value)?, lines: line.lines.clone() }),
        ("version", None) => {}
        (_, None) => return Err(SyntaxError::NoDn),
        ("changetype", _) if value.eq_ignore_ascii_case(b"add") => {}
        ("changetype", _) => return Err(SyntaxError::ChangeRecord),
        (_, Some(record)) => {
            record.entry.values_mut(name).push(value);
            record.lines.end = line.lines.end;
        }
    }
    Ok(())
}

/// The attribute's description, and what follows the first colon.
pub(super) fn split_line(line: &str) -> Result<(&str, &str), SyntaxError> {
    let (name, written_value) = line.split_once(':').ok_or(SyntaxError::NotAnAttribute)?;
    let name = name.trim_end();
    let is_description =
        !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_;.=".contains(&byte));
    if is_description { Ok((name, written_value)) } else { Err(SyntaxError::NotAnAttribute) }
}

/// `written` is what follows the first colon of a line.
pub(super) fn decode_value(written: &str) -> Result<Vec<u8>, SyntaxError> {
    if let Some(encoded) = written.strip_prefix(':') {
        return base64::decode(encoded).map_err(|_| SyntaxError::NotBase64);
    }
    if written.starts_with('<') {
        return Err(SyntaxError::UrlValue);
    }
    Ok(written.trim_start().into())
}

fn new_entry(dn: Vec<u8>) -> Result<Entry, SyntaxError> {
    let dn = String::from_utf8(dn).map_err(|_| SyntaxError::DnNotUtf8)?;
    let entry = Entry::new(dn);
    entry.name().map_err(SyntaxError::BadDn)?;
    Ok(entry)
}

fn needs_base64(value: &[u8]) -> bool {
    let is_printable_ascii = value.iter().all(|byte| (b' '..=b'~').contains(byte));
    let has_unsafe_start = matches!(value.first(), Some(b' ' | b':' | b'<'));
    !is_printable_ascii || has_unsafe_start || value.ends_with(b" ")
}

fn write_line(out: &mut fmt::Formatter<'_>, name: &str, value: &[u8]) -> fmt::Result {
    if needs_base64(value) {
        writeln!(out, "{}:: {}", printable(name), base64::encode(value))
    } else {
        writeln!(out, "{}: {}", printable(name), String::from_utf8_lossy(value))
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_line(out, "dn", self.dn.as_bytes())?;
        for (name, values) in &self.attributes {
            for value in values {
                write_line(out, name, value)?;
            }
        }
        Ok(())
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

#[test]
fn what_ldapsearch_prints_between_entries_belongs_to_none() {
    let printed = "# search reference\nref: ldap://b/o=b\n\ndn: cn=a\ncn: a\n\n# search result\nsearch: 2\nresult: 0 Success\n\
                   control: 1.2.840.113556.1.4.319 false MA==\npagedresults: cookie=\n\ndn: cn=b\nsearch: kept\n";
    let entries: Vec<_> = parse("out", printed).unwrap().into_iter().map(|record| record.entry).collect();
    assert_eq!(entries, [Entry::new("cn=a").with("cn", ["a"]), Entry::new("cn=b").with("search", ["kept"])]);
}
