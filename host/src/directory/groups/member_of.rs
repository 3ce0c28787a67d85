//! Groups by `memberOf`, which is empty both for someone in no group and on a server that does not keep it.

use std::collections::HashSet;

use super::{MEMBER_OF, Member, incomplete, posix};
use crate::{
    contract::Name,
    directory::{Entry, Query, Reader, Result, filter::equals},
    limits,
};

impl Reader<'_> {
    pub(super) async fn direct_groups_by_member_of(&self, member: &Member<'_>) -> Result<Vec<String>> {
        if !member.exists {
            return self.groups_that_list(&member.entry.dn, true).await;
        }
        let mut groups = self.checked_member_of(member.entry).await?;
        let primary = posix::primary_group_filter(member.entry);
        if !primary.is_empty() {
            groups.extend(self.sample(self.below_group_base(primary), limits::GROUPS).await?);
        }
        Ok(groups)
    }

    pub(super) async fn parents_by_member_of(&self, group: &str) -> Result<Vec<String>> {
        match self.complete(Query::entry(group, [MEMBER_OF])).await?.first() {
            Some(entry) => self.checked_member_of(entry).await,
            None => self.unreadable(format!("the group {group} cannot be read")).map(|()| Vec::new()),
        }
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
        for group in self.groups_that_list(dn, listed.is_empty()).await? {
            if !known.contains(&form(&group)?) {
                return Err(incomplete(format!(
                    "{group} lists {dn}, whose `memberOf` does not say so; turn on the server's memberOf overlay or \
                     plug-in and rebuild its values, or use `groups.method = \"search\"`"
                )));
            }
        }
        Ok(listed)
    }

    /// A server may keep `memberOf` for `member` alone, so `uniqueMember` counts only where it is asked for.
    async fn groups_that_list(&self, dn: &str, by_unique_member: bool) -> Result<Vec<String>> {
        let unique = if by_unique_member { equals("uniqueMember", dn) } else { String::new() };
        self.sample(self.below_group_base(format!("(|{}{unique})", equals("member", dn))), limits::GROUPS).await
    }
}
