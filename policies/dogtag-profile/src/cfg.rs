//! The `key=value` lines of a profile. No escape is decoded, so a regular expression stands as it is written.

use std::{collections::BTreeMap, ops::Range, str::FromStr};

use kennel_guest::*;

pub struct Value {
    pub text: String,
    /// That of the key, if the value is empty.
    span: Span,
}

impl Value {
    pub fn problem(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(message).at(self.span)
    }

    /// Dogtag splits at commas, trims nothing and skips empty items.
    pub fn items(&self) -> impl Iterator<Item = &str> {
        self.text.split(',').filter(|item| !item.is_empty())
    }

    pub fn number<T: FromStr>(&self) -> Result<T, Diagnostic> {
        self.text.parse().map_err(|_| self.problem(format!("`{}` is not a whole number that fits here", self.text)))
    }

    pub fn oid(&self) -> Result<String, Diagnostic> {
        self.oid_in(&self.text)
    }

    pub fn oid_in(&self, item: &str) -> Result<String, Diagnostic> {
        let item = item.trim();
        if names::is_oid(item) { Ok(item.into()) } else { Err(self.problem(format!("`{item}` is not an OID"))) }
    }
}

pub struct Cfg(BTreeMap<String, Value>);

impl Cfg {
    /// Of two lines with one key, the last counts.
    pub fn parse(setup: &Setup) -> Self {
        let mut values = BTreeMap::new();
        let mut lines = text::lines(setup.text());
        while let Some(first) = lines.next() {
            if first.text.starts_with(['#', '!']) {
                continue;
            }
            let mut joined = first.text.to_owned();
            while is_continued(&joined) {
                joined.pop();
                let Some(next) = lines.next() else { break };
                joined += next.text.trim_start();
            }

            let (key, value) = split(&joined);
            let place = within_first_line(&joined, if value.is_empty() { key } else { value }, first.text.len());
            let span = setup.span(first.range.start + place.start..first.range.start + place.end);
            values.insert(key.into(), Value { text: value.into(), span });
        }
        Self(values)
    }

    pub fn get(&self, key: &str) -> Option<&Value> {
        self.0.get(key)
    }

    /// An empty value counts as none.
    pub fn filled(&self, key: &str) -> Option<&Value> {
        self.get(key).filter(|value| !value.text.is_empty())
    }

    pub fn flag(&self, key: &str) -> bool {
        self.get(key).is_some_and(|value| value.text.eq_ignore_ascii_case("true"))
    }

    /// The class that `PREFIX.class_id` names. `listed_in` is blamed if there is none.
    pub fn class(&self, prefix: &str, listed_in: &Value) -> Result<Class<'_>, Diagnostic> {
        let Some(id) = self.filled(&format!("{prefix}.class_id")) else {
            return Err(listed_in.problem(format!("there is no `{prefix}.class_id` for an item of this list")));
        };
        Ok(Class { cfg: self, prefix: format!("{prefix}.params."), id })
    }
}

fn is_continued(line: &str) -> bool {
    let backslashes = line.len() - line.trim_end_matches('\\').len();
    backslashes % 2 == 1
}

/// The key ends at `=`, `:` or a blank.
fn split(line: &str) -> (&str, &str) {
    let (key, rest) = text::split_before(line.trim(), |next| next == '=' || next == ':' || next.is_whitespace());
    let rest = rest.trim_start();
    (key, rest.strip_prefix(['=', ':']).unwrap_or(rest).trim_start())
}

fn within_first_line(joined: &str, piece: &str, length: usize) -> Range<usize> {
    let range = text::range_of(joined, piece).unwrap_or_default();
    range.start.min(length)..range.end.min(length)
}

/// An input, a default or a constraint, with its parameters.
pub struct Class<'a> {
    cfg: &'a Cfg,
    prefix: String,
    pub id: &'a Value,
}

/// More than any certificate could hold. It keeps a mistyped count from stalling the load.
const MOST_ITEMS: usize = 1000;

impl<'a> Class<'a> {
    pub fn get(&self, name: &str) -> Option<&'a Value> {
        self.cfg.get(&format!("{}{name}", self.prefix))
    }

    pub fn filled(&self, name: &str) -> Option<&'a Value> {
        self.cfg.filled(&format!("{}{name}", self.prefix))
    }

    pub fn require(&self, name: &str) -> Result<&'a Value, Diagnostic> {
        self.filled(name).ok_or_else(|| {
            self.get(name).unwrap_or(self.id).problem(format!("{} needs a value for `{name}`", self.id.text))
        })
    }

    pub fn flag(&self, name: &str) -> bool {
        self.cfg.flag(&format!("{}{name}", self.prefix))
    }

    /// The switch of a numbered item is on only in lower case.
    pub fn is_enabled(&self, name: &str) -> bool {
        self.get(name).is_some_and(|value| value.text == "true")
    }

    /// A constraint's parameter, which accepts anything if it is `-`, empty or absent.
    pub fn demand(&self, name: &str) -> Option<&'a Value> {
        self.filled(name).filter(|value| value.text != "-")
    }

    pub fn number<T: FromStr>(&self, name: &str, absent: T) -> Result<T, Diagnostic> {
        self.filled(name).map_or(Ok(absent), Value::number)
    }

    /// The numbers of its items, as counted by the parameter `name`.
    pub fn numbered(&self, name: &str, absent: usize) -> Result<Range<usize>, Diagnostic> {
        match self.number(name, absent)? {
            count @ ..=MOST_ITEMS => Ok(0..count),
            _ => Err(self.require(name)?.problem(format!("the limit is {MOST_ITEMS}"))),
        }
    }

    /// `known` are the names of the classes of its kind, without their common `suffix`.
    pub fn unknown(&self, suffix: &str, known: &[&str]) -> Diagnostic {
        let problem = self.id.problem(format!("Kennel does not have the class `{}`", self.id.text));
        let written = self.id.text.strip_suffix(suffix).unwrap_or(&self.id.text);
        // A name that is further off is more likely another of Dogtag's classes than a slip.
        match closest(written, known)
            .filter(|name| name.get(..2) == written.get(..2) && name.len().abs_diff(written.len()) < 2)
        {
            Some(name) => problem.did_you_mean(&format!("{name}{suffix}")),
            None => problem,
        }
    }

    /// For a class that is known, and that needs something which Kennel does not offer.
    pub fn not_offered(&self, needs: &str) -> Diagnostic {
        self.id.problem(format!("{} needs {needs}, which Kennel does not offer", self.id.text))
    }
}
