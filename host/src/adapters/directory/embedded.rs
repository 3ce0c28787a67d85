//! A directory in one LDIF text. It is read again whenever the text changes.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use parking_lot::Mutex;

use super::{
    Change, DirectoryError, Entry, Query, Result, Scope, entry_id,
    filter::{Filter, same_value},
    ldif::{self, Record},
    ldif_storage::{LdifStorage, Stamp},
    password,
};
use crate::{
    base::{gate::Gate, problem::Problem, secret::Secret},
    model::contract::Name,
};

type FoldedName = Vec<Vec<(String, String)>>;

pub struct Embedded {
    shelf: LdifStorage,
    loaded: Mutex<Option<Arc<Loaded>>>,
    /// Each hash takes a core and 19 MiB.
    hashing: Gate,
}

struct Loaded {
    stamp: Stamp,
    text: String,
    records: Vec<(FoldedName, Record)>,
    /// The entries that share an id, as they do when one was made by copying another.
    copies: HashSet<FoldedName>,
}

fn folded(dn: &str) -> Result<FoldedName> {
    Ok(Name::parse(dn).map_err(|error| DirectoryError::Refused(34, error.to_string()))?.folded())
}

impl Loaded {
    fn find(&self, dn: &str) -> Result<Option<&Record>> {
        let wanted = folded(dn)?;
        Ok(self.records.iter().find(|(name, _)| *name == wanted).map(|(_, record)| record))
    }
}

impl Embedded {
    pub fn open(shelf: LdifStorage) -> anyhow::Result<Self> {
        let cores = std::thread::available_parallelism().map_or(2, usize::from);
        let directory = Self { shelf, loaded: Mutex::default(), hashing: Gate::new(cores) };
        directory.load().map(|_| directory)
    }

    fn load(&self) -> anyhow::Result<Arc<Loaded>> {
        let stamp = self.shelf.stamp()?;
        if let Some(current) = self.loaded.lock().as_ref().filter(|current| current.stamp == stamp) {
            return Ok(current.clone());
        }
        let (text, file) = (self.shelf.read()?, self.shelf.name());
        let (mut records, mut seen) = (Vec::new(), HashSet::new());
        for record in ldif::parse(&file, &text).map_err(crate::base::problem::Problems::from)? {
            let problem = |message: &str| {
                crate::base::problem::Problems::from(Problem::new(&file, message).at(
                    &text,
                    record.lines.start + 1,
                    1,
                    2,
                ))
            };
            let name = folded(&record.entry.dn)?;
            if !seen.insert(name.clone()) {
                return Err(problem("an earlier entry has the same DN").into());
            }
            if record.entry.values("userPassword").iter().any(|stored| password::split(stored).is_none()) {
                let schemes = password::SCHEMES.join(", ");
                tracing::warn!("{} cannot log in: the password is not hashed with one of {schemes}", record.entry.dn);
            }
            records.push((name, record));
        }
        let mut by_id = HashMap::<_, Vec<_>>::new();
        for (name, record) in &records {
            by_id.entry(entry_id::of(&record.entry)).or_default().push(name.clone());
        }
        by_id.remove(&None);
        let copies: HashSet<_> = by_id.into_values().filter(|names| names.len() > 1).flatten().collect();
        for (_, record) in records.iter().filter(|(name, _)| copies.contains(name)) {
            tracing::warn!("{} has the same id as another entry, so that id is not used", record.entry.dn);
        }
        Ok(self.loaded.lock().insert(Arc::new(Loaded { stamp, text, records, copies })).clone())
    }

    fn current(&self) -> Result<Arc<Loaded>> {
        self.load().map_err(|error| DirectoryError::Unavailable(format!("{error:#}")))
    }

