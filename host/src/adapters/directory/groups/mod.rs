//! A user's groups: all of them, or an error.

mod error;
mod hidden;
mod index;
mod member_of;
mod posix;
mod search;
mod survey;

use std::collections::HashSet;

use super::{Entry, GroupMethod, Reader, Result, filter::equals};
use crate::{
    base::limits,
    model::contract::{Group, Name},
};
use error::Unreadable;
use survey::Survey;

pub(super) use error::GroupsError;
pub(super) use hidden::HiddenGroups;
pub use index::GroupIndex;
pub(super) use survey::Surveys;

const MEMBER_OF: &str = "memberOf";
/// In a `uniqueMember` value, this tells an entry from an earlier one that had the same DN.
const UNIQUE_ID: &str = "x500UniqueIdentifier";
/// How many groups one filter asks about.
const FILTER_WIDTH: usize = 50;

/// Someone whose groups are to be listed.
pub struct Member<'a> {
    pub entry: &'a Entry,
    /// Their user name, which no other entry has.
    pub user: &'a str,
    pub user_attribute: &'a str,
    /// False for a portal's applicant, whose entry is yet to be made.
    pub exists: bool,
}

/// How to find a `uniqueMember` value that has a UID after the DN. An equality filter finds it only if the filter has
/// the same UID, and the member's entry need not hold that.
#[derive(Clone, Copy)]
enum UidSearch {
    /// No group is taken to have such a value.
    NotNeeded,
    /// OpenLDAP's approximate match compares the DN alone.
    Approximate,
    /// 389 matches the value as text.
    Substring,
}

