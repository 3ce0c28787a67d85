//! Java's regular expressions, rewritten for a library that reads ECMAScript's.
//!
//! Whatever has no counterpart there with the same meaning is refused, so that a pattern never means something else.

use std::{fmt::Write, iter::Peekable, ops::RangeInclusive, str::Chars};

pub struct JavaRegex(regress::Regex);

impl JavaRegex {
    pub fn new(pattern: &str) -> Result<Self, String> {
        let translator = Translator {
            rest: pattern.chars().peekable(),
            out: String::new(),
            flags: Flags::default(),
            outer: Vec::new(),
        };
        let anchored = format!("^(?:{})$", translator.translate()?);
        regress::Regex::with_flags(&anchored, "u").map(Self).map_err(|error| error.text.to_lowercase())
    }

    pub fn matches_whole(&self, text: &str) -> bool {
        self.0.find(text).is_some()
    }
}

#[derive(Clone, Copy, Default)]
struct Flags {
    /// Java then ignores the case of ASCII letters only.
    ignores_case: bool,
    dot_matches_all: bool,
}

type Ranges = Vec<RangeInclusive<u32>>;

/// What a backslash introduces, as far as it may also stand in brackets.
enum Escape {
    Character(char),
    Set(Ranges),
    /// A general category of Unicode, which both languages write alike.
    Category(String),
}

/// Java's sets of ASCII characters. Each text has the two ends of one range after another.
const NAMED_SETS: [(&str, &str); 13] = [
    ("Lower", "az"),
    ("Upper", "AZ"),
    ("ASCII", "\0\x7f"),
    ("Alpha", "AZaz"),
    ("Digit", "09"),
    ("Alnum", "09AZaz"),
    ("Punct", "!/:@[`{~"),
    ("Graph", "!~"),
    ("Print", " ~"),
    ("Blank", "\t\t  "),
    ("Cntrl", "\0\x1f\x7f\x7f"),
    ("XDigit", "09AFaf"),
    ("Space", "\t\r  "),
];
const LINE_ENDS: &str = "\n\n\r\r\u{85}\u{85}\u{2028}\u{2029}";
const LAST_CHARACTER: u32 = char::MAX as u32;

fn ranges(ends: &str) -> Ranges {
    let ends: Vec<_> = ends.chars().map(u32::from).collect();
    ends.chunks(2).map(|pair| pair[0]..=pair[1]).collect()
}

fn single(character: char) -> RangeInclusive<u32> {
    character.into()..=character.into()
}

/// The ranges must be in order.
fn complement(ranges: &Ranges) -> Ranges {
    let mut gaps = Vec::new();
    let mut next = 0;
    for range in ranges {
        if next < *range.start() {
            gaps.push(next..=range.start() - 1);
        }
        next = range.end() + 1;
    }
    gaps.push(next..=LAST_CHARACTER);
    gaps
}

fn not_supported(what: &str) -> String {
    format!("Kennel does not support {what}")
}

struct Translator<'a> {
    rest: Peekable<Chars<'a>>,
    out: String,
    flags: Flags,
    /// The flags outside each group that is open.
    outer: Vec<Flags>,
}

