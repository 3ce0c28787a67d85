//! Groups by `memberOf`, which is empty both for someone in no group and on a server that does not keep it.

use std::collections::HashSet;

use super::{MEMBER_OF, Member, UNIQUE_ID, UidSearch, incomplete, unique_member};
use crate::{
    contract::Name,
    directory::{Entry, Query, Reader, Result, filter::equals},
    limits,
};

/// A server may keep `memberOf` for `member` alone, so other kinds of group are searched for. The class comes first,
/// as a server that has no such groups has no index for their members.
fn unique_groups(dn: &str, unique_ids: &[&str], uid_search: UidSearch) -> String {
    format!("(&(objectClass=groupOfUniqueNames)(|{}))", unique_member(dn, unique_ids, uid_search))
}

impl Reader<'_> {
    pub(super) async fn direct_groups_by_member_of(&self, member: &Member<'_>) -> Result<Vec<String>> {
        let entry = member.entry;
        let mut groups =
            if member.exists { self.checked_member_of(entry).await? } else { self.groups_that_list(&entry.dn).await? };
        let unique_ids: Vec<_> = entry.texts(UNIQUE_ID).collect();
        let unique = unique_groups(&entry.dn, &unique_ids, self.uid_search(member).await?);
        groups.extend(self.with_posix_groups(member, unique).await?);
        Ok(groups)
    }

    pub(super) async fn parents_by_member_of(&self, group: &str, uid_search: UidSearch) -> Result<Vec<String>> {
        let mut parents = match self.complete(Query::entry(group, [MEMBER_OF])).await?.first() {
            Some(entry) => self.checked_member_of(entry).await?,
            None => self.unreadable(format!("the group {group} cannot be read")).map(|()| Vec::new())?,
        };
        parents.extend(self.groups_matching(&unique_groups(group, &[], uid_search)).await?);
        Ok(parents)
    }

    async fn checked_member_of(&self, entry: &Entry) -> Result<Vec<String>> {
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
        let form = |dn: &String| Name::parse(dn).map(|name| name.folded()).map_err(|error| incomplete(error.0));
        let known = listed.iter().map(form).collect::<Result<HashSet<_>>>()?;
        for group in self.groups_that_list(dn).await? {
            if !known.contains(&form(&group)?) {
                return Err(incomplete(format!(
                    "{group} lists {dn}, whose `memberOf` does not say so; turn on the server's memberOf overlay or \
                     plug-in and rebuild its values, or use `groups.method = \"search\"`"
                )));
            }
        }
        Ok(listed)
    }

    async fn groups_that_list(&self, dn: &str) -> Result<Vec<String>> {
        self.sample(self.below_group_base(equals("member", dn)), limits::GROUPS).await
    }
}
