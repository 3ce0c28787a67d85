//! Java Properties syntax, plus OpenSSL's `[section]` headers, with the place of every character.

use std::{cell::Cell, mem, ops::Range};

use kennel_guest::{text::MappedText, *};

/// The number of characters in `\uXXXX`.
const UNICODE_ESCAPE_LENGTH: usize = 6;

/// A key and its value, with their escapes resolved.
pub struct Property {
    key: MappedText<'static>,
    pub value: MappedText<'static>,
    /// The key with its `[section]` in front, if a value refers to that section.
    pub path: String,
    /// The name in the last `[section]` header above the property.
    section: Option<String>,
    used: Cell<bool>,
}

impl Property {
    pub fn key(&self) -> Piece<'_> {
        Piece::whole(&self.key)
    }

    /// The items of the value. Looking at them does not mark the property as used.
    pub fn items(&self) -> impl Iterator<Item = Piece<'_>> {
        Piece::whole(&self.value).items()
    }

    /// Returns the value, and marks the property as used. Those left unmarked are reported.
    pub fn use_value(&self) -> Piece<'_> {
        self.used.set(true);
        Piece::whole(&self.value)
    }

    pub fn is_used(&self) -> bool {
        self.used.get()
    }
}

/// A trimmed slice of a key or value, which knows its place in the file.
#[derive(Clone, Copy)]
pub struct Piece<'a> {
    pub text: &'a str,
    whole: &'a MappedText<'static>,
}

impl<'a> Piece<'a> {
    fn whole(whole: &'a MappedText<'static>) -> Self {
        Self { text: whole.as_str().trim(), whole }
    }

    fn narrow(self, text: &'a str) -> Self {
        Self { text: text.trim(), ..self }
    }

    /// Whether this is `word`, ignoring case.
    pub fn is(self, word: &str) -> bool {
        self.text.eq_ignore_ascii_case(word)
    }

    pub fn split_once(self, separator: char) -> Option<(Self, Self)> {
        let (left, right) = self.text.split_once(separator)?;
        Some((self.narrow(left), self.narrow(right)))
    }

    /// What follows `prefix`, ignoring case.
    pub fn strip_prefix(self, prefix: &str) -> Option<Self> {
        let rest = text::strip_prefix_ignore_case(self.text, prefix)?;
        Some(self.narrow(rest))
    }

    /// The items of a comma-separated list.
    pub fn items(self) -> impl Iterator<Item = Self> {
        self.text.split(',').map(move |item| self.narrow(item)).filter(|item| !item.text.is_empty())
    }

    pub fn range(self) -> Range<usize> {
        self.whole.locate(self.text).expect("a piece is a slice of its key or value")
    }
}

/// The properties in file order. Of two with one key, the later counts.
pub fn parse(setup: &mut Setup) -> Vec<Property> {
    let mut properties = parse_lines(setup);
    qualify_paths(&mut properties);
    without_overridden(setup, properties)
}

fn parse_lines(setup: &mut Setup) -> Vec<Property> {
    let mut properties = Vec::new();
    let mut section = None;
    for line in logical_lines(setup.text()) {
        if let Some(name) = section_header(&line) {
            section = Some(name);
            continue;
        }
        let property = parse_property(setup, &line, section.clone());
        if let Some(property) = setup.report(property) {
            properties.push(property);
        }
    }
    properties
}

fn section_header(line: &[SourceChar]) -> Option<String> {
    let text: String = line.iter().map(|character| character.value).collect();
    let name = text.trim().strip_prefix('[')?.strip_suffix(']')?;
    Some(name.trim().to_owned())
}

/// Puts the section in front of each path. A section that no value refers to, such as `[v3_ca]`, is left out,
/// because it holds the extensions themselves.
fn qualify_paths(properties: &mut [Property]) {
    let mut referenced = Vec::new();
    for item in properties.iter().flat_map(Property::items) {
        if let Some(name) = item.strip_prefix("@") {
            referenced.push(name.text.to_lowercase());
        }
    }
    for property in properties {
        if let Some(section) = &property.section
            && referenced.contains(&section.to_lowercase())
        {
            property.path = format!("{section}.{}", property.path);
        }
    }
}

fn without_overridden(setup: &mut Setup, properties: Vec<Property>) -> Vec<Property> {
    let mut kept: Vec<Property> = Vec::new();
    for property in properties {
        if let Some(position) = kept.iter().position(|earlier| earlier.path.eq_ignore_ascii_case(&property.path)) {
            let earlier = kept.remove(position);
            let message = format!("`{}` is set again below, and the later value counts", property.path);
            setup.warn(setup.problem_at(earlier.key().range(), message));
        }
        kept.push(property);
    }
    kept
}

