//! Cuts a file, LDIF or plain text, into passages that each hold one statement.

use std::{borrow::Cow, ops::Range};

use base64::{Engine, prelude::BASE64_STANDARD};
use kennel_guest::*;

use crate::{split_unquoted, statement::starts_entry};

pub const LDIF_ATTRIBUTE: &str = "resourceACLS";

/// The text of one statement, with its lines joined, and where in the file it came from.
pub struct Passage<'t> {
    pub text: Cow<'t, str>,
    /// The whole lines that it takes up in the file.
    pub lines: Range<usize>,
    /// Pairs an offset in `text` with its offset in the file. Empty for base64.
    origins: Vec<(usize, usize)>,
}

impl<'t> Passage<'t> {
    pub fn whole(text: &'t str) -> Self {
        Self::start(text, 0)
    }

    fn start(line: &'t str, offset: usize) -> Self {
        Self { text: without_break(line).into(), lines: offset..offset + line.len(), origins: vec![(0, offset)] }
    }

    fn append(&mut self, joint: &str, line: &str, offset: usize) {
        self.text.to_mut().push_str(joint);
        self.origins.push((self.text.len(), offset));
        self.text.to_mut().push_str(without_break(line));
        self.lines.end = offset + line.len();
    }

    /// Where in the file a slice of `text` stands.
    pub fn locate(&self, piece: &str) -> Range<usize> {
        let start = piece.as_ptr().addr() - self.text.as_ptr().addr();
        let in_file = |offset: usize| {
            let (in_text, in_file) =
                self.origins[..self.origins.partition_point(|origin| origin.0 <= offset)].last()?;
            Some(in_file + offset - in_text)
        };
        in_file(start).zip(in_file(start + piece.len())).map_or(self.lines.clone(), |(start, end)| start..end)
    }

    fn drop_prefix(&mut self, length: usize) {
        self.text.to_mut().drain(..length);
        for (in_text, in_file) in &mut self.origins {
            *in_file += length.saturating_sub(*in_text);
            *in_text = in_text.saturating_sub(length);
        }
    }
}

fn without_break(line: &str) -> &str {
    line.trim_end_matches(['\r', '\n'])
}

fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    text.split_inclusive('\n').map(move |line| (line.as_ptr().addr() - text.as_ptr().addr(), line))
}

pub fn is_ldif(text: &str) -> bool {
    text.lines().filter_map(|line| line.split_once(':')).any(|(name, value)| {
        let is_dn =
            name.eq_ignore_ascii_case("dn") && !value.trim_start_matches(':').contains(':') && value.contains('=');
        is_dn || name.trim().eq_ignore_ascii_case(LDIF_ATTRIBUTE)
    })
}

pub fn passages<'t>(setup: &mut Setup<'t>) -> Vec<Passage<'t>> {
    let text = setup.text();
    if !is_ldif(text) {
        return plain(text);
    }
    let values = unfolded(text).into_iter().map(|line| {
        let place = line.lines.clone();
        acl_value(line).map_err(|error| (error, place))
    });
    values.filter_map(|value| value.map_err(|(error, place)| setup.error(error.at(setup.span(place)))).ok()?).collect()
}

/// A statement goes on over a line break for as long as it is plainly unfinished. Indentation
/// means nothing, so a pasted example works however it is indented.
fn plain(text: &str) -> Vec<Passage<'_>> {
    let mut passages: Vec<Passage> = Vec::new();
    // Unquoted colons in the last passage: the third starts the description.
    let mut colons = 0;
    for (offset, line) in lines(text) {
        let content = line.trim();
        if content.is_empty() || content.starts_with('#') {
            continue;
        }
        let continues = |passage: &&mut Passage| {
            let so_far = passage.text.trim_end();
            match colons {
                0 | 1 => so_far.ends_with([':', ',']),
                2 => starts_entry(content) || content.starts_with(['|', '&', ':']) || so_far.ends_with(['|', '&', ')']),
                _ => false,
            }
        };
        match passages.last_mut().filter(continues) {
            Some(passage) => passage.append(" ", line, offset),
            None => {
                passages.push(Passage::start(line, offset));
                colons = 0;
            }
        }
        colons += std::iter::successors(split_unquoted(content, b':'), |(_, rest)| split_unquoted(rest, b':')).count();
    }
    passages
}

/// RFC 2849: a line that starts with a space continues the one before.
fn unfolded(text: &str) -> Vec<Passage<'_>> {
    let mut logical: Vec<Passage> = Vec::new();
    for (offset, line) in lines(text) {
        match (line.strip_prefix(' '), logical.last_mut()) {
            (Some(rest), Some(last)) if !rest.trim().is_empty() && !last.text.is_empty() => {
                last.append("", rest, offset + 1)
            }
            _ => logical.push(Passage::start(line, offset)),
        }
    }
    logical.retain(|line| !line.text.trim().is_empty() && !line.text.starts_with('#') && line.text.trim() != "-");
    logical
}

/// The statement in an LDIF line, or `None` for a line about something else.
fn acl_value(mut line: Passage) -> Result<Option<Passage>, Diagnostic> {
    let Some((name, value)) = line.text.split_once(':') else {
        return Err(Diagnostic::new("this is not an LDIF line").help("a folded line must start with one space"));
    };
    let (prefix, name) = (name.len() + 1, name.trim());
    if name.eq_ignore_ascii_case("delete") || (name.eq_ignore_ascii_case("changetype") && value.trim() == "delete") {
        return Err(Diagnostic::new("this LDIF deletes values").help("give the ACLs as they should be, not as changes"));
    }
    if !name.eq_ignore_ascii_case(LDIF_ATTRIBUTE) {
        let looks_like_acl = value.split(':').any(|piece| starts_entry(piece.trim()));
        return match closest(name, &[LDIF_ATTRIBUTE]).is_some() || looks_like_acl {
            true => Err(Diagnostic::new(format!("an ACL under `{name}` would have no effect"))
                .help(format!("in LDIF, each ACL starts with `{LDIF_ATTRIBUTE}: `"))),
            false => Ok(None),
        };
    }
    match value.strip_prefix(':') {
        Some(encoded) => {
            let decoded = BASE64_STANDARD.decode(encoded.replace(char::is_whitespace, "")).ok();
            let text = decoded.and_then(|bytes| String::from_utf8(bytes).ok());
            line.text = text.ok_or_else(|| Diagnostic::new("the value is not UTF-8 text in base64"))?.into();
            line.origins.clear();
        }
        None => line.drop_prefix(prefix),
    }
    Ok(Some(line))
}
