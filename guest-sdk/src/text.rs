//! Helpers for parsing a configuration language of your own.
//!
//! The functions that split text return slices of it, so [`Setup::problem`](crate::Setup::problem) can point at
//! them. If your parser joins lines or resolves escapes first, keep the result in a [`MappedText`].

use std::ops::Range;

pub use crate::mapped_text::MappedText;

/// One line of a text, as [`lines`] yields it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Line<'t> {
    /// The line without its line break.
    pub text: &'t str,
    /// The bytes that the line takes up, including its line break.
    pub range: Range<usize>,
}

/// The same lines as [`str::lines`] yields, each with its place.
///
/// ```
/// use kennel_guest::text::{Line, lines};
///
/// let found: Vec<Line> = lines("one\r\ntwo").collect();
/// assert_eq!(found, [Line { text: "one", range: 0..5 }, Line { text: "two", range: 5..8 }]);
/// ```
pub fn lines(text: &str) -> impl Iterator<Item = Line<'_>> {
    let mut end = 0;
    text.split_inclusive('\n').map(move |line| {
        let start = end;
        end += line.len();
        Line { text: without_line_break(line), range: start..end }
    })
}

fn without_line_break(line: &str) -> &str {
    match line.strip_suffix('\n') {
        Some(line) => line.strip_suffix('\r').unwrap_or(line),
        None => line,
    }
}

/// The bytes of `whole` that `piece` was sliced from, or `None` if it is not a slice of `whole`.
///
/// This compares addresses, so it tells two occurrences of one word apart.
///
/// ```
/// use kennel_guest::text::range_of;
///
/// let whole = "a = a";
/// let (_, value) = whole.split_once('=').unwrap();
/// assert_eq!(range_of(whole, value.trim()), Some(4..5));
/// assert_eq!(range_of(whole, &String::from("a")), None);
/// ```
pub fn range_of(whole: &str, piece: &str) -> Option<Range<usize>> {
    let start = piece.as_ptr().addr().checked_sub(whole.as_ptr().addr())?;
    let end = start + piece.len();
    if end > whole.len() {
        return None;
    }
    Some(start..end)
}

/// The meaning of a keyword, ignoring ASCII case.
///
/// ```
/// use kennel_guest::text::keyword;
///
/// let answers = [("yes", true), ("no", false)];
/// assert_eq!(keyword("YES", &answers), Some(true));
/// assert_eq!(keyword("maybe", &answers), None);
/// ```
pub fn keyword<T: Copy>(word: &str, table: &[(&str, T)]) -> Option<T> {
    let (_, meaning) = table.iter().find(|(name, _)| name.eq_ignore_ascii_case(word))?;
    Some(*meaning)
}

/// Like [`str::strip_prefix`], but it ignores ASCII case.
///
/// ```
/// use kennel_guest::text::strip_prefix_ignore_case;
///
/// assert_eq!(strip_prefix_ignore_case("dns:a.example", "DNS:"), Some("a.example"));
/// ```
pub fn strip_prefix_ignore_case<'t>(text: &'t str, prefix: &str) -> Option<&'t str> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}

/// Splits before the first character that `stops` accepts. If there is none, the second part is empty.
///
/// ```
/// use kennel_guest::text::split_before;
///
/// assert_eq!(split_before("Mon 08:00", |next| next.is_ascii_digit()), ("Mon ", "08:00"));
/// assert_eq!(split_before("Mon", |next| next.is_ascii_digit()), ("Mon", ""));
/// ```
pub fn split_before(text: &str, stops: impl FnMut(char) -> bool) -> (&str, &str) {
    let end = text.find(stops).unwrap_or(text.len());
    text.split_at(end)
}

/// Splits at the first `separator` outside double quotes. A backslash has no special meaning.
///
/// ```
/// use kennel_guest::text::split_once_unquoted;
///
/// assert_eq!(split_once_unquoted(r#"time="08:00":note"#, ':'), Some((r#"time="08:00""#, "note")));
/// ```
pub fn split_once_unquoted(text: &str, separator: char) -> Option<(&str, &str)> {
    let mut is_quoted = false;
    for (offset, character) in text.char_indices() {
        if character == '"' {
            is_quoted = !is_quoted;
        } else if character == separator && !is_quoted {
            return Some((&text[..offset], &text[offset + separator.len_utf8()..]));
        }
    }
    None
}

/// Splits at each `separator` that is neither after a backslash nor in double quotes, as in the text of a DN.
/// The pieces keep their backslashes and quotes.
///
/// ```
/// use kennel_guest::text::split_unescaped;
///
/// assert_eq!(split_unescaped(r#"CN=a\,b,O="c,d""#, ','), [r"CN=a\,b", r#"O="c,d""#]);
/// ```
pub fn split_unescaped(text: &str, separator: char) -> Vec<&str> {
    let mut pieces = Vec::new();
    let mut start = 0;
    let mut is_escaped = false;
    let mut is_quoted = false;
    for (offset, character) in text.char_indices() {
        if is_escaped {
            is_escaped = false;
        } else if character == '\\' {
            is_escaped = true;
        } else if character == '"' {
            is_quoted = !is_quoted;
        } else if character == separator && !is_quoted {
            pieces.push(&text[start..offset]);
            start = offset + separator.len_utf8();
        }
    }
    pieces.push(&text[start..]);
    pieces
}

/// The byte that the first two of `digits` spell in hexadecimal, if they do.
///
/// ```
/// use kennel_guest::text::hex_byte;
///
/// assert_eq!(hex_byte(b"2C and more"), Some(b','));
/// assert_eq!(hex_byte(b"2"), None);
/// ```
pub fn hex_byte(digits: &[u8]) -> Option<u8> {
    let [high, low] = *digits.first_chunk()?;
    let high = char::from(high).to_digit(16)?;
    let low = char::from(low).to_digit(16)?;
    Some((high * 16 + low) as u8)
}