impl Reader<'_> {
    /// What a search for a user must also ask for.
    pub fn group_attributes(&self) -> &'static [&'static str] {
        match self.directory.settings.groups.method {
            GroupMethod::None => &[],
            GroupMethod::Search => &["uid", UNIQUE_ID, "gidNumber", "objectSid", "primaryGroupID"],
            GroupMethod::MemberOf => &[MEMBER_OF, "uid", UNIQUE_ID, "gidNumber", "objectSid", "primaryGroupID"],
        }
    }

    pub async fn groups(&self, member: &Member<'_>) -> Result<Vec<Group>> {
        if self.directory.settings.groups.method == GroupMethod::None {
            return Ok(Vec::new());
        }
        let survey = self.recent_survey(&member.entry.dn).await?;
        let uid_search = self.uid_search(survey.as_ref()).await?;

        let mut direct = if self.uses_member_of() {
            self.direct_groups_by_member_of(member, uid_search).await?
        } else {
            self.direct_groups_by_search(member, uid_search).await?
        };
        if let Some(survey) = survey {
            self.require_readable_members(member, survey).await?;
        }
        if let Some(primary) = self.windows_primary_group(member.entry).await? {
            direct.push(primary);
        }

        self.with_nested_groups(direct, uid_search).await
    }

    /// Lists each group once. If groups nest, it goes on to their parents, one level at a time.
    async fn with_nested_groups(&self, direct: Vec<String>, uid_search: UidSearch) -> Result<Vec<Group>> {
        let mut groups = Vec::new();
        let mut seen = HashSet::new();
        let mut level = direct;

        for _ in 0..=limits::GROUP_NESTING {
            let mut new_dns = Vec::new();
            for dn in level {
                let name = Name::parse(&dn).map_err(GroupsError::BadDn)?;
                if seen.insert(name.strict_form()) {
                    groups.push(Group { name: self.short_name(&name), dn: Some(dn.clone()) });
                    new_dns.push(dn);
                }
            }

            if groups.len() > limits::GROUPS {
                return Err(GroupsError::TooMany.into());
            }
            if new_dns.is_empty() || !self.directory.settings.groups.nested {
                return Ok(groups);
            }
            level = self.parents(&new_dns, uid_search).await?;
        }
        Err(GroupsError::NestedTooDeeply.into())
    }

    /// The first value of the group's DN. Only a group below the group base has a short name.
    fn short_name(&self, group: &Name) -> Option<String> {
        if !group.is_within(&self.directory.group_base) {
            return None;
        }
        let rdn = group.rdns.first()?;
        Some(rdn.first()?.value.clone())
    }

    /// Whether a part of the directory that is only referred to is taken to have nothing that matters.
    pub fn ignores_referrals(&self) -> bool {
        self.directory.settings.groups.ignore_referrals || self.uses_member_of()
    }

    fn uses_member_of(&self) -> bool {
        self.directory.settings.groups.method == GroupMethod::MemberOf
    }

    fn ignores_unreadable(&self) -> bool {
        self.directory.settings.groups.ignore_unreadable
    }

    /// An error, unless the operator has said that hidden membership does not matter.
    fn fail_unless_ignored(&self, unreadable: Unreadable) -> Result<()> {
        if self.ignores_unreadable() {
            return Ok(());
        }
        Err(GroupsError::Unreadable(unreadable).into())
    }

    async fn direct_groups_by_search(&self, member: &Member<'_>, uid_search: UidSearch) -> Result<Vec<String>> {
        let entry = member.entry;
        let unique_ids: Vec<_> = entry.texts(UNIQUE_ID).collect();
        let logins = self.posix_logins(member).await?;

        let mut alternatives = equals("member", &entry.dn);
        alternatives += &unique_member_alternatives(&entry.dn, &unique_ids, uid_search);
        alternatives += &posix::alternatives(entry, &logins);

        let groups = self.groups_matching(&alternatives).await?;
        self.with_groups_of_other_logins(entry, &logins, groups).await
    }

    async fn uid_search(&self, survey: Option<&Survey>) -> Result<UidSearch> {
        if self.directory.is_embedded() || self.directory.schema().await?.is_openldap {
            return Ok(UidSearch::Approximate);
        }

        // A search by substring is seldom indexed, so it is made only where some group may have such a value.
        let may_have_uids = match survey {
            Some(survey) => survey.has_uids,
            None => !self.uses_member_of(),
        };
        Ok(if may_have_uids { UidSearch::Substring } else { UidSearch::NotNeeded })
    }

    async fn parents(&self, groups: &[String], uid_search: UidSearch) -> Result<Vec<String>> {
        let mut parents = Vec::new();
        if self.uses_member_of() {
            for dn in groups {
                parents.extend(self.parents_by_member_of(dn, uid_search).await?);
            }
            return Ok(parents);
        }

        for batch in groups.chunks(FILTER_WIDTH) {
            let mut alternatives = String::new();
            for dn in batch {
                alternatives += &equals("member", dn);
                alternatives += &unique_member_alternatives(dn, &[], uid_search);
            }
            parents.extend(self.groups_matching(&alternatives).await?);
        }
        Ok(parents)
    }
}

/// The alternatives of a filter for the groups that have this DN as a `uniqueMember`.
fn unique_member_alternatives(dn: &str, unique_ids: &[&str], uid_search: UidSearch) -> String {
    let mut alternatives = equals("uniqueMember", dn);
    for id in unique_ids {
        alternatives += &equals("uniqueMember", &format!("{dn}#{id}"));
    }

    if unique_ids.is_empty() {
        let dn = ldap3::ldap_escape(dn);
        match uid_search {
            UidSearch::NotNeeded => {}
            UidSearch::Approximate => alternatives += &format!("(uniqueMember~={dn})"),
            UidSearch::Substring => {
                alternatives += &format!("(&(objectClass=groupOfUniqueNames)(uniqueMember={dn}#'*'B))");
            }
        }
    }
    alternatives
}

pub fn is_same_dn(left: &str, right: &str) -> bool {
    if left == right {
        return true;
    }
    let Ok(left) = Name::parse(left) else { return false };
    let Ok(right) = Name::parse(right) else { return false };
    left.strict_form() == right.strict_form()
}
