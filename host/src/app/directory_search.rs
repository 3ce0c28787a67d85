//! A search of any LDAP server, with no instance.

use std::path::Path;

use anyhow::Result;

use crate::{
    adapters::directory::{Directory, DirectorySettings, Entry, Query, Results, Scope, entry::SortKey},
    base::secret::Secret,
};

pub struct DirectorySearch {
    pub base: String,
    /// Its outer parentheses may be left out.
    pub filter: String,
    /// With none, all user attributes are returned.
    pub attributes: Vec<String>,
    pub scope: Scope,
    pub sort: Vec<SortKey>,
    pub size_limit: u16,
    pub time_limit: u16,
}

impl DirectorySearch {
    pub fn start(&self, settings: &DirectorySettings, bind_password: Option<Secret>) -> Result<Results> {
        let directory = Directory::open(settings, Path::new(""), None, bind_password)?;
        Ok(directory.search(self.query()))
    }

    fn query(&self) -> Query {
        let filter = if self.filter.starts_with('(') { self.filter.clone() } else { format!("({})", self.filter) };
        let mut fetched = if self.attributes.is_empty() { vec!["*".into()] } else { self.attributes.clone() };
        // A sort key must be fetched, even if it was not asked for.
        fetched.extend(self.sort.iter().map(|key| key.attribute.clone()));

        Query {
            scope: self.scope,
            size_limit: self.size_limit,
            time_limit: self.time_limit,
            sort: self.sort.clone(),
            ..Query::below(&self.base, filter, fetched)
        }
    }

    /// Drops what was fetched only to sort by. With `+`, which asks for all operational attributes, nothing is dropped.
    pub fn without_sort_keys(&self, entry: Entry) -> Entry {
        if self.sort.is_empty() || self.attributes.iter().any(|name| name == "+") {
            return entry;
        }
        entry.selecting(&self.attributes)
    }
}
