//! All of an authenticator's people, as each would be at a login, with far fewer searches than that takes.

use std::collections::{BTreeMap, HashSet};

use super::{
    Authenticator, Located, Rejection,
    locks::{self, Lock},
};
use crate::{
    adapters::directory::{
        DirectoryError, Entry, Found, GroupIndex, Query, Reader, Results, UnreadableLocks, entry_id, filter::equals,
    },
    base::time::Time,
    model::{identity::Identity, owner::Owner},
};

/// How many entries are read at a time. Active Directory takes a filter about so many.
const BATCH: usize = 200;

/// Someone in the directory, whether or not they can log in.
pub struct Resident {
    pub identity: Identity,
    pub lock: Option<Lock>,
}

/// The search for all of them.
pub struct Census {
    results: Results,
    /// Why some may be missing.
    pub gap: Option<String>,
}

impl Census {
    /// It is empty at the end. Only an outage is an error. Whatever else cuts the search short leaves a gap.
    pub async fn next_batch(&mut self, ignores_referrals: bool) -> Result<Vec<Entry>, DirectoryError> {
        let mut batch = Vec::new();
        while batch.len() < BATCH {
            match self.results.next().await {
                None => break,
                Some(Ok(Found::Entry(entry))) => batch.push(entry),
                Some(Ok(Found::Referral(_))) if ignores_referrals => {}
                Some(Ok(Found::Referral(urls))) => {
                    self.gap = Some(format!("some people may be at {}, which is not followed", urls.join(" ")));
                }
                Some(Err(error)) if error.is_outage() => return Err(error),
                Some(Err(error)) => self.gap = Some(format!("the search for people failed: {error}")),
            }
        }
        Ok(batch)
    }
}

impl Authenticator {
    /// The filter that all of its people match.
    pub(super) fn people_filter(&self) -> String {
        self.with_user_filter(&format!("({}=*)", self.settings.user_attribute))
    }

    pub(super) fn attributes_with_locks(&self, declared: &[String]) -> Vec<String> {
        let mut attributes = self.attributes_to_request(declared);
        attributes.extend(locks::attributes().map(String::from));
        attributes
    }

    pub fn census(&self, declared: &[String]) -> Census {
        let query = Query::below(self.base(), self.people_filter(), self.attributes_with_locks(declared));
        Census { results: self.directory.search(query), gap: None }
    }

    /// Whose the entry is. That takes no search, so the user name is only the first that it has.
    pub fn owner_of(&self, entry: &Entry) -> Owner {
        let user = entry.texts(&self.settings.user_attribute).next().unwrap_or_default().into();
        Owner { user, dn: entry.dn.clone(), directory: self.settings.directory.clone(), id: entry_id::of(entry) }
    }

    /// With all the searches of a login.
    pub async fn resident(&self, entry: &Entry, declared: &[String]) -> Result<Resident, Rejection> {
        let reader = self.directory.reader();
        let lock = locks::lock_on(&reader, entry, Time::now()).await?;
        Ok(Resident { identity: self.identify(&reader, entry, Located::InListing, declared).await?, lock })
    }

    /// One for each of the entries. With no index, each takes its own searches.
    pub async fn residents(
        &self,
        entries: &[Entry],
        declared: &[String],
        index: Option<&GroupIndex>,
    ) -> Result<Vec<Result<Resident, Rejection>>, DirectoryError> {
        let reader = self.directory.reader();
        let transparent = match index {
            Some(index) => self.with_nothing_hidden(&reader, entries, declared, index).await?,
            None => HashSet::new(),
        };

        let mut residents = Vec::new();
        for entry in entries {
            let resident = match index.filter(|_| transparent.contains(&entry.dn)) {
                Some(index) => self.indexed_resident(&reader, entry, declared, index).await,
                None => self.resident(entry, declared).await,
            };
            match resident {
                Err(Rejection::Directory(error)) if error.is_outage() => return Err(error),
                other => residents.push(other),
            }
        }
        Ok(residents)
    }

    async fn indexed_resident(
        &self,
        reader: &Reader<'_>,
        entry: &Entry,
        declared: &[String],
        index: &GroupIndex,
    ) -> Result<Resident, Rejection> {
        let lock = locks::visible_lock_on(reader, entry, Time::now()).await?;
        Ok(Resident { identity: self.identify(reader, entry, Located::InCensus(index), declared).await?, lock })
    }

    /// The DNs of the entries that can be seen to lack all that matters and did not come with them.
    async fn with_nothing_hidden(
        &self,
        reader: &Reader<'_>,
        entries: &[Entry],
        declared: &[String],
        index: &GroupIndex,
    ) -> Result<HashSet<String>, DirectoryError> {
        let settings = &self.directory.settings;
        let mut wanted: Vec<&str> = self.copied_attributes(declared).map(String::as_str).collect();
        wanted.extend(index.relies_on(settings.groups.method));
        if settings.unreadable_locks == UnreadableLocks::Refuse {
            wanted.extend(locks::searchable_marks(reader).await?);
        }

        let mut by_missing: BTreeMap<Vec<&str>, Vec<&Entry>> = BTreeMap::new();
        for entry in entries {
            by_missing.entry(reader.missing_attributes(entry, &wanted).await?).or_default().push(entry);
        }

        let mut transparent = HashSet::new();
        for (missing, entries) in by_missing {
            if missing.is_empty() {
                transparent.extend(entries.iter().map(|entry| entry.dn.clone()));
                continue;
            }
            let attribute = &self.settings.user_attribute;
            let names = entries.iter().filter_map(|entry| entry.texts(attribute).next());
            let any_name: String = names.map(|name| equals(attribute, name)).collect();
            let lacking = reader.lacking_all(self.base(), &format!("(|{any_name})"), &missing).await?;
            transparent.extend(entries.iter().map(|entry| entry.dn.clone()).filter(|dn| lacking.contains(dn)));
        }
        Ok(transparent)
    }
}
