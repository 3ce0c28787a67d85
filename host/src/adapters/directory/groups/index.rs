//! Everyone's groups from one reading of all the groups, for work over a whole directory.
//!
//! A search by member may find what a reading does not show. So whoever is out of the ordinary is looked up as at a
//! login, and so is a sample of the rest, to check the index against.

use std::{
    collections::{BTreeSet, HashMap},
    hash::{BuildHasher, RandomState},
    sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
};

use parking_lot::Mutex;

use super::{MEMBER_OF, Member, UNIQUE_ID, UidSearch};
use crate::{
    adapters::directory::{Entry, Found, GroupMethod, Query, Reader, Result},
    base::{background::give_way, limits},
    model::{
        contract::{Group, Name},
        name::Canonical,
    },
};

const LISTS: [&str; 5] = ["member", "uniqueMember", "memberUid", "gidNumber", "memberURL"];
const ANY_GROUP: &str =
    "(|(member=*)(uniqueMember=*)(memberUid=*)(&(objectClass=posixGroup)(gidNumber=*))(memberURL=*))";
/// The first few people are checked, and then one in this many.
const FIRST_CHECKED: usize = 20;
const CHECKED_EVERY: usize = 500;

/// How a group lists someone.
enum Listing<'a> {
    Dn(&'a Name),
    Uid(&'a str),
    Gid(&'a str),
}

pub struct GroupIndex {
    dns: Vec<String>,
    hasher: RandomState,
    /// The hash of each listing, with its group's place in `dns`. It is sorted.
    listings: Vec<(u64, u32)>,
    has_posix_groups: bool,
    /// By the DN of a group: itself, and the groups that it is nested in.
    closures: Mutex<HashMap<String, Vec<Group>>>,
    /// By `primaryGroupID` and the domain's SID.
    primary_groups: Mutex<HashMap<Vec<u8>, Option<String>>>,
    answered: AtomicUsize,
    is_refuted: AtomicBool,
}

impl GroupIndex {
    fn hash(&self, listing: Listing) -> u64 {
        match listing {
            Listing::Dn(dn) => self.hasher.hash_one(dn.folded()),
            Listing::Uid(uid) => self.hasher.hash_one(("uid", uid)),
            Listing::Gid(number) => self.hasher.hash_one(("gid", number)),
        }
    }

    /// `None` if the group has members that the index cannot hold: hidden or dynamic ones, or those with a UID.
    fn add(&mut self, group: &Entry) -> Option<()> {
        let is_readable = LISTS.iter().any(|attribute| !group.values(attribute).is_empty());
        if !is_readable || !group.values("memberURL").is_empty() {
            return None;
        }
        let place = u32::try_from(self.dns.len()).ok()?;
        self.dns.push(group.dn.clone());

        for member in group.texts("member").chain(group.texts("uniqueMember")) {
            give_way();
            let dn = Name::parse(member).ok().filter(|_| !member.ends_with("'B"))?;
            self.listings.push((self.hash(Listing::Dn(&dn)), place));
        }
        if group.has_class("posixGroup") {
            self.has_posix_groups = true;
            let uids = group.texts("memberUid").map(Listing::Uid);
            for listing in uids.chain(group.texts("gidNumber").map(Listing::Gid)) {
                self.listings.push((self.hash(listing), place));
            }
        }
        Some(())
    }

    fn groups_with(&self, listing: Listing) -> impl Iterator<Item = &str> {
        let hash = self.hash(listing);
        let start = self.listings.partition_point(|(listed, _)| *listed < hash);
        let found = self.listings[start..].iter().take_while(move |(listed, _)| *listed == hash);
        found.map(|(_, place)| self.dns[*place as usize].as_str())
    }

    /// The attributes of a user's entry that must not be hidden, for the index to answer for that user.
    pub fn relies_on(&self, method: GroupMethod) -> Vec<&'static str> {
        let posix = ["uid", "gidNumber"].into_iter().filter(|_| self.has_posix_groups);
        posix.chain((method == GroupMethod::MemberOf).then_some(MEMBER_OF)).collect()
    }

    /// Whether a search has contradicted it. Then none of its answers can be relied on.
    pub fn is_refuted(&self) -> bool {
        self.is_refuted.load(Relaxed)
    }
}

fn folded_dns(groups: &[Group]) -> BTreeSet<Canonical> {
    groups.iter().filter_map(|group| Name::parse(group.dn.as_ref()?).ok()).map(|dn| dn.folded()).collect()
}

impl Reader<'_> {
    /// `None` if the groups cannot all be read in this way.
    pub async fn group_index(&self) -> Result<Option<GroupIndex>> {
        let mut index = GroupIndex {
            dns: Vec::new(),
            hasher: RandomState::new(),
            listings: Vec::new(),
            has_posix_groups: false,
            closures: Mutex::default(),
            primary_groups: Mutex::default(),
            answered: AtomicUsize::new(0),
            is_refuted: AtomicBool::new(false),
        };
        let settings = &self.directory.settings;
        if settings.groups.method == GroupMethod::None {
            return Ok(Some(index));
        }

        let attributes = LISTS.iter().chain(&["objectClass"]);
        let mut results = self.search(Query::below(settings.group_base(), ANY_GROUP, attributes));
        while let Some(found) = results.next().await {
            match found {
                Ok(Found::Entry(group)) if index.add(&group).is_some() => {}
                Ok(Found::Referral(_)) if self.ignores_referrals() => {}
                Err(error) if error.is_outage() => return Err(error),
                Ok(_) | Err(_) => return Ok(None),
            }
        }
        index.listings.sort_unstable();
        Ok(Some(index))
    }

    /// False if no group at all can be seen, though groups are looked for and could be hidden.
    pub async fn shows_its_groups(&self) -> Result<bool> {
        if self.directory.is_embedded() || self.directory.settings.groups.method == GroupMethod::None {
            return Ok(true);
        }
        Ok(!self.sample(self.group_query(ANY_GROUP.into()), 1).await?.dns.is_empty())
    }

    /// What [`groups`](Self::groups) gives, most often with no search.
    pub async fn indexed_groups(&self, index: &GroupIndex, member: &Member<'_>) -> Result<Vec<Group>> {
        if self.directory.settings.groups.method == GroupMethod::None {
            return Ok(Vec::new());
        }
        let Some(direct) = self.indexed_direct_groups(index, member).await? else { return self.groups(member).await };

        let mut groups: Vec<Group> = Vec::new();
        let mut has_new_group = false;
        for dn in direct {
            let known = index.closures.lock().get(&dn).cloned();
            has_new_group |= known.is_none();
            let closure = match known {
                Some(closure) => closure,
                None => self.closure_of(index, dn, member).await?,
            };
            for group in closure {
                if !groups.contains(&group) {
                    groups.push(group);
                }
            }
        }

        let number = index.answered.fetch_add(1, Relaxed);
        let is_sampled = number < FIRST_CHECKED || number.is_multiple_of(CHECKED_EVERY);
        if !is_sampled && !has_new_group && groups.len() <= limits::GROUPS {
            return Ok(groups);
        }
        let searched = self.groups(member).await;
        if !searched.as_ref().is_ok_and(|searched| folded_dns(searched) == folded_dns(&groups)) {
            index.is_refuted.store(true, Relaxed);
        }
        searched
    }

    async fn closure_of(&self, index: &GroupIndex, dn: String, member: &Member<'_>) -> Result<Vec<Group>> {
        let uid_search = if self.directory.settings.groups.nested {
            self.uid_search(self.recent_survey(&member.entry.dn).await?.as_ref()).await?
        } else {
            UidSearch::NotNeeded
        };
        let closure = self.with_nested_groups(vec![dn.clone()], uid_search).await?;
        index.closures.lock().insert(dn, closure.clone());
        Ok(closure)
    }

    /// `None` if it takes a search to tell.
    async fn indexed_direct_groups(&self, index: &GroupIndex, member: &Member<'_>) -> Result<Option<Vec<String>>> {
        let entry = member.entry;
        let Ok(dn) = entry.name() else { return Ok(None) };
        let has_other_logins =
            !entry.texts("uid").eq([member.user]) || !member.user_attribute.eq_ignore_ascii_case("uid");
        if !entry.values(UNIQUE_ID).is_empty() || (index.has_posix_groups && has_other_logins) {
            return Ok(None);
        }

        let mut direct: Vec<String> = index.groups_with(Listing::Dn(&dn)).map(String::from).collect();
        if self.uses_member_of() {
            let member_of: Vec<String> = entry.texts(MEMBER_OF).map(String::from).collect();
            let is_in_member_of = |group: &String| member_of.iter().any(|own| super::is_same_dn(own, group));
            if !direct.iter().all(is_in_member_of) {
                return Ok(None);
            }
            direct = member_of;
        }
        let by_gid = entry.texts("gidNumber").take(1).flat_map(|number| index.groups_with(Listing::Gid(number)));
        direct.extend(index.groups_with(Listing::Uid(member.user)).chain(by_gid).map(String::from));
        direct.extend(self.remembered_primary_group(index, entry).await?);
        Ok(Some(direct))
    }

    async fn remembered_primary_group(&self, index: &GroupIndex, entry: &Entry) -> Result<Option<String>> {
        let Some(number) = entry.texts("primaryGroupID").next() else { return Ok(None) };
        let Some(sid) = super::posix::primary_group_sid(entry, number) else {
            return self.windows_primary_group(entry).await;
        };
        if let Some(group) = index.primary_groups.lock().get(&sid) {
            return Ok(group.clone());
        }
        let group = self.windows_primary_group(entry).await?;
        index.primary_groups.lock().insert(sid, group.clone());
        Ok(group)
    }
}
