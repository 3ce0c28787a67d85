//! Groups by `memberOf`, which is empty both for someone in no group and on a server that does not keep it.

use std::collections::HashSet;

use super::{MEMBER_OF, Member, UNIQUE_ID, UidSearch, incomplete, posix, unique_member};
use crate::{
    adapters::directory::{DirectoryError, Entry, Query, Reader, Result, filter::equals},
    base::limits,
    model::contract::Name,
};

/// A server may keep `memberOf` for `member` alone, so other kinds of group are searched for. The class comes first,
/// as a server that has no such groups has no index for their members.
fn unique_groups(dn: &str, unique_ids: &[&str], uid_search: UidSearch) -> String {
    format!("(&(objectClass=groupOfUniqueNames)(|{}))", unique_member(dn, unique_ids, uid_search))
}

fn folded(dn: &str) -> Result<Vec<Vec<(String, String)>>> {
    Name::parse(dn).map(|name| name.folded()).map_err(|error| incomplete(error.to_string()))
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
        let other_kinds = unique_groups(&entry.dn, &unique_ids, uid_search) + &posix::alternatives(entry, &logins);
        let groups = if member.exists {
            self.groups_of_entry(entry, &other_kinds).await?
        } else {
            [self.groups_that_list(&entry.dn).await?, self.groups_matching(&other_kinds).await?].concat()
        };
        self.with_groups_of_other_logins(entry, &logins, groups).await
    }

    pub(super) async fn parents_by_member_of(&self, group: &str, uid_search: UidSearch) -> Result<Vec<String>> {
        let other_kinds = unique_groups(group, &[], uid_search);
        if let Some(entry) = self.complete(Query::entry(group, [MEMBER_OF])).await?.first() {
            return self.groups_of_entry(entry, &other_kinds).await;
        }
        self.unreadable(format!("the group {group} cannot be read"))?;
        self.groups_matching(&other_kinds).await
    }

    /// What `memberOf` lists, and the groups that match one of `other_kinds`.
    async fn groups_of_entry(&self, entry: &Entry, other_kinds: &str) -> Result<Vec<String>> {
        let listed = self.readable_member_of(entry).await?;
        if self.directory.settings.groups.ignore_unreadable {
            return Ok([listed, self.groups_matching(other_kinds).await?].concat());
        }
        let known = listed.iter().map(|dn| folded(dn)).collect::<Result<HashSet<_>>>()?;
        let is_listed = |dn: &str| folded(dn).is_ok_and(|dn| known.contains(&dn));
        // Most often `memberOf` has left nothing out, and one search shows that.
        let every_kind = self.below_group_base(format!("(|{}{other_kinds})", equals("member", &entry.dn)));
        match self.complete(Query { paged: false, ..every_kind }).await {
            Ok(found) if found.iter().all(|group| is_listed(&group.dn)) => return Ok(listed),
            Ok(_) | Err(DirectoryError::IncompleteGroups(_)) => {}
            Err(error) => return Err(error),
        }
        if let Some(group) = self.groups_that_list(&entry.dn).await?.iter().find(|group| !is_listed(group)) {
            return Err(incomplete(format!(
                "{group} lists {}, whose `memberOf` does not say so; turn on the server's memberOf overlay or \
                 plug-in and rebuild its values, or use `groups.method = \"search\"`",
                entry.dn
            )));
        }
        Ok([listed, self.groups_matching(other_kinds).await?].concat())
    }

    async fn readable_member_of(&self, entry: &Entry) -> Result<Vec<String>> {
        let dn = &entry.dn;
        let listed = entry.values(MEMBER_OF).iter().map(|value| String::from_utf8(value.clone()));
        let listed = listed
            .collect::<Result<Vec<_>, _>>()
            .map_err(|_| incomplete(format!("a `memberOf` of {dn} is not text")))?;
        if self.directory.settings.groups.ignore_unreadable {
            return Ok(listed);
        }
        if listed.is_empty() && self.directory.schema().await?.lacks(MEMBER_OF) {
            return Err(incomplete(
                "the server has no `memberOf`; turn it on, or use `groups.method = \"search\"`".into(),
            ));
        }
        if !self.hidden_attributes(entry, &[MEMBER_OF]).await?.is_empty() {
            return Err(incomplete(format!("Kennel may not read the `memberOf` of {dn}")));
        }
        Ok(listed)
    }

    async fn groups_that_list(&self, dn: &str) -> Result<Vec<String>> {
        Ok(self.sample(self.below_group_base(equals("member", dn)), limits::GROUPS).await?.dns)
    }
}
