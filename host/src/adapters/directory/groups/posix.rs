//! Membership that no DN records: `memberUid`, and the primary groups of POSIX and of Active Directory.

use super::{Member, incomplete, is_same_dn};
use crate::adapters::directory::{
    Entry, Query, Reader, Result,
    filter::{equals, equals_bytes},
};

/// The names by which `memberUid` may list an entry.
pub(super) struct PosixLogins<'a> {
    /// The one that is known to be this entry's alone.
    own: Option<&'a str>,
    others: Vec<&'a str>,
}

/// The filter for the POSIX groups that list this login name.
fn listing(uid: &str) -> String {
    format!("(&(objectClass=posixGroup){})", equals("memberUid", uid))
}

/// The alternatives of a filter for the entry's primary group, and for the groups that list its own login name.
pub(super) fn alternatives(entry: &Entry, logins: &PosixLogins) -> String {
    let primary = |number| format!("(&(objectClass=posixGroup){})", equals("gidNumber", number));
    entry.texts("gidNumber").next().map(primary).into_iter().chain(logins.own.map(listing)).collect()
}

impl Reader<'_> {
    pub(super) async fn posix_logins<'a>(&self, member: &Member<'a>) -> Result<PosixLogins<'a>> {
        let schema = self.directory.schema().await?;
        let own = schema.covers("uid", member.user_attribute).then_some(member.user);
        let mut uids: Vec<_> = member.entry.texts("uid").collect();
        if uids.is_empty() {
            // Active Directory's POSIX groups list the `sAMAccountName`.
            uids.push(member.user);
        }
        uids.retain(|uid| Some(*uid) != own);
        Ok(PosixLogins { own, others: uids })
    }

    pub(super) async fn with_groups_of_other_logins(
        &self,
        entry: &Entry,
        logins: &PosixLogins<'_>,
        mut groups: Vec<String>,
    ) -> Result<Vec<String>> {
        for uid in &logins.others {
            let more = self.posix_groups(entry, uid, &groups).await?;
            groups.extend(more);
        }
        Ok(groups)
    }

    /// The groups beyond `known` that list `uid`. If another entry has that name too, no one can say who is meant.
    async fn posix_groups(&self, entry: &Entry, uid: &str, known: &[String]) -> Result<Vec<String>> {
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
            let root = self.directory.root_above(&entry.name().map_err(|error| incomplete(error.to_string()))?).await?;
            let query = Query { paged: false, ..Query::below(&root, filter, ["1.1"]) };
            if let Some(group) = self.sample(query, 2).await?.dns.pop() {
                return Ok(Some(group));
            }
        }
        self.unreadable(format!("the primary group of {}, number {number}, cannot be found", entry.dn)).map(|()| None)
    }
}
