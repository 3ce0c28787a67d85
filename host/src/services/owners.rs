//! Ties stored certificates, requests, recoveries and ACME accounts to the ids of their owners' entries.

use std::collections::HashMap;

use crate::{
    adapters::{
        directory::{Directory, DirectoryError, Query, entry_id},
        store::{Paging, Store, Tx, owners::Owned},
    },
    base::{
        error::{Cause, Code, Result},
        limits,
    },
    engine::auth::Logins,
    model::{event::Event, owner::Owner},
    services::{
        acme::{account::Account, bindings::Binding},
        ca::requests::Request,
        kra::Recovery,
    },
};

/// A setting that says that the records of version 1 of the database have been linked.
const LINKED: &str = "owners_linked";
const MOST_CACHED: usize = 100_000;

#[derive(Debug, thiserror::Error)]
#[error("in [directories.{directory}]: {error}")]
struct DirectoryFailed {
    directory: String,
    error: DirectoryError,
}

impl Cause for DirectoryFailed {
    fn code(&self) -> Code {
        Code::DirectoryUnavailable
    }
}

/// Which records get the id of the entry that is at their owner's DN now.
#[derive(Clone, Copy)]
enum Scope<'a> {
    WithoutId,
    AllOf { directory: &'a str },
}

impl Scope<'_> {
    fn includes(self, owner: &Owner) -> bool {
        match self {
            Self::WithoutId => owner.id.is_none(),
            Self::AllOf { directory } => owner.directory == directory && !owner.is_removed(),
        }
    }
}

#[derive(PartialEq, Eq, Hash)]
struct EntryAddress {
    directory: String,
    dn: String,
}

/// The entry that is at a DN now.
#[derive(Clone)]
struct CurrentEntry {
    /// A directory may give its entries no id, or hide it.
    id: Option<String>,
}

struct Linker<'a> {
    store: &'a Store,
    logins: &'a Logins,
    scope: Scope<'a>,
    /// `None` means that there is no such entry.
    entries: HashMap<EntryAddress, Option<CurrentEntry>>,
    /// A directory that fails is not asked again, and the others go on.
    failures: HashMap<String, DirectoryError>,
    changed: usize,
}

/// Version 1 of the database knew owners only by DN. This runs to its end once.
pub async fn link_older_records(store: &Store, logins: &Logins) -> Result<()> {
    if store.lookup(|db| db.setting::<bool>(LINKED)).await?.is_none() {
        Linker::run(store, logins, Scope::WithoutId).await?;
        store.write(|tx| tx.set(LINKED, true)).await?;
    }
    Ok(())
}

/// For a directory that has been rebuilt, so that its entries have new ids. Returns how many records changed.
pub async fn relink(store: &Store, logins: &Logins, directory: &str) -> Result<usize> {
    let event = Event::new("relink", directory);
    store.write(move |tx| tx.audit(&event)).await?;
    Linker::run(store, logins, Scope::AllOf { directory }).await
}

/// Keeps a later entry at this DN from inheriting what knows its owner by the DN alone.
pub fn disown(tx: &mut Tx, entry: &Owner) -> Result<()> {
    tx.disown(&entry.directory, &entry.dn)?;
    disown_records::<Request>(tx, entry, &[entry.key()])?;
    disown_records::<Account>(tx, entry, &[entry.key()])?;
    disown_records::<Binding>(tx, entry, &[entry.key()])?;
    disown_records::<Recovery>(tx, entry, &[])
}

fn disown_records<R: Owned>(tx: &mut Tx, entry: &Owner, keys: &[String]) -> Result<()> {
    let is_known_by_dn_alone = |owner: &Owner| owner.id.is_none() && owner.is(entry);
    let mut before = None;
    loop {
        let page = tx.list::<R>(None, keys, Paging { before, limit: Some(limits::PAGE) })?;
        for mut record in page.items {
            if !record.owners().iter().any(is_known_by_dn_alone) {
                continue;
            }
            record.change_owners(|owner| {
                if is_known_by_dn_alone(owner) {
                    owner.mark_as_removed();
                }
            });
            tx.replace(&record)?;
        }
        before = page.next;
        if before.is_none() {
            return Ok(());
        }
    }
}

