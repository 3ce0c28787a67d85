//! Dogtag's `CS.cfg`, a file of `key=value` lines.

use std::collections::BTreeMap;

/// The keys below one prefix. Reading a key removes it, so that those which were never read can be reported.
pub struct Keys(BTreeMap<String, String>);

impl Keys {
    pub fn parse(text: &str) -> Self {
        let pairs = text
            .lines()
            .map(str::trim)
            .filter(|line| !line.starts_with(['#', '!']))
            .filter_map(|line| line.split_once('='));
        Self(pairs.map(|(key, value)| (key.trim().into(), value.trim().into())).collect())
    }

    /// Takes the keys that start with the prefix, and strips it from them.
    pub fn take_below(&mut self, prefix: &str) -> Self {
        let inside = self.0.extract_if(.., |key, _| key.starts_with(prefix));
        Self(inside.map(|(key, value)| (key[prefix.len()..].into(), value)).collect())
    }

    /// The key's case does not matter, and an empty value counts as none.
    pub fn take(&mut self, key: &str) -> Option<String> {
        let (_, value) = self.0.extract_if(.., |own, _| own.eq_ignore_ascii_case(key)).last()?;
        if value.is_empty() { None } else { Some(value) }
    }

    /// The same, but the key stays.
    pub fn peek(&self, key: &str) -> Option<String> {
        let (_, value) = self.0.iter().rfind(|(own, _)| own.eq_ignore_ascii_case(key))?;
        if value.is_empty() { None } else { Some(value.clone()) }
    }

    pub fn take_flag(&mut self, key: &str) -> bool {
        self.take(key).is_some_and(|value| value.eq_ignore_ascii_case("true"))
    }

    pub fn take_list(&mut self, key: &str) -> Vec<String> {
        let value = self.take(key).unwrap_or_default();
        value.split(',').map(str::trim).filter(|item| !item.is_empty()).map(String::from).collect()
    }

    pub fn remaining(&self) -> &BTreeMap<String, String> {
        &self.0
    }
}