/// A character, and its byte offset in the file.
#[derive(Clone, Copy)]
struct SourceChar {
    value: char,
    offset: usize,
}

fn is_blank(character: char) -> bool {
    matches!(character, ' ' | '\t' | '\u{c}')
}

/// Lines without comments and leading blanks, joined where they end in a backslash.
fn logical_lines(text: &str) -> Vec<Vec<SourceChar>> {
    let mut lines = Vec::new();
    let mut current = Vec::new();
    let mut is_continued = false;
    // Java also ends a line at a lone carriage return.
    for line in text.lines().flat_map(|line| line.split('\r')) {
        // Java would not continue a line whose backslash has spaces after it, but editors add them.
        let content = line.trim_matches(is_blank);
        if !is_continued && (content.is_empty() || content.starts_with(['#', '!'])) {
            continue;
        }
        let range = text::range_of(text, content).expect("a line is a slice of its text");
        for (offset, value) in content.char_indices() {
            current.push(SourceChar { value, offset: range.start + offset });
        }
        let trailing_backslashes = content.len() - content.trim_end_matches('\\').len();
        is_continued = trailing_backslashes % 2 == 1;
        if is_continued {
            current.pop();
        } else {
            lines.push(mem::take(&mut current));
        }
    }
    lines.push(current);
    lines.retain(|line| !line.is_empty());
    lines
}

fn parse_property(setup: &Setup, line: &[SourceChar], section: Option<String>) -> Result<Property, Diagnostic> {
    let (key, rest) = line.split_at(key_length(line));
    let value = match skip_blanks(rest) {
        [SourceChar { value: '=' | ':', .. }, value @ ..] => skip_blanks(value),
        value => value,
    };
    let line_start = line[0].offset;
    let key = unescape(setup, key, line_start)?;
    let value = unescape(setup, value, line_start)?;
    Ok(Property { path: key.as_str().to_owned(), key, value, section, used: Cell::new(false) })
}

/// A key ends at the first blank, `=` or `:` that is not escaped.
fn key_length(line: &[SourceChar]) -> usize {
    let mut is_escaped = false;
    for (position, character) in line.iter().enumerate() {
        if is_escaped {
            is_escaped = false;
        } else if character.value == '\\' {
            is_escaped = true;
        } else if is_blank(character.value) || matches!(character.value, '=' | ':') {
            return position;
        }
    }
    line.len()
}

fn skip_blanks(text: &[SourceChar]) -> &[SourceChar] {
    let blanks = text.iter().take_while(|character| is_blank(character.value)).count();
    &text[blanks..]
}

/// An empty result is placed at `line_start`.
fn unescape(setup: &Setup, mut rest: &[SourceChar], line_start: usize) -> Result<MappedText<'static>, Diagnostic> {
    let mut unescaped = MappedText::new("", line_start);
    while let Some(first) = rest.first() {
        let Some((character, length)) = next_character(rest) else {
            let range = first.offset..first.offset + 2;
            return Err(setup.problem_at(range, "`\\u` needs four hex digits that form a character"));
        };
        let last = rest[length - 1];
        unescaped.push_char(character, first.offset..last.offset + last.value.len_utf8());
        rest = &rest[length..];
    }
    Ok(unescaped)
}

/// The character that `text` starts with, and how many it took to write. It is `None` for a bad `\u` escape.
fn next_character(text: &[SourceChar]) -> Option<(char, usize)> {
    let [SourceChar { value: '\\', .. }, escaped, ..] = text else {
        return Some((text.first()?.value, 1));
    };
    let character = match escaped.value {
        'u' => return unicode_escape(text),
        't' => '\t',
        'n' => '\n',
        'r' => '\r',
        'f' => '\u{c}',
        other => other,
    };
    Some((character, 2))
}

/// Reads `\uXXXX`, or two of them that form a surrogate pair.
fn unicode_escape(text: &[SourceChar]) -> Option<(char, usize)> {
    let first = code_unit(text)?;
    let second = code_unit(&text[UNICODE_ESCAPE_LENGTH..]);
    let units = std::iter::once(first).chain(second);
    let character = char::decode_utf16(units).next()?.ok()?;
    Some((character, UNICODE_ESCAPE_LENGTH * character.len_utf16()))
}

/// The UTF-16 code unit of the `\uXXXX` that `text` starts with.
fn code_unit(text: &[SourceChar]) -> Option<u16> {
    let escape: &[SourceChar; UNICODE_ESCAPE_LENGTH] = text.first_chunk()?;
    let ['\\', 'u', digits @ ..] = escape.map(|character| character.value) else { return None };
    let mut unit = 0;
    for digit in digits {
        unit = unit * 16 + digit.to_digit(16)? as u16;
    }
    Some(unit)
}
