//! pkispawn's override file.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
};

use anyhow::{Result, bail};

use crate::base::{problem::Problem, secret::Secret};

/// The keys of `[DEFAULT]` and of one subsystem's section, which wins.
pub struct Overrides {
    file: String,
    values: BTreeMap<String, (usize, String)>,
    built_in: BTreeMap<String, String>,
    used: RefCell<BTreeSet<String>>,
}

impl Overrides {
    pub fn parse(file: &str, text: &str, section: &str) -> Result<Self, Problem> {
        let (mut current, mut found) = (None::<String>, [BTreeMap::new(), BTreeMap::new()]);
        for (number, line) in (1..).zip(text.lines().map(str::trim)) {
            // With no excerpt: the line may hold a password.
            let problem = |message: &str| Problem::new(format!("{file}:{number}"), message);
            if line.is_empty() || line.starts_with(['#', ';']) {
                continue;
            }
            if let Some(name) = line.strip_prefix('[') {
                current =
                    Some(name.split_once(']').ok_or_else(|| problem("a section's name ends in `]`"))?.0.trim().into());
                continue;
            }
            let (key, value) = line.split_once(['=', ':']).ok_or_else(|| problem("expected `key=value`"))?;
            let current = current.as_ref().ok_or_else(|| problem("keys go in a section, such as [DEFAULT]"))?;
            if let Some(position) = ["DEFAULT", section].iter().position(|name| name.eq_ignore_ascii_case(current))
                && found[position].insert(key.trim().to_ascii_lowercase(), (number, value.trim().to_owned())).is_some()
            {
                return Err(problem(&format!("`{}` is set twice in its section", key.trim())));
            }
        }
        Ok(Self {
            file: file.into(),
            values: found.into_iter().flatten().collect(),
            built_in: BTreeMap::new(),
            used: RefCell::default(),
        })
    }

    /// What the key is, here and in `%(key)s`, unless the file sets it.
    pub fn provide(&mut self, key: &str, value: impl Into<String>) {
        self.built_in.insert(key.into(), value.into());
    }

    fn written(&self, key: &str) -> Option<&str> {
        self.used.borrow_mut().insert(key.into());
        self.values
            .get(key)
            .map(|(_, value)| value)
            .filter(|value| !value.is_empty())
            .or(self.built_in.get(key))
            .map(String::as_str)
    }

    fn place(&self, key: &str) -> String {
        self.values.get(key).map_or(format!("{}: {key}", self.file), |(line, _)| format!("{}:{line}: {key}", self.file))
    }

    fn expand(&self, key: &str, depth: usize) -> Result<Option<String>> {
        let (Some(mut rest), mut expanded) = (self.written(key), String::new()) else { return Ok(None) };
        while let Some((before, after)) = rest.split_once('%') {
            expanded.push_str(before);
            rest = match (
                after.strip_prefix('%'),
                after.strip_prefix('(').and_then(|reference| reference.split_once(")s")),
            ) {
                _ if depth > 10 || expanded.len() > 1 << 16 => {
                    bail!("{} refers to itself, or grows too long", self.place(key))
                }
                (Some(after), _) => {
                    expanded.push('%');
                    after
                }
                (_, Some((name, after))) => {
                    let Some(value) = self.expand(&name.to_ascii_lowercase(), depth + 1)? else {
                        bail!("{} refers to `{name}`, which is not set", self.place(key))
                    };
                    expanded.push_str(&value);
                    after
                }
                _ => bail!("{} has a lone `%`; write `%%` or `%(key)s`", self.place(key)),
            };
        }
        Ok(Some(expanded + rest))
    }

    pub fn get(&self, key: &str) -> Result<Option<String>> {
        self.expand(key, 0)
    }

    pub fn require(&self, key: &str) -> Result<String> {
        self.get(key)?.ok_or_else(|| anyhow::anyhow!("{} must be set", self.place(key)))
    }

    pub fn parsed<T: std::str::FromStr>(&self, key: &str, what: &str) -> Result<T> {
        self.require(key)?.parse().map_err(|_| anyhow::anyhow!("{} is not {what}", self.place(key)))
    }

    pub fn flag(&self, key: &str) -> Result<bool> {
        match self.get(key)?.unwrap_or("false".into()).to_ascii_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            _ => bail!("{} is neither True nor False", self.place(key)),
        }
    }

    /// A `%` in a password is just that.
    pub fn password(&self, key: &str) -> Option<Secret> {
        self.written(key).map(Secret::new)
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
