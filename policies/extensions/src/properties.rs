//! Java Properties syntax, plus OpenSSL's `[section]` headers, with the place of every character.

use std::{cell::Cell, ops::Range};

use kennel_guest::*;

/// Text with its escapes resolved. `offsets[i]` is where byte `i` stands in the file, and one
/// more offset marks the end.
#[derive(Default)]
pub struct Located {
    pub text: String,
    offsets: Vec<usize>,
}

pub struct Property {
    pub key: Located,
    pub value: Located,
    /// The key with its `[section]` in front, if a value refers to that section.
    pub path: String,
    used: Cell<bool>,
}

/// A piece of a key or value.
#[derive(Clone, Copy)]
pub struct Piece<'a> {
    pub text: &'a str,
    whole: &'a Located,
}

impl Located {
    pub fn piece(&self) -> Piece<'_> {
        Piece { text: self.text.trim(), whole: self }
    }

    fn push(&mut self, character: char, source: Range<usize>) {
        self.offsets.truncate(self.text.len());
        self.text.push(character);
        self.offsets.resize(self.text.len(), source.start);
        self.offsets.push(source.end);
    }
}

impl<'a> Piece<'a> {
    fn narrow(self, text: &'a str) -> Self {
        Self { text: text.trim(), ..self }
    }

    pub fn is(self, word: &str) -> bool {
        self.text.eq_ignore_ascii_case(word)
    }

    pub fn split_once(self, separator: char) -> Option<(Self, Self)> {
        self.text.split_once(separator).map(|(left, right)| (self.narrow(left), self.narrow(right)))
    }

    pub fn strip_prefix(self, prefix: &str) -> Option<Self> {
        let (start, rest) = self.text.split_at_checked(prefix.len())?;
        start.eq_ignore_ascii_case(prefix).then(|| self.narrow(rest))
    }

    /// The items of a comma-separated list.
    pub fn items(self) -> impl Iterator<Item = Self> {
        self.text.split(',').map(move |item| self.narrow(item)).filter(|item| !item.text.is_empty())
    }

    pub fn range(self) -> Range<usize> {
        let start = self.text.as_ptr().addr() - self.whole.text.as_ptr().addr();
        self.whole.offsets[start]..self.whole.offsets[start + self.text.len()]
    }
}

impl Property {
    /// Marks the property as understood. Those left unmarked are reported.
    pub fn take(&self) -> Piece<'_> {
        self.used.set(true);
        self.value.piece()
    }

    pub fn is_used(&self) -> bool {
        self.used.get()
    }
}

fn is_blank(character: char) -> bool {
    matches!(character, ' ' | '\t' | '\u{c}')
}

/// The properties in file order. Of two with one key, the later counts.
pub fn parse(setup: &mut Setup) -> Vec<Property> {
    let mut found: Vec<(Option<String>, Property)> = Vec::new();
    let mut section = None;
    for line in logical_lines(setup.text()) {
        let text: String = line.iter().map(|(_, character)| character).collect();
        if let Some(name) = text.trim().strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            section = Some(name.trim().to_owned());
            continue;
        }
        match property(&line) {
            Ok(property) => found.push((section.clone(), property)),
            Err(place) => {
                setup.error(Diagnostic::new("`\\u` needs four hex digits that form a character").at(setup.span(place)))
            }
        }
    }
    let referred: Vec<String> = found
        .iter()
        .flat_map(|(_, property)| property.value.piece().items().filter_map(|item| item.strip_prefix("@")))
        .map(|name| name.text.to_lowercase())
        .collect();
    let mut properties: Vec<Property> = Vec::new();
    for (section, mut property) in found {
        if let Some(section) = section.filter(|section| referred.contains(&section.to_lowercase())) {
            property.path = format!("{section}.{}", property.path);
        }
        if let Some(position) = properties.iter().position(|earlier| earlier.path.eq_ignore_ascii_case(&property.path))
        {
            let place = setup.span(properties.remove(position).key.piece().range());
            setup.warn(
                Diagnostic::new(format!("`{}` is set again below, and the later value counts", property.path))
                    .at(place),
            );
        }
        properties.push(property);
    }
    properties
}

/// Lines without comments and leading blanks, joined where they end in a backslash.
fn logical_lines(text: &str) -> Vec<Vec<(usize, char)>> {
    let (mut lines, mut current, mut continued) = (Vec::new(), Vec::new(), false);
    for natural in text.lines().flat_map(|line| line.split('\r')) {
        // Java would not continue a line whose backslash has spaces after it, but editors add them.
        let content = natural.trim_matches(is_blank);
        if !continued && (content.is_empty() || content.starts_with(['#', '!'])) {
            continue;
        }
        let start = content.as_ptr().addr() - text.as_ptr().addr();
        current.extend(content.char_indices().map(|(offset, character)| (start + offset, character)));
        continued = content.chars().rev().take_while(|&character| character == '\\').count() % 2 == 1;
        if continued {
            current.pop();
        } else {
            lines.push(std::mem::take(&mut current));
        }
    }
    lines.push(current);
    lines.retain(|line| !line.is_empty());
    lines
}

fn property(line: &[(usize, char)]) -> Result<Property, Range<usize>> {
    let mut escaped = false;
    let ends_key = |&(_, character): &(usize, char)| {
        let ends = !escaped && (is_blank(character) || matches!(character, '=' | ':'));
        escaped = !escaped && character == '\\';
        ends
    };
    let (key, rest) = line.split_at(line.iter().position(ends_key).unwrap_or(line.len()));
    let value = match skip_blanks(rest) {
        [(_, '=' | ':'), value @ ..] => skip_blanks(value),
        value => value,
    };
    let (key, value) = (unescape(key, line[0].0)?, unescape(value, line[0].0)?);
    Ok(Property { path: key.text.clone(), key, value, used: Cell::new(false) })
}

fn skip_blanks(text: &[(usize, char)]) -> &[(usize, char)] {
    &text[text.iter().take_while(|(_, character)| is_blank(*character)).count()..]
}

fn unescape(mut rest: &[(usize, char)], line_start: usize) -> Result<Located, Range<usize>> {
    let mut located = Located { text: String::new(), offsets: vec![line_start] };
    while let [(start, first), after @ ..] = rest {
        let (character, length) = match (first, after) {
            ('\\', [(_, 'u'), ..]) => unicode_escape(rest).ok_or(*start..start + 2)?,
            ('\\', [(_, 't'), ..]) => ('\t', 2),
            ('\\', [(_, 'n'), ..]) => ('\n', 2),
            ('\\', [(_, 'r'), ..]) => ('\r', 2),
            ('\\', [(_, 'f'), ..]) => ('\u{c}', 2),
            ('\\', [(_, other), ..]) => (*other, 2),
            _ => (*first, 1),
        };
        let (last_offset, last) = rest[length - 1];
        located.push(character, *start..last_offset + last.len_utf8());
        rest = &rest[length..];
    }
    Ok(located)
}

/// `\uXXXX`, or two that form a surrogate pair: the character, and how many it took to write.
fn unicode_escape(text: &[(usize, char)]) -> Option<(char, usize)> {
    let unit = |at: usize| match text.get(at..at + 6)? {
        [(_, '\\'), (_, 'u'), digits @ ..] => {
            digits.iter().try_fold(0, |unit, (_, digit)| Some(unit << 4 | digit.to_digit(16)? as u16))
        }
        _ => None,
    };
    let character = char::decode_utf16([unit(0)?].into_iter().chain(unit(6))).next()?.ok()?;
    Some((character, 6 * character.len_utf16()))
}
