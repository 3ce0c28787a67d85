//! Java Properties syntax, plus OpenSSL's `[section]` headers, with the place of every character.

use std::{cell::Cell, mem, ops::Range};

use kennel_guest::{text::MappedText, *};

use crate::openssl;

/// The number of characters in `\uXXXX`.
const UNICODE_ESCAPE_LENGTH: usize = 6;

/// A key and its value, with their escapes resolved.
pub struct Property {
    key: MappedText<'static>,
    pub value: MappedText<'static>,
    /// The key with its `[section]` in front, if a value refers to that section.
    pub path: String,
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

    /// Without the quotes around it, if it has any.
    pub fn unquoted(self) -> Self {
        let inner = self.text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        self.narrow(inner.unwrap_or(self.text))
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
    let mut lines = split_lines(setup.text());
    let is_for_request = openssl::take_purpose(&mut lines);
    let is_openssl = openssl::is_whole_file(&lines);
    for line in &mut lines {
        line.drop_comment(is_openssl);
    }
    if is_openssl {
        lines = openssl::extension_lines(setup, &lines, is_for_request);
    }

    let referenced: Vec<_> = lines.iter().flat_map(Line::referenced_sections).map(|name| name.to_lowercase()).collect();
    let mut properties = Vec::new();
    for line in &lines {
        let property = parse_property(setup, line, &referenced);
        properties.extend(setup.report(property));
    }
    without_overridden(setup, properties)
}

/// A key and its value as they are written.
#[derive(Clone)]
pub struct Line {
    /// The name in the last `[section]` header above it.
    pub section: Option<String>,
    pub key: Vec<SourceChar>,
    pub value: Vec<SourceChar>,
    pub start: usize,
}

fn text_of(characters: &[SourceChar]) -> String {
    characters.iter().map(|character| character.value).collect()
}

impl Line {
    pub fn key_text(&self) -> String {
        text_of(&self.key)
    }

    pub fn value_text(&self) -> String {
        text_of(&self.value).trim().into()
    }

    /// Where its key is in the file.
    pub fn range(&self) -> Range<usize> {
        self.start..self.start + self.key_text().len()
    }

    pub fn referenced_sections(&self) -> Vec<String> {
        // A distribution point's section is named with no `@`.
        let takes_bare_names = self.key_text().eq_ignore_ascii_case("crlDistributionPoints");
        let mut sections = Vec::new();
        for item in self.value_text().split(',').map(str::trim) {
            match item.strip_prefix('@') {
                Some(name) => sections.push(name.trim().into()),
                None if takes_bare_names && !item.contains(':') => sections.push(item.into()),
                None => {}
            }
        }
        sections
    }

    /// Cuts off a `#` comment. Java has no such comments, so in a file that may be Dogtag's it must follow a blank, and
    /// the text of a notice keeps its `#`.
    fn drop_comment(&mut self, is_openssl: bool) {
        let key = self.key_text().to_lowercase();
        let is_free_text = key.ends_with("explicittext") || key.ends_with("organization");
        let is_quoted = self.value.first().is_some_and(|first| first.value == '"');
        if is_free_text && !is_quoted && !is_openssl {
            return;
        }
        let mut is_in_quotes = is_quoted;
        for position in 1..self.value.len() {
            let before = self.value[position - 1];
            let character = self.value[position];
            let follows_blank = is_blank(before.value) && before.offset + 1 == character.offset;
            match character.value {
                '"' if before.value != '\\' => is_in_quotes = !is_in_quotes,
                '#' if !is_in_quotes && (follows_blank || (is_openssl && before.value != '\\')) => {
                    let blanks = self.value[..position].iter().rev().take_while(|it| is_blank(it.value)).count();
                    return self.value.truncate(position - blanks);
                }
                _ => {}
            }
        }
    }
}

fn split_lines(text: &str) -> Vec<Line> {
    let mut lines = Vec::new();
    let mut section = None;
    for line in logical_lines(text) {
        if let Some(name) = section_header(&line) {
            section = Some(name);
            continue;
        }
        let (key, rest) = line.split_at(key_length(&line));
        let value = match skip_blanks(rest) {
            [SourceChar { value: '=' | ':', .. }, value @ ..] => skip_blanks(value),
            value => value,
        };
        lines.push(Line { section: section.clone(), key: key.into(), value: value.into(), start: line[0].offset });
    }
    lines
}

fn section_header(line: &[SourceChar]) -> Option<String> {
    let text = text_of(line);
    let (name, rest) = text.strip_prefix('[')?.split_once(']')?;
    let is_header = rest.is_empty() || rest.trim_start().starts_with('#');
    is_header.then(|| name.trim().to_owned())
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
pub struct SourceChar {
    pub value: char,
    pub offset: usize,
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

/// The path starts with the section only if that is `referenced`. Any other, such as `[v3_ca]`, holds the extensions
/// themselves.
fn parse_property(setup: &Setup, line: &Line, referenced: &[String]) -> Result<Property, Diagnostic> {
    let key = unescape(setup, &line.key, line.start)?;
    let value = unescape(setup, &line.value, line.start)?;
    let path = match &line.section {
        Some(section) if referenced.contains(&section.to_lowercase()) => format!("{section}.{}", key.as_str()),
        _ => key.as_str().to_owned(),
    };
    Ok(Property { path, key, value, used: Cell::new(false) })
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