    pub fn search(&self, query: &Query) -> Result<Vec<Entry>> {
        let filter = Filter::parse(&query.filter)?.condition();
        let base = folded(&query.base)?;
        let loaded = self.current()?;
        let depths = match query.scope {
            Scope::Base => 0..=0,
            Scope::One => 1..=1,
            Scope::Sub => 0..=usize::MAX,
        };
        let in_scope = |name: &FoldedName| name.ends_with(&base) && depths.contains(&(name.len() - base.len()));
        let found = loaded.records.iter().filter(|(name, record)| in_scope(name) && filter.matches(&record.entry));
        let select = |(name, record): &(FoldedName, Record)| {
            let mut entry = record.entry.selecting(&query.attributes);
            if loaded.copies.contains(name) {
                entry_id::ATTRIBUTES.iter().for_each(|attribute| entry.values_mut(attribute).clear());
            }
            entry
        };
        Ok(found.map(select).collect())
    }

    /// Takes as long for an unknown user as for a wrong password.
    pub async fn check_password(&self, dn: Option<&str>, given: &Secret) -> Result<bool> {
        let (loaded, given) = (self.current()?, given.clone());
        let record = dn.map(|dn| loaded.find(dn)).transpose()?.flatten();
        let stored = record.map(|record| record.entry.values("userPassword").to_vec()).unwrap_or_default();
        let permit = self.hashing.enter(std::time::Duration::from_secs(20)).await.ok_or(DirectoryError::Busy)?;
        let check = move || {
            let (_permit, is_slow) =
                (permit, stored.iter().any(|hash| password::split(hash).is_some_and(|(scheme, _)| scheme == "ARGON2")));
            stored.iter().any(|hash| password::matches(hash, &given))
                || (!is_slow && password::hash(&given).is_ok_and(|_| false))
        };
        tokio::task::spawn_blocking(check).await.map_err(|error| DirectoryError::Unavailable(error.to_string()))
    }

    pub fn add(&self, entry: &Entry) -> Result<()> {
        self.rewrite(&entry.dn, |old| match old {
            None => Ok(Some(entry.clone().with(entry_id::UUID, [entry_id::new_uuid()]))),
            Some(_) => Err(DirectoryError::Refused(DirectoryError::ENTRY_EXISTS, "the entry exists".into())),
        })
    }

    pub fn delete(&self, dn: &str) -> Result<()> {
        self.rewrite(dn, |old| old.map(|_| None).ok_or_else(no_entry))
    }

    pub fn modify(&self, dn: &str, changes: &[Change]) -> Result<()> {
        self.rewrite(dn, |old| {
            let mut entry = old.ok_or_else(no_entry)?.clone();
            for change in changes {
                match change {
                    Change::Add(name, values) => entry.values_mut(name).extend(values.iter().cloned()),
                    Change::Replace(name, values) => entry.values_mut(name).clone_from(values),
                    Change::Delete(name, values) => values.iter().try_for_each(|value| {
                        let present = entry.values_mut(name);
                        let position = present.iter().position(|own| same_value(own, value));
                        let absent = || DirectoryError::Refused(DirectoryError::NO_SUCH_VALUE, "no such value".into());
                        position.map(|position| drop(present.remove(position))).ok_or_else(absent)
                    })?,
                }
            }
            Ok(Some(entry))
        })
    }

    /// Replaces one entry's lines, and leaves the rest of the file, comments too, as it is.
    fn rewrite(&self, dn: &str, edit: impl Fn(Option<&Entry>) -> Result<Option<Entry>>) -> Result<()> {
        for _ in 0..100 {
            let loaded = self.current()?;
            let (old, mut lines) = (loaded.find(dn)?, loaded.text.lines().collect::<Vec<_>>());
            let new = edit(old.map(|record| &record.entry))?.map(|entry| entry.to_string()).unwrap_or_default();
            let place = old.map_or(lines.len()..lines.len(), |record| record.lines.clone());
            let comments: Vec<_> = lines[place.clone()].iter().copied().filter(|line| line.starts_with('#')).collect();
            lines.splice(place, old.is_none().then_some("").into_iter().chain(comments).chain(new.lines()));
            let replaced = self.shelf.replace(&loaded.text, lines.join("\n") + "\n");
            self.loaded.lock().take();
            if replaced.map_err(|error| DirectoryError::Unavailable(format!("{error:#}")))? {
                return Ok(());
            }
        }
        Err(DirectoryError::Busy)
    }
}

fn no_entry() -> DirectoryError {
    DirectoryError::Refused(DirectoryError::NO_SUCH_ENTRY, "no such entry".into())
}
