//! Ties stored certificates, requests and recoveries to the ids of their owners' entries.

use std::collections::HashMap;

use crate::{
    adapters::{
        directory::{DirectoryError, Query, entry_id},
        store::{Paging, Store, Tx, owners::Owned},
    },
    base::{
        error::{Code, Result},
        limits,
    },
    engine::auth::Logins,
    model::{event::Event, owner::Owner},
    services::{ca::requests::Request, kra::Recovery},
};

/// A setting that says that the records of version 1 of the database have been linked.
const LINKED: &str = "owners_linked";
const MOST_REMEMBERED: usize = 100_000;

/// StatusFilter records get the id of the entry that is at their owner's DN now.
#[derive(Clone, Copy)]
enum Scope<'a> {
    WithoutId,
    AllOf { directory: &'a str },
}

struct Linker<'a> {
    store: &'a Store,
    logins: &'a Logins,
    scope: Scope<'a>,
    /// By directory and DN. The outer `None` means that there is no such entry.
    ids: HashMap<(String, String), Option<Option<String>>>,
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
    disown_records::<Recovery>(tx, entry, &[])
}

fn disown_records<R: Owned>(tx: &mut Tx, entry: &Owner, keys: &[String]) -> Result<()> {
    let mut before = None;
    loop {
        let page = tx.list::<R>(None, keys, Paging { before, limit: Some(limits::PAGE) })?;
        let is_entry = |owner: &Owner| owner.id.is_none() && owner.is(entry);
        for mut record in page.items.into_iter().filter(|record| record.owners().iter().any(is_entry)) {
            record.change_owners(|owner| {
                if is_entry(owner) {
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
        let mut linker = Self { store, logins, scope, ids: HashMap::new(), failures: HashMap::new(), changed: 0 };
        linker.link_records::<Request>().await?;
        linker.link_records::<Recovery>().await?;
        linker.link_certificates().await?;
        match linker.failures.into_iter().next() {
            Some((name, error)) => Err(Code::DirectoryUnavailable.because(format!("in [directories.{name}]: {error}"))),
            None => Ok(linker.changed),
        }
    }

    /// `None` if the owner stays as it is.
    async fn new_id(&mut self, owner: &Owner) -> Option<Option<String>> {
        let is_in_scope = match self.scope {
            Scope::WithoutId => owner.id.is_none(),
            Scope::AllOf { directory } => owner.directory == directory && !owner.is_removed(),
        };
        if !is_in_scope || owner.dn.is_empty() || self.failures.contains_key(&owner.directory) {
            return None;
        }
        let place = (owner.directory.clone(), owner.dn.clone());
        if !self.ids.contains_key(&place) {
            let directory = self.logins.directories.get(&owner.directory)?;
            let id = match directory.search(Query::entry(&owner.dn, entry_id::ATTRIBUTES)).entries().await {
                Ok(entries) => entries.first().map(entry_id::of),
                Err(DirectoryError::Refused(..)) => None,
                Err(error) => {
                    self.failures.insert(owner.directory.clone(), error);
                    return None;
                }
            };
            if self.ids.len() >= MOST_REMEMBERED {
                self.ids.clear();
            }
            self.ids.insert(place.clone(), id);
        }
        self.ids[&place].clone().filter(|id| *id != owner.id)
    }

    async fn link_certificates(&mut self) -> Result<()> {
        let mut last = 0;
        loop {
            let owners = self.store.read(move |db| db.owners_after(last)).await?;
            let Some((newest, _)) = owners.last() else { return Ok(()) };
            last = *newest;
            let mut changes = Vec::new();
            for (seq, owner) in owners {
                changes.extend(self.new_id(&owner).await.map(|id| (seq, id)));
            }
            self.changed += changes.len();
            if !changes.is_empty() {
                self.store
                    .write(move |tx| changes.iter().try_for_each(|(seq, id)| tx.set_owner_id(*seq, id.as_ref())))
                    .await?;
            }
        }
    }

    async fn link_records<R: Owned>(&mut self) -> Result<()> {
        let mut before = None;
        loop {
            let paging = Paging { before, limit: Some(limits::PAGE) };
            let page = self.store.read(move |db| db.list::<R>(None, &[], paging)).await?;
            for record in page.items {
                for old in record.owners() {
                    let Some(id) = self.new_id(&old).await else { continue };
                    self.changed += 1;
                    let record_id = record.id();
                    // Read again in the transaction, as an agent may have acted on it meanwhile.
                    let linking = self.store.write(move |tx| {
                        let mut record: R = tx.get(&record_id)?;
                        record.change_owners(|owner| {
                            if *owner == old {
                                owner.id.clone_from(&id);
                            }
                        });
                        tx.replace(&record)
                    });
                    linking.await?;
                }
            }
            before = page.next;
            if before.is_none() {
                return Ok(());
            }
        }
    }
}