impl<'a> Linker<'a> {
    async fn run(store: &'a Store, logins: &'a Logins, scope: Scope<'a>) -> Result<usize> {
        let mut linker = Self { store, logins, scope, entries: HashMap::new(), failures: HashMap::new(), changed: 0 };
        linker.link_records::<Request>().await?;
        linker.link_records::<Recovery>().await?;
        linker.link_records::<Account>().await?;
        linker.link_certificates().await?;

        match linker.failures.into_iter().next() {
            Some((directory, error)) => Err(DirectoryFailed { directory, error }.into()),
            None => Ok(linker.changed),
        }
    }

    /// The entry whose id the owner is to get. `None` if the owner stays as it is.
    async fn entry_to_link(&mut self, owner: &Owner) -> Option<CurrentEntry> {
        if !self.scope.includes(owner) || owner.dn.is_empty() || self.failures.contains_key(&owner.directory) {
            return None;
        }
        let entry = self.current_entry(owner).await?;
        if entry.id == owner.id {
            return None;
        }
        Some(entry)
    }

    /// `None` if there is no entry at the owner's DN, or the directory cannot say.
    async fn current_entry(&mut self, owner: &Owner) -> Option<CurrentEntry> {
        let address = EntryAddress { directory: owner.directory.clone(), dn: owner.dn.clone() };
        if let Some(cached) = self.entries.get(&address) {
            return cached.clone();
        }

        let directory = self.logins.directories.get(&owner.directory)?;
        let entry = match read_entry(directory, &owner.dn).await {
            Ok(entry) => entry,
            Err(error) => {
                self.failures.insert(address.directory, error);
                return None;
            }
        };

        if self.entries.len() >= MOST_CACHED {
            self.entries.clear();
        }
        self.entries.insert(address, entry.clone());
        entry
    }

    async fn link_certificates(&mut self) -> Result<()> {
        let mut last_seq = 0;
        loop {
            let owners = self.store.read(move |db| db.owners_after(last_seq)).await?;
            let Some((newest_seq, _)) = owners.last() else { return Ok(()) };
            last_seq = *newest_seq;

            let mut changes = Vec::new();
            for (seq, owner) in owners {
                if let Some(entry) = self.entry_to_link(&owner).await {
                    changes.push((seq, entry.id));
                }
            }
            if changes.is_empty() {
                continue;
            }

            self.changed += changes.len();
            let linking = self.store.write(move |tx| {
                for (seq, id) in &changes {
                    tx.set_owner_id(*seq, id.as_ref())?;
                }
                Ok(())
            });
            linking.await?;
        }
    }

    async fn link_records<R: Owned>(&mut self) -> Result<()> {
        let mut before = None;
        loop {
            let paging = Paging { before, limit: Some(limits::PAGE) };
            let page = self.store.read(move |db| db.list::<R>(None, &[], paging)).await?;
            for record in page.items {
                for owner in record.owners() {
                    let Some(entry) = self.entry_to_link(&owner).await else { continue };
                    self.changed += 1;
                    let record_id = record.id();
                    self.store.write(move |tx| set_owner_id::<R>(tx, &record_id, &owner, &entry.id)).await?;
                }
            }
            before = page.next;
            if before.is_none() {
                return Ok(());
            }
        }
    }
}

async fn read_entry(directory: &Directory, dn: &str) -> Result<Option<CurrentEntry>, DirectoryError> {
    match directory.search(Query::entry(dn, entry_id::ATTRIBUTES)).entries().await {
        Ok(entries) => Ok(entries.first().map(|entry| CurrentEntry { id: entry_id::of(entry) })),
        Err(DirectoryError::Refused(..)) => Ok(None),
        Err(error) => Err(error),
    }
}

/// The record is read again in the transaction, as an agent may have acted on it since it was listed.
fn set_owner_id<R: Owned>(tx: &mut Tx, record_id: &str, old: &Owner, id: &Option<String>) -> Result<()> {
    let mut record: R = tx.get(record_id)?;
    record.change_owners(|owner| {
        if owner == old {
            owner.id.clone_from(id);
        }
    });
    tx.replace(&record)
}
