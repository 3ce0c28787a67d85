//! Membership that no DN records: `memberUid`, and the primary groups of POSIX and of Active Directory.

use super::{GroupsError, Member, Unreadable, is_same_dn};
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

fn posix_group_filter(attribute: &str, value: &str) -> String {
    format!("(&(objectClass=posixGroup){})", equals(attribute, value))
}

/// The alternatives of a filter for the entry's primary group, and for the groups that list its own login name.
pub(super) fn alternatives(entry: &Entry, logins: &PosixLogins) -> String {
    let mut alternatives = String::new();
    if let Some(number) = entry.texts("gidNumber").next() {
        alternatives += &posix_group_filter("gidNumber", number);
    }
    if let Some(uid) = logins.own {
        alternatives += &posix_group_filter("memberUid", uid);
    }
    alternatives
}

/// The group's SID is the user's, with `primaryGroupID` in place of its last number.
pub(super) fn primary_group_sid(entry: &Entry, primary_group_id: &str) -> Option<Vec<u8>> {
    let user_sid = entry.values("objectSid").first()?;
    let (domain_sid, _user_rid) = user_sid.split_last_chunk::<4>()?;
    let group_rid: u32 = primary_group_id.parse().ok()?;
    Some([domain_sid, &group_rid.to_le_bytes()].concat())
}

impl Reader<'_> {
    pub(super) async fn posix_logins<'a>(&self, member: &Member<'a>) -> Result<PosixLogins<'a>> {
        let schema = self.directory.schema().await?;
        let own = if schema.covers("uid", member.user_attribute) { Some(member.user) } else { None };

        let mut others: Vec<_> = member.entry.texts("uid").collect();
        if others.is_empty() {
            // Active Directory's POSIX groups list the `sAMAccountName`.
            others.push(member.user);
        }
        others.retain(|uid| Some(*uid) != own);
        Ok(PosixLogins { own, others })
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
        let mut groups = self.groups_matching(&posix_group_filter("memberUid", uid)).await?;
        groups.retain(|group| !known.contains(group));
        let Some(group) = groups.first() else { return Ok(groups) };

        let query = Query::below(&self.directory.settings.base, equals("uid", uid), Query::NO_ATTRIBUTES);
        let holders = self.find_all(query).await?;
        if let Some(other) = holders.into_iter().find(|holder| !is_same_dn(&holder.dn, &entry.dn)) {
            let ambiguous = GroupsError::AmbiguousMemberUid {
                group: group.clone(),
                uid: uid.into(),
                member: entry.dn.clone(),
                other: other.dn,
            };
            return Err(ambiguous.into());
        }
        Ok(groups)
    }

    pub(super) async fn windows_primary_group(&self, entry: &Entry) -> Result<Option<String>> {
        let Some(number) = entry.texts("primaryGroupID").next() else { return Ok(None) };
        if let Some(sid) = primary_group_sid(entry, number)
            && let Some(group) = self.group_with_sid(entry, &sid).await?
        {
            return Ok(Some(group));
        }

        self.fail_unless_ignored(Unreadable::PrimaryGroup { dn: entry.dn.clone(), number: number.into() })?;
        Ok(None)
    }

    /// It looks in the member's whole domain, and not only below the group base.
    async fn group_with_sid(&self, member: &Entry, sid: &[u8]) -> Result<Option<String>> {
        let dn = member.name().map_err(GroupsError::BadDn)?;
        let domain = self.directory.naming_context_of(&dn).await?;

        let query = Query::below(&domain, equals_bytes("objectSid", sid), Query::NO_ATTRIBUTES);
        let mut sample = self.sample(Query { paged: false, ..query }, 2).await?;
        Ok(sample.dns.pop())
    }
}
