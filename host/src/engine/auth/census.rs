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
    base::{background::give_way, time::Time},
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

    pub async fn census(&self, declared: &[String]) -> Result<Census, DirectoryError> {
        let gap = match self.can_filter_everyone().await {
            Err(outage) if outage.is_outage() => return Err(outage),
            Ok(false) => Some(format!("Kennel may not search everyone for {}", self.people_filter())),
            // If the people cannot all be listed, the census finds that out by itself.
            Ok(true) | Err(_) => None,
        };
        let query = Query::below(self.base(), self.people_filter(), self.attributes_with_locks(declared));
        Ok(Census { results: self.directory.search(query), gap })
    }

    /// Someone whose attribute is hidden matches neither a filter about it nor that filter's negation.
    async fn can_filter_everyone(&self) -> Result<bool, DirectoryError> {
        let Some(filter) = &self.settings.filter else { return Ok(true) };
        let named = format!("({}=*)", self.settings.user_attribute);
        let judged = format!("(&{named}(|{filter}(!{filter})))");
        // Someone may be added or removed between the two counts.
        for _ in 0..3 {
            if self.count(&named).await? <= self.count(&judged).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn count(&self, filter: &str) -> Result<usize, DirectoryError> {
        let mut results = self.directory.search(Query::below(self.base(), filter, Query::NO_ATTRIBUTES));
        let mut count = 0;
        while let Some(found) = results.next().await {
            count += usize::from(matches!(found?, Found::Entry(_)));
        }
        Ok(count)
    }

    /// What they would be if the groups outside the group base counted too.
    pub async fn resident_with_groups_anywhere(
        &self,
        entry: &Entry,
        declared: &[String],
    ) -> Result<Resident, Rejection> {
        let wider = Self {
            name: self.name.clone(),
            settings: self.settings.clone(),
            directory: self.directory.with_groups_anywhere().await?.into(),
            pin_attributes: self.pin_attributes.clone(),
        };
        wider.resident(entry, declared).await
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
            give_way();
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
            give_way();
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
