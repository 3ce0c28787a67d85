//! The instance's users and groups as they are to be.

use std::collections::{BTreeSet, HashMap};

use crate::{
    adapters::directory::Entry,
    app::install::user_dn,
    engine::auth::Authenticator,
    model::{
        contract::Name,
        name::{Canonical, fold},
    },
};

pub struct DirectoryDraft<'a> {
    authenticator: &'a Authenticator,
    entries: Vec<Entry>,
    by_dn: HashMap<Canonical, usize>,
    by_user_name: HashMap<String, usize>,
    changed: BTreeSet<usize>,
}

/// The form in which two DNs are compared. It is empty for what is not a DN.
pub fn folded_dn(dn: &str) -> Canonical {
    Name::parse(dn).map(|name| name.folded()).unwrap_or_default()
}

impl<'a> DirectoryDraft<'a> {
    pub fn new(authenticator: &'a Authenticator, existing: Vec<Entry>) -> Self {
        let mut draft = Self {
            authenticator,
            entries: Vec::new(),
            by_dn: HashMap::new(),
            by_user_name: HashMap::new(),
            changed: BTreeSet::new(),
        };
        existing.into_iter().for_each(|entry| draft.put(entry));
        draft.changed.clear();
        draft
    }

    pub fn put(&mut self, entry: Entry) {
        let position = *self.by_dn.entry(folded_dn(&entry.dn)).or_insert(self.entries.len());
        let names = entry.texts(&self.authenticator.settings.user_attribute);
        self.by_user_name.extend(names.map(|name| (fold(name), position)));
        self.changed.insert(position);
        match self.entries.get_mut(position) {
            Some(own) => *own = entry,
            None => self.entries.push(entry),
        }
    }

    pub fn changed(&self) -> Vec<Entry> {
        self.changed.iter().map(|position| self.entries[*position].clone()).collect()
    }

    /// The entry that has the name, or the DN that a new user of that name would get.
    pub fn user(&self, name: &str) -> Option<&Entry> {
        let position =
            self.by_user_name.get(&fold(name)).or_else(|| self.by_dn.get(&folded_dn(&self.new_user(name).dn)));
        Some(&self.entries[*position?])
    }

    pub fn new_user(&self, name: &str) -> Entry {
        Entry::new(user_dn(name, self.authenticator.base()))
            .with("objectClass", ["inetOrgPerson"])
            .with(&self.authenticator.settings.user_attribute, [name])
    }

    /// The group of that name, or a new one.
    pub fn group(&self, name: &str) -> Entry {
        let settings = &self.authenticator.directory.settings;
        let dn = format!("{},{}", Name::single("cn", name), settings.groups.base.as_ref().unwrap_or(&settings.base));
        match self.by_dn.get(&folded_dn(&dn)) {
            Some(position) => self.entries[*position].clone(),
            None => Entry::new(dn).with("objectClass", ["groupOfNames"]).with("cn", [name]),
        }
    }
}
