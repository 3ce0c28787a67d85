//! Groups by `memberOf`, which is empty both for someone in no group and on a server that does not keep it.

use std::collections::HashSet;

use super::{GroupsError, MEMBER_OF, Member, UNIQUE_ID, UidSearch, Unreadable, posix, unique_member_alternatives};
use crate::{
    adapters::directory::{DirectoryError, Entry, Query, Reader, Result, filter::equals},
    base::limits,
    model::contract::Name,
};

/// A server may keep `memberOf` for `member` alone, so other kinds of group are searched for. The class comes first,
/// as a server that has no such groups has no index for their members.
fn unique_groups_filter(dn: &str, unique_ids: &[&str], uid_search: UidSearch) -> String {
    format!("(&(objectClass=groupOfUniqueNames)(|{}))", unique_member_alternatives(dn, unique_ids, uid_search))
}

impl Reader<'_> {
    pub(super) async fn direct_groups_by_member_of(
        &self,
        member: &Member<'_>,
        uid_search: UidSearch,
    ) -> Result<Vec<String>> {
        let entry = member.entry;
        let unique_ids: Vec<_> = entry.texts(UNIQUE_ID).collect();
        let logins = self.posix_logins(member).await?;

        let mut other_kinds = unique_groups_filter(&entry.dn, &unique_ids, uid_search);
        other_kinds += &posix::alternatives(entry, &logins);

        let groups = if member.exists {
            self.groups_of_entry(entry, &other_kinds).await?
        } else {
            // An entry that is yet to be made has no `memberOf`, but a group may list its DN already.
            let listing = self.groups_with_member(&entry.dn).await?;
            self.with_other_kinds(listing, &other_kinds).await?
        };
        self.with_groups_of_other_logins(entry, &logins, groups).await
    }

    pub(super) async fn parents_by_member_of(&self, group: &str, uid_search: UidSearch) -> Result<Vec<String>> {
        let other_kinds = unique_groups_filter(group, &[], uid_search);
        let found = self.find_all(Query::entry(group, [MEMBER_OF])).await?;
        if let Some(entry) = found.first() {
            return self.groups_of_entry(entry, &other_kinds).await;
        }

        self.fail_unless_ignored(Unreadable::Group { group: group.into() })?;
        self.groups_matching(&other_kinds).await
    }

    /// What `memberOf` lists, and the groups that match one of the filters in `other_kinds`.
    async fn groups_of_entry(&self, entry: &Entry, other_kinds: &str) -> Result<Vec<String>> {
        let member_of = self.readable_member_of(entry).await?;
        if self.ignores_unreadable() {
            return self.with_other_kinds(member_of, other_kinds).await;
        }

        let mut folded_member_of = HashSet::new();
        for dn in &member_of {
            let name = Name::parse(dn).map_err(GroupsError::BadDn)?;
            folded_member_of.insert(name.folded());
        }
        let is_in_member_of = |dn: &str| Name::parse(dn).is_ok_and(|name| folded_member_of.contains(&name.folded()));

        // Most often `memberOf` has left nothing out, and one search shows that.
        let every_kind = self.group_query(format!("(|{}{other_kinds})", equals("member", &entry.dn)));
        match self.find_all(Query { paged: false, ..every_kind }).await {
            Ok(found) if found.iter().all(|group| is_in_member_of(&group.dn)) => return Ok(member_of),
            Ok(_) | Err(DirectoryError::IncompleteGroups(_)) => {}
            Err(error) => return Err(error),
        }

        for group in self.groups_with_member(&entry.dn).await? {
            if !is_in_member_of(&group) {
                return Err(GroupsError::MissingFromMemberOf { group, member: entry.dn.clone() }.into());
            }
        }
        self.with_other_kinds(member_of, other_kinds).await
    }

    async fn with_other_kinds(&self, mut groups: Vec<String>, other_kinds: &str) -> Result<Vec<String>> {
        groups.extend(self.groups_matching(other_kinds).await?);
        Ok(groups)
    }

    /// The values of the entry's `memberOf`. It fails if the server keeps none, or hides them.
    async fn readable_member_of(&self, entry: &Entry) -> Result<Vec<String>> {
        let mut groups = Vec::new();
        for value in entry.values(MEMBER_OF) {
            let group = str::from_utf8(value).map_err(|_| GroupsError::MemberOfNotText { dn: entry.dn.clone() })?;
            groups.push(group.to_owned());
        }
        if self.ignores_unreadable() {
            return Ok(groups);
        }

        if groups.is_empty() && self.directory.schema().await?.lacks(MEMBER_OF) {
            return Err(GroupsError::NoMemberOf.into());
        }
        let hidden = self.hidden_attributes(entry, &[MEMBER_OF]).await?;
        if !hidden.is_empty() {
            return Err(GroupsError::MemberOfHidden { dn: entry.dn.clone() }.into());
        }
        Ok(groups)
    }

    /// A sample of the groups that have this DN as a `member`.
    async fn groups_with_member(&self, dn: &str) -> Result<Vec<String>> {
        let sample = self.sample(self.group_query(equals("member", dn)), limits::GROUPS).await?;
        Ok(sample.dns)
    }
}
