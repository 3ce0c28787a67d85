//! pkispawn's override file.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    str::FromStr,
};

use anyhow::{Context, Result, anyhow, bail};

use crate::base::{problem::Problem, secret::Secret};

const DEEPEST_REFERENCE: usize = 10;
const LONGEST_VALUE: usize = 1 << 16;

/// The keys of `[DEFAULT]` and of one subsystem's section, which wins.
pub struct Overrides {
    file: String,
    values: BTreeMap<String, Value>,
    defaults: BTreeMap<String, String>,
    /// The keys that have been asked for, so that the others can be reported.
    used: RefCell<BTreeSet<String>>,
}

struct Value {
    line: usize,
    text: String,
}

impl Overrides {
    pub fn parse(file: &str, text: &str, section: &str) -> Result<Self, Problem> {
        let mut current_section = None;
        let mut in_default = BTreeMap::new();
        let mut in_section = BTreeMap::new();
        for (number, line) in (1..).zip(text.lines().map(str::trim)) {
            // A problem has no excerpt, as the line may hold a password.
            let problem = |message: &str| Problem::new(format!("{file}:{number}"), message);
            if line.is_empty() || line.starts_with(['#', ';']) {
                continue;
            }
            if let Some(heading) = line.strip_prefix('[') {
                let (name, _) = heading.split_once(']').ok_or_else(|| problem("a section's name ends in `]`"))?;
                current_section = Some(name.trim());
                continue;
            }

            let (key, value) = line.split_once(['=', ':']).ok_or_else(|| problem("expected `key=value`"))?;
            let key = key.trim();
            let values = match current_section {
                None => return Err(problem("keys go in a section, such as [DEFAULT]")),
                Some(name) if name.eq_ignore_ascii_case("DEFAULT") => &mut in_default,
                Some(name) if name.eq_ignore_ascii_case(section) => &mut in_section,
                Some(_) => continue,
            };
            let earlier = values.insert(key.to_ascii_lowercase(), Value { line: number, text: value.trim().into() });
            if earlier.is_some() {
                return Err(problem(&format!("`{key}` is set twice in its section")));
            }
        }

        let mut values = in_default;
        values.extend(in_section);
        Ok(Self { file: file.into(), values, defaults: BTreeMap::new(), used: RefCell::default() })
    }

    /// Gives the key a value, also in `%(key)s`, for when the file sets none.
    pub fn set_default(&mut self, key: &str, value: impl Into<String>) {
        self.defaults.insert(key.into(), value.into());
    }

    /// An empty value counts as none.
    fn unexpanded(&self, key: &str) -> Option<&str> {
        self.used.borrow_mut().insert(key.into());
        match self.values.get(key) {
            Some(value) if !value.text.is_empty() => Some(&value.text),
            _ => self.defaults.get(key).map(String::as_str),
        }
    }

    fn place(&self, key: &str) -> String {
        match self.values.get(key) {
            Some(value) => format!("{}:{}: {key}", self.file, value.line),
            None => format!("{}: {key}", self.file),
        }
    }

    /// Replaces `%%` and `%(key)s`, as Python's configparser does.
    fn expand(&self, key: &str, depth: usize) -> Result<Option<String>> {
        let Some(mut rest) = self.unexpanded(key) else { return Ok(None) };
        let mut expanded = String::new();
        while let Some((before, after)) = rest.split_once('%') {
            expanded.push_str(before);
            if depth > DEEPEST_REFERENCE || expanded.len() > LONGEST_VALUE {
                bail!("{} refers to itself, or grows too long", self.place(key));
            }

            if let Some(after) = after.strip_prefix('%') {
                expanded.push('%');
                rest = after;
            } else if let Some(reference) = after.strip_prefix('(')
                && let Some((name, after)) = reference.split_once(")s")
            {
                let Some(value) = self.expand(&name.to_ascii_lowercase(), depth + 1)? else {
                    bail!("{} refers to `{name}`, which is not set", self.place(key));
                };
                expanded.push_str(&value);
                rest = after;
            } else {
                bail!("{} has a lone `%`; write `%%` or `%(key)s`", self.place(key));
            }
        }
        Ok(Some(expanded + rest))
    }

    pub fn get(&self, key: &str) -> Result<Option<String>> {
        self.expand(key, 0)
    }

    pub fn require(&self, key: &str) -> Result<String> {
        self.get(key)?.with_context(|| format!("{} must be set", self.place(key)))
    }

    pub fn parsed<T: FromStr>(&self, key: &str, what: &str) -> Result<T> {
        self.require(key)?.parse().map_err(|_| anyhow!("{} is not {what}", self.place(key)))
    }

    pub fn flag(&self, key: &str) -> Result<bool> {
        let Some(value) = self.get(key)? else { return Ok(false) };
        match value.to_ascii_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            _ => bail!("{} is neither True nor False", self.place(key)),
        }
    }

    /// Nothing in a password is expanded, so it may hold a `%`.
    pub fn password(&self, key: &str) -> Option<Secret> {
        self.unexpanded(key).map(Secret::new)
    }

    pub fn unused(&self) -> Vec<&str> {
        self.values.keys().filter(|key| !self.used.borrow().contains(*key)).map(String::as_str).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn resolves_late_with_the_section_winning() {
        let text = "[DEFAULT]\na=%(b)s/x%%\nb=one\npw=50%(\nloop=%(loop)s\n[OCSP]\nb=no\n[kra]\nB : two\nodd=1";
        let file = Overrides::parse("f", text, "KRA").unwrap();
        assert_eq!(file.require("a").unwrap(), "two/x%");
        assert_eq!(file.password("pw").unwrap().expose(), "50%(");
        assert_eq!(file.get("loop").unwrap_err().to_string(), "f:5: loop refers to itself, or grows too long");
        assert_eq!(file.unused(), ["odd"]);
    }

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn an_escaped_value_reads_back(value in "[a-z%()=:#\\[]{1,12}") {
            let file = Overrides::parse("f", &format!("[KRA]\nkey = {}\n", value.replace('%', "%%")), "KRA").unwrap();
            prop_assert_eq!(file.require("key").unwrap(), value);
        }
    }
}
