//! Cuts a file, LDIF or plain text, into logical lines that each hold one statement.

use std::ops::Range;

use base64::{Engine, prelude::BASE64_STANDARD};
use kennel_guest::{
    text::{Line, MappedText, split_once_unquoted},
    *,
};

use crate::statement::starts_entry;

pub const LDIF_ATTRIBUTE: &str = "resourceACLS";

/// A line of the file, joined with the lines that continue it.
pub struct LogicalLine<'t> {
    text: MappedText<'t>,
    /// The whole lines that it takes up in the file.
    pub range: Range<usize>,
}

impl<'t> LogicalLine<'t> {
    /// Takes all of `text` as one line.
    pub fn whole(text: &'t str) -> Self {
        Self::new(Line { text, range: 0..text.len() })
    }

    fn new(line: Line<'t>) -> Self {
        Self { text: MappedText::new(without_breaks(line.text), line.range.start), range: line.range }
    }

    /// Appends a line, leaving out its first `skipped` bytes.
    fn append(&mut self, line: Line, skipped: usize) {
        self.text.push_str(without_breaks(&line.text[skipped..]), line.range.start + skipped);
        self.range.end = line.range.end;
    }

    pub fn text(&self) -> &str {
        self.text.as_str()
    }

    /// Where in the file a slice of the text stands. For a value in base64, that is the whole line.
    pub fn locate(&self, piece: &str) -> Range<usize> {
        self.text.locate(piece).unwrap_or(self.range.clone())
    }
}

fn without_breaks(line: &str) -> &str {
    line.trim_end_matches(['\r', '\n'])
}

pub fn is_ldif(text: &str) -> bool {
    for line in text.lines() {
        let Some((name, value)) = line.split_once(':') else { continue };
        // A statement about a resource named `dn` would have further colons.
        let has_more_fields = value.trim_start_matches(':').contains(':');
        let is_dn = name.eq_ignore_ascii_case("dn") && !has_more_fields && value.contains('=');
        if is_dn || name.trim().eq_ignore_ascii_case(LDIF_ATTRIBUTE) {
            return true;
        }
    }
    false
}

/// One logical line for each statement. Lines of LDIF that cannot be read are reported to `setup`.
pub fn logical_lines<'t>(setup: &mut Setup<'t>) -> Vec<LogicalLine<'t>> {
    let text = setup.text();
    if !is_ldif(text) {
        return join_plain_lines(text);
    }
    let mut statements = Vec::new();
    for line in unfold_ldif(text) {
        let range = line.range.clone();
        match ldif_statement(line) {
            Ok(Some(statement)) => statements.push(statement),
            Ok(None) => {}
            Err(error) => setup.error(error.at(setup.span(range))),
        }
    }
    statements
}

/// A statement goes on over a line break for as long as it is plainly unfinished. Indentation
/// means nothing, so a pasted example works however it is indented.
fn join_plain_lines(text: &str) -> Vec<LogicalLine<'_>> {
    let mut statements: Vec<LogicalLine> = Vec::new();
    let mut colons = 0;
    for line in text::lines(text) {
        let content = line.text.trim();
        if content.is_empty() || content.starts_with('#') {
            continue;
        }
        if let Some(last) = statements.last_mut()
            && continues(last.text().trim_end(), colons, content)
        {
            last.text.push_separator(' ');
            last.append(line, 0);
        } else {
            statements.push(LogicalLine::new(line));
            colons = 0;
        }
        colons += count_unquoted_colons(content);
    }
    statements
}

/// Whether `next` belongs to the statement `so_far`, whose count of unquoted `colons` tells which field it is in.
fn continues(so_far: &str, colons: usize, next: &str) -> bool {
    match colons {
        0 | 1 => so_far.ends_with([':', ',']),
        2 => starts_entry(next) || next.starts_with(['|', '&', ':']) || so_far.ends_with(['|', '&', ')']),
        // The third colon starts the description, which ends with its line.
        _ => false,
    }
}

fn count_unquoted_colons(mut text: &str) -> usize {
    let mut count = 0;
    while let Some((_, rest)) = split_once_unquoted(text, ':') {
        count += 1;
        text = rest;
    }
    count
}

/// RFC 2849: a line that starts with a space continues the one before.
fn unfold_ldif(text: &str) -> Vec<LogicalLine<'_>> {
    let mut unfolded: Vec<LogicalLine> = Vec::new();
    for line in text::lines(text) {
        let is_folded = line.text.starts_with(' ') && !line.text.trim().is_empty();
        match unfolded.last_mut() {
            Some(last) if is_folded && !last.text().is_empty() => last.append(line, 1),
            _ => unfolded.push(LogicalLine::new(line)),
        }
    }
    unfolded.retain(|line| !is_ldif_filler(line.text()));
    unfolded
}

/// Whether a line is blank, a comment, or the dash that ends a change.
fn is_ldif_filler(line: &str) -> bool {
    line.starts_with('#') || matches!(line.trim(), "" | "-")
}

/// The statement in an LDIF line, or `None` for a line about something else.
fn ldif_statement(mut line: LogicalLine) -> Result<Option<LogicalLine>, Diagnostic> {
    let Some((name, value)) = line.text().split_once(':') else {
        return Err(Diagnostic::new("this is not an LDIF line").help("a folded line must start with one space"));
    };
    let value_start = name.len() + 1;
    let name = name.trim();
    let deletes_entry = name.eq_ignore_ascii_case("changetype") && value.trim() == "delete";
    if deletes_entry || name.eq_ignore_ascii_case("delete") {
        return Err(Diagnostic::new("this LDIF deletes values").help("give the ACLs as they should be, not as changes"));
    }
    if !name.eq_ignore_ascii_case(LDIF_ATTRIBUTE) {
        let is_misspelled = closest(name, &[LDIF_ATTRIBUTE]).is_some();
        let looks_like_acl = value.split(':').any(|piece| starts_entry(piece.trim()));
        if is_misspelled || looks_like_acl {
            let problem = Diagnostic::new(format!("an ACL under `{name}` would have no effect"));
            return Err(problem.help(format!("in LDIF, each ACL starts with `{LDIF_ATTRIBUTE}: `")));
        }
        return Ok(None);
    }
    if let Some(encoded) = value.strip_prefix(':') {
        let decoded = decode_base64(encoded).ok_or_else(|| Diagnostic::new("the value is not UTF-8 text in base64"))?;
        line.text = MappedText::unmapped(decoded);
    } else {
        line.text.remove_prefix(value_start);
    }
    Ok(Some(line))
}

fn decode_base64(encoded: &str) -> Option<String> {
    let encoded = encoded.replace(char::is_whitespace, "");
    let bytes = BASE64_STANDARD.decode(encoded).ok()?;
    String::from_utf8(bytes).ok()
}