impl Translator<'_> {
    fn take(&mut self, wanted: char) -> bool {
        self.rest.next_if_eq(&wanted).is_some()
    }

    fn until(&mut self, end: char) -> Result<String, String> {
        let mut text = String::new();
        loop {
            match self.rest.next().ok_or_else(|| format!("a `{end}` is missing"))? {
                next if next == end => return Ok(text),
                next => text.push(next),
            }
        }
    }

    fn translate(mut self) -> Result<String, String> {
        while let Some(next) = self.rest.next() {
            match next {
                '|' | '^' | '$' => self.out.push(next),
                '*' | '+' | '?' => self.quantifier(&next.to_string())?,
                '{' => {
                    let bounds = self.until('}')?;
                    self.quantifier(&format!("{{{bounds}}}"))?;
                }
                '.' if self.flags.dot_matches_all => self.write_set(false, vec![0..=LAST_CHARACTER], ""),
                '.' => self.write_set(true, ranges(LINE_ENDS), ""),
                '(' => self.open_group()?,
                ')' => {
                    self.flags = self.outer.pop().ok_or("a `)` closes nothing")?;
                    self.out.push(')');
                }
                '[' => self.bracketed()?,
                '\\' => self.backslash()?,
                literal => self.write_set(false, vec![single(literal)], ""),
            }
        }
        if self.outer.is_empty() { Ok(self.out) } else { Err("a `)` is missing".into()) }
    }

    fn quantifier(&mut self, written: &str) -> Result<(), String> {
        self.out += written;
        if self.take('+') {
            return Err(not_supported("possessive quantifiers"));
        }
        if self.take('?') {
            self.out.push('?');
        }
        Ok(())
    }

    fn open_group(&mut self) -> Result<(), String> {
        self.outer.push(self.flags);
        let opening = if !self.take('?') {
            "(?:"
        } else if self.take('=') {
            "(?="
        } else if self.take('!') {
            "(?!"
        } else if self.take('>') {
            return Err(not_supported("atomic groups"));
        } else if !self.take('<') {
            return self.inline_flags();
        } else if self.take('=') {
            "(?<="
        } else if self.take('!') {
            "(?<!"
        } else {
            self.until('>')?;
            "(?:"
        };
        self.out += opening;
        Ok(())
    }

    /// Reads the rest of `(?i)` or of `(?i:`.
    fn inline_flags(&mut self) -> Result<(), String> {
        let mut is_on = true;
        loop {
            match self.rest.next().ok_or("a `)` is missing")? {
                '-' => is_on = false,
                'i' => self.flags.ignores_case = is_on,
                's' => self.flags.dot_matches_all = is_on,
                ':' => {
                    self.out += "(?:";
                    return Ok(());
                }
                ')' => {
                    self.outer.pop();
                    return Ok(());
                }
                other => return Err(not_supported(&format!("the flag `{other}`"))),
            }
        }
    }

    fn backslash(&mut self) -> Result<(), String> {
        if self.take('A') {
            self.out.push('^');
        } else if self.take('z') || self.take('Z') {
            self.out.push('$');
        } else if self.take('Q') {
            while let Some(quoted) = self.rest.next() {
                if quoted == '\\' && self.take('E') {
                    break;
                }
                self.write_set(false, vec![single(quoted)], "");
            }
        } else {
            match self.escape()? {
                Escape::Character(character) => self.write_set(false, vec![single(character)], ""),
                Escape::Set(ranges) => self.write_set(false, ranges, ""),
                Escape::Category(category) => self.out += &category,
            }
        }
        Ok(())
    }

    fn escape(&mut self) -> Result<Escape, String> {
        let letter = self.rest.next().ok_or("nothing follows a backslash")?;
        let set = |ends: &str| {
            let listed = ranges(ends);
            Escape::Set(if letter.is_ascii_uppercase() { complement(&listed) } else { listed })
        };
        Ok(match letter {
            'd' | 'D' => set("09"),
            'w' | 'W' => set("09AZ__az"),
            's' | 'S' => set("\t\r  "),
            'p' | 'P' => {
                let name = if self.take('{') { self.until('}')? } else { self.rest.next().into_iter().collect() };
                match NAMED_SETS.iter().find(|(known, _)| *known == name) {
                    Some((_, ends)) => set(ends),
                    None if name.len() <= 2 && !self.flags.ignores_case => {
                        Escape::Category(format!("\\{letter}{{{name}}}"))
                    }
                    None => return Err(not_supported(&format!("`\\{letter}{{{name}}}` here"))),
                }
            }
            't' => Escape::Character('\t'),
            'n' => Escape::Character('\n'),
            'r' => Escape::Character('\r'),
            'f' => Escape::Character('\x0c'),
            'x' => self.code_point(2)?,
            'u' => self.code_point(4)?,
            other if other.is_ascii_alphanumeric() => return Err(not_supported(&format!("`\\{other}`"))),
            other => Escape::Character(other),
        })
    }

    fn code_point(&mut self, length: usize) -> Result<Escape, String> {
        let digits: String = self.rest.by_ref().take(length).collect();
        let is_whole = digits.len() == length && digits.chars().all(|digit| digit.is_ascii_hexdigit());
        let character = u32::from_str_radix(&digits, 16).ok().and_then(char::from_u32).filter(|_| is_whole);
        character.map(Escape::Character).ok_or_else(|| format!("`{digits}` is not the number of a character"))
    }

    fn bracketed(&mut self) -> Result<(), String> {
        let is_negated = self.take('^');
        let mut listed = Vec::new();
        let mut categories = String::new();
        // A `]` that comes first stands for itself.
        while (listed.is_empty() && categories.is_empty()) || !self.take(']') {
            match self.member()? {
                Escape::Set(ranges) => listed.extend(ranges),
                Escape::Category(category) => categories += &category,
                Escape::Character(first) => listed.extend(self.range_from(first)?),
            }
        }
        self.write_set(is_negated, listed, &categories);
        Ok(())
    }

    fn member(&mut self) -> Result<Escape, String> {
        match self.rest.next().ok_or("a `]` is missing")? {
            '[' => Err(not_supported("brackets within brackets")),
            '&' if self.take('&') => Err(not_supported("`&&` within brackets")),
            '\\' => self.escape(),
            other => Ok(Escape::Character(other)),
        }
    }

    fn range_from(&mut self, first: char) -> Result<Ranges, String> {
        if !self.take('-') {
            return Ok(vec![single(first)]);
        }
        if self.rest.peek() == Some(&']') {
            return Ok(vec![single(first), single('-')]);
        }
        match self.member()? {
            Escape::Character(last) if first <= last => Ok(vec![first.into()..=last.into()]),
            _ => Err(format!("the range that starts with `{first}` has no proper end")),
        }
    }

    /// Every character is written by its number, so none needs an escape of its own.
    fn write_set(&mut self, is_negated: bool, mut listed: Ranges, categories: &str) {
        if self.flags.ignores_case {
            let letters = ('a'..='z').chain('A'..='Z').map(u32::from);
            let present: Vec<_> = letters.filter(|letter| listed.iter().any(|range| range.contains(letter))).collect();
            // In ASCII, this bit is all that tells the two cases apart.
            listed.extend(present.into_iter().map(|letter| letter ^ 0x20..=letter ^ 0x20));
        }
        self.out += if is_negated { "[^" } else { "[" };
        for range in listed {
            write!(self.out, "\\u{{{:x}}}-\\u{{{:x}}}", range.start(), range.end()).ok();
        }
        self.out += categories;
        self.out.push(']');
    }
}
