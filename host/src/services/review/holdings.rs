//! The valid certificates, filed by their owners. Only their numbers are in memory.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    hash::{BuildHasher, RandomState},
};

use super::Reviews;
use crate::{
    adapters::store::holdings::Holding,
    base::{error::Result, time::Time},
    engine::{auth::Logins, policy::Revision},
    model::{owner::Owner, serial::Serial},
};

/// Those whose owners one authenticator finds.
#[derive(Default)]
pub(super) struct Holdings {
    hasher: RandomState,
    by_owner: HashMap<u64, Vec<i64>>,
}

impl Holdings {
    /// Takes this person's out.
    pub fn claim(&mut self, person: &Owner) -> Vec<i64> {
        let hashes = person.keys().into_iter().map(|key| self.hasher.hash_one(key)).collect::<Vec<_>>();
        hashes.iter().filter_map(|hash| self.by_owner.remove(hash)).flatten().collect()
    }

    pub fn len(&self) -> u64 {
        self.by_owner.values().map(|own| own.len() as u64).sum()
    }

    /// Oldest first.
    pub fn unclaimed(self) -> Vec<i64> {
        let mut all: Vec<_> = self.by_owner.into_values().flatten().collect();
        all.sort_unstable();
        all
    }
}

#[derive(Default)]
pub(super) struct AllHoldings {
    pub by_authenticator: BTreeMap<String, Holdings>,
    pub ownerless: Vec<i64>,
    /// Those whose owners are in a directory that no authenticator has any more.
    pub stranded: Vec<Serial>,
    pub count: u64,
    /// Of those that have an owner.
    pub count_by_profile: HashMap<String, u64>,
}

impl Reviews {
    /// It takes in those of `held` too, which are on hold.
    pub(super) async fn holdings(&self, revision: &Revision, held: &HashSet<Serial>) -> Result<AllHoldings> {
        let mut all = AllHoldings::default();
        let now = Time::now();
        let mut after = 0;
        loop {
            let page = self.store.read(move |db| db.holdings_after(after, now)).await?;
            let Some(last) = page.last() else { return Ok(all) };
            after = last.seq;
            for holding in page.into_iter().filter(|holding| !holding.is_on_hold || held.contains(&holding.serial)) {
                all.file(holding, &self.logins, revision);
            }
        }
    }
}

impl AllHoldings {
    fn file(&mut self, holding: Holding, logins: &Logins, revision: &Revision) {
        let Holding { seq, serial, profile, owner, .. } = holding;
        self.count += 1;
        if !owner.is_known() {
            return self.ownerless.push(seq);
        }
        let Some(authenticator) = revision.authenticator_for(logins, &profile, &owner) else {
            return self.stranded.push(serial);
        };
        let holdings = self.by_authenticator.entry(authenticator.name.clone()).or_default();
        holdings.by_owner.entry(holdings.hasher.hash_one(owner.key())).or_default().push(seq);
        *self.count_by_profile.entry(profile).or_default() += 1;
    }
}
