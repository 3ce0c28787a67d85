//! Membership that no DN records: `memberUid`, and the primary groups of POSIX and of Active Directory.

use super::{Member, incomplete, is_same_dn};
use crate::directory::{
    Entry, Query, Reader, Result,
    filter::{equals, equals_bytes},
};

/// The filter for the POSIX groups that list this login name.
pub(super) fn listing(uid: &str) -> String {
    format!("(&(objectClass=posixGroup){})", equals("memberUid", uid))
}

/// Empty if the entry has no `gidNumber`.
pub(super) fn primary_group_filter(entry: &Entry) -> String {
    let number = entry.texts("gidNumber").next();
    number.map_or(String::new(), |number| format!("(&(objectClass=posixGroup){})", equals("gidNumber", number)))
}

impl Reader<'_> {
    /// The login name that is known to be this entry's alone, and the entry's other ones.
    pub(super) async fn posix_names<'a>(&self, member: &Member<'a>) -> Result<(Option<&'a str>, Vec<&'a str>)> {
        let schema = self.directory.schema().await?;
        let own = schema.covers("uid", member.user_attribute).then_some(member.user);
        let mut uids: Vec<_> = member.entry.texts("uid").collect();
        if uids.is_empty() {
            // Active Directory's POSIX groups list the `sAMAccountName`.
            uids.push(member.user);
        }
        uids.retain(|uid| Some(*uid) != own);
        Ok((own, uids))
    }

    /// The groups beyond `known` that list `uid`. If another entry has that name too, no one can say who is meant.
    pub(super) async fn posix_groups(&self, entry: &Entry, uid: &str, known: &[String]) -> Result<Vec<String>> {
        let mut groups = self.groups_matching(&listing(uid)).await?;
        groups.retain(|group| !known.contains(group));
        let Some(group) = groups.first() else { return Ok(groups) };
        let holders = self.complete(Query::below(&self.directory.settings.base, equals("uid", uid), ["1.1"])).await?;
        match holders.iter().find(|holder| !is_same_dn(&holder.dn, &entry.dn)) {
            Some(other) => Err(incomplete(format!("{group} lists `{uid}`, which may be {} or {}", entry.dn, other.dn))),
            None => Ok(groups),
        }
    }

    /// The group's SID is the user's, with `primaryGroupID` in place of its last number.
    pub(super) async fn windows_primary_group(&self, entry: &Entry) -> Result<Option<String>> {
        let Some(number) = entry.texts("primaryGroupID").next() else { return Ok(None) };
        let domain = entry.values("objectSid").first().and_then(|sid| sid.split_last_chunk::<4>());
        if let Some(((domain, _), number)) = domain.zip(number.parse::<u32>().ok()) {
            let filter = equals_bytes("objectSid", &[domain, &number.to_le_bytes()].concat());
            let root = self.directory.root_above(&entry.name().map_err(|error| incomplete(error.0))?).await?;
            let query = Query { paged: false, ..Query::below(&root, filter, ["1.1"]) };
            if let Some(group) = self.sample(query, 2).await?.pop() {
                return Ok(Some(group));
            }
        }
        self.unreadable(format!("the primary group of {}, number {number}, cannot be found", entry.dn)).map(|()| None)
    }
}
