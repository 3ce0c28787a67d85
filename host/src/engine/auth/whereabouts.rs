//! What has become of an owner's entry.
//!
//! A directory gives the same answer for an entry that is hidden as for one that has gone. So an entry counts as gone
//! only where Kennel can be seen to have the right to look.

use super::Authenticator;
use crate::{
    adapters::directory::{DirectoryError, Entry, Found, Query, Result, Scope, entry_id, is_same_dn, result_code},
    model::{contract::Name, owner::Owner},
};

pub enum Whereabouts {
    /// It is among the authenticator's people, wherever it has moved.
    Present(Entry),
    /// It is there, but no longer among those people.
    Excluded {
        entry: Entry,
        why: String,
    },
    /// It has gone, and another has its DN.
    Replaced,
    Gone,
    /// It cannot be told, for this reason.
    Unknown(String),
}

/// The attribute that an id comes from.
fn kind_of(id: &str) -> &str {
    id.split(':').next().unwrap_or_default()
}

impl Authenticator {
    /// The entry comes with `declared` and all that a login reads.
    pub async fn whereabouts(&self, owner: &Owner, declared: &[String]) -> Result<Whereabouts> {
        let unknown = |why: &str| Ok(Whereabouts::Unknown(why.into()));
        if owner.is_removed() {
            return Ok(Whereabouts::Gone);
        }
        let Ok(dn) = Name::parse(&owner.dn) else { return unknown("its DN cannot be read") };
        let Ok(base) = Name::parse(self.base()) else { return unknown("its DN cannot be read") };
        let attributes = self.attributes_with_locks(declared);
        let at_dn = self.directory.search(Query::entry(&owner.dn, &attributes)).entries().await?.pop();
        let id_at_dn = at_dn.as_ref().and_then(entry_id::of);

        let found = match (&owner.id, at_dn.clone()) {
            (None, at_dn) => at_dn,
            (Some(id), Some(entry)) if id_at_dn.as_ref() == Some(id) => Some(entry),
            (Some(id), _) => self.anywhere(&dn, &entry_id::filter(id).unwrap_or_default(), &attributes).await?,
        };
        if let Some(entry) = found {
            return self.standing_of(entry, &dn, &base).await;
        }

        if !dn.is_within(&base) {
            return unknown("it was not below the base in which people are now looked for");
        }
        if let Some((id, _)) = owner.id.as_ref().zip(at_dn) {
            // A server of another make gives the same people ids of another kind.
            let is_comparable = id_at_dn.is_some_and(|other| kind_of(&other) == kind_of(id));
            return if is_comparable {
                Ok(Whereabouts::Replaced)
            } else {
                unknown("the id of its entry cannot be read")
            };
        }
        if owner.id.is_none() && self.anywhere(&dn, &self.by_name(&owner.user, Vec::new()).filter, &[]).await?.is_some()
        {
            return unknown("it has no id, and an entry of the same name is elsewhere");
        }
        if !self.could_see(owner, &dn).await? {
            return unknown("Kennel sees no one else in that part of the directory, so it may have lost the right to");
        }
        Ok(Whereabouts::Gone)
    }

    /// In the whole tree that `near` is in.
    async fn anywhere(&self, near: &Name, filter: &str, attributes: &[String]) -> Result<Option<Entry>> {
        let root = self.directory.naming_context_of(near).await?;
        let query = Query { paged: false, ..Query::below(&root, filter, attributes) };
        Ok(self.directory.search(query).entries().await?.pop())
    }

    async fn standing_of(&self, entry: Entry, recorded_dn: &Name, base: &Name) -> Result<Whereabouts> {
        if !entry.name().is_ok_and(|dn| dn.is_within(base)) {
            return Ok(if recorded_dn.is_within(base) {
                let why = format!("it has been moved to {}, outside the base", entry.dn);
                Whereabouts::Excluded { entry, why }
            } else {
                Whereabouts::Unknown("it is not below the base in which people are now looked for".into())
            });
        }

        let reader = self.directory.reader();
        let filter = self.people_filter();
        if reader.sees(&entry.dn, &filter).await? {
            return Ok(Whereabouts::Present(entry));
        }
        // A filter about a hidden attribute matches nothing, and neither does its negation.
        Ok(if reader.sees(&entry.dn, &format!("(!{filter})")).await? {
            Whereabouts::Excluded { entry, why: format!("it no longer matches {filter}") }
        } else {
            Whereabouts::Unknown(format!("Kennel may not search it for {filter}"))
        })
    }

    /// Whether Kennel would have found the entry if it were there, to judge by its neighbours.
    async fn could_see(&self, owner: &Owner, dn: &Name) -> Result<bool> {
        let parent = Name { rdns: dn.rdns.iter().skip(1).cloned().collect() }.to_string();
        let neighbour = if self.directory.is_embedded() {
            // A file hides nothing, but it may have been emptied.
            self.some_person(self.base(), Scope::Sub).await?
        } else {
            self.some_person(&parent, Scope::One).await?
        };
        let reader = self.directory.reader();
        match (neighbour, &owner.id) {
            (None, _) => reader.sees(&parent, "(hasSubordinates=FALSE)").await,
            (Some(_), None) => Ok(true),
            (Some(_), Some(_)) if self.directory.is_embedded() => Ok(true),
            // The entry may have moved, so a search by id must work too.
            (Some(neighbour), Some(id)) => {
                let neighbours_id = entry_id::of(&neighbour).filter(|other| kind_of(other) == kind_of(id));
                let Some(filter) = neighbours_id.and_then(|id| entry_id::filter(&id)) else { return Ok(false) };
                Ok(self.anywhere(dn, &filter, &[]).await?.is_some())
            }
        }
    }

    /// The service account does not count, since it may see its own entry and no other.
    async fn some_person(&self, base: &str, scope: Scope) -> Result<Option<Entry>> {
        let people = Query::below(base, self.people_filter(), entry_id::ATTRIBUTES);
        let mut results = self.directory.search(Query { scope, size_limit: 2, paged: false, ..people });
        let own_dn = self.directory.settings.bind_dn.as_deref().unwrap_or_default();
        let mut other = None;
        while let Some(found) = results.next().await {
            match found {
                Ok(Found::Entry(entry)) if !is_same_dn(&entry.dn, own_dn) => other = other.or(Some(entry)),
                Ok(_) | Err(DirectoryError::Limit(_) | DirectoryError::Refused(result_code::NO_SUCH_OBJECT, _)) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(other)
    }
}
