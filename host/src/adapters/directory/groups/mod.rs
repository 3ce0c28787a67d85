//! A user's groups: all of them, or an error.

mod hidden;
mod member_of;
mod posix;
mod survey;

use std::collections::HashSet;

use super::{DirectoryError, Entry, Found, GroupMethod, Query, Reader, Result, filter::equals};
use crate::{
    base::limits,
    model::contract::{Group, Name},
};
use survey::Survey;

pub(super) use hidden::HiddenGroups;
pub(super) use survey::Surveys;

const MEMBER_OF: &str = "memberOf";
/// Tells the entry from an earlier one at its DN, in a `uniqueMember` value.
const UNIQUE_ID: &str = "x500UniqueIdentifier";
/// How many groups one filter asks about.
const FILTER_WIDTH: usize = 50;

/// Someone whose groups are sought.
pub struct Member<'a> {
    pub entry: &'a Entry,
    /// Their user name, which no other entry has.
    pub user: &'a str,
    pub user_attribute: &'a str,
    /// False for a portal's applicant, whose entry is yet to be made.
    pub exists: bool,
}

/// How to find a `uniqueMember` value that has a UID after the DN. It is equal only to the same with that UID,
/// which an entry need not hold.
#[derive(Clone, Copy)]
enum UidSearch {
    Needless,
    /// OpenLDAP's approximate match compares the DN alone.
    Approximate,
    /// 389 matches the value as text.
    Substring,
}

/// What a search finds before it meets a limit or a refusal. It is evidence, not a whole list.
struct Sample {
    dns: Vec<String>,
    met_limit: bool,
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
        let settings = &self.directory.settings.groups;
        if settings.method == GroupMethod::None {
            return Ok(Vec::new());
        }
        let survey = self.recent_survey(&member.entry.dn).await?;
        let uid_search = self.uid_search(survey.as_ref()).await?;
        let mut level = if self.uses_member_of() {
            self.direct_groups_by_member_of(member, uid_search).await?
        } else {
            self.direct_groups_by_search(member, uid_search).await?
        };
        if let Some(survey) = survey {
            self.require_readable_members(member, survey).await?;
        }
        level.extend(self.windows_primary_group(member.entry).await?);
        let mut groups = Vec::new();
        let mut seen = HashSet::new();
        for _ in 0..=limits::GROUP_NESTING {
            let mut new = Vec::new();
            for dn in level {
                let name = Name::parse(&dn).map_err(|error| incomplete(error.to_string()))?;
                if seen.insert(name.strict_form()) {
                    let short =
                        name.is_within(&self.directory.group_base).then(|| name.rdns.first()?.first()).flatten();
                    groups.push(Group { name: short.map(|part| part.value.clone()), dn: Some(dn.clone()) });
                    new.push(dn);
                }
            }
            if groups.len() > limits::GROUPS {
                return Err(incomplete(format!("there are more than the limit of {}", limits::GROUPS)));
            }
            if new.is_empty() || !settings.nested {
                return Ok(groups);
            }
            level = self.parents(&new, uid_search).await?;
        }
        Err(incomplete(format!("they nest deeper than the limit of {}", limits::GROUP_NESTING)))
    }

    fn uses_member_of(&self) -> bool {
        self.directory.settings.groups.method == GroupMethod::MemberOf
    }

    async fn direct_groups_by_search(&self, member: &Member<'_>, uid_search: UidSearch) -> Result<Vec<String>> {
        let entry = member.entry;
        let unique_ids: Vec<_> = entry.texts(UNIQUE_ID).collect();
        let logins = self.posix_logins(member).await?;
        let alternatives = equals("member", &entry.dn)
            + &unique_member(&entry.dn, &unique_ids, uid_search)
            + &posix::alternatives(entry, &logins);
        let groups = self.groups_matching(&alternatives).await?;
        self.with_groups_of_other_logins(entry, &logins, groups).await
    }

    async fn uid_search(&self, survey: Option<&Survey>) -> Result<UidSearch> {
        if self.directory.is_embedded() || self.directory.schema().await?.is_openldap {
            return Ok(UidSearch::Approximate);
        }
        // A search by substring is seldom indexed, so it is made only where some group may have such a value.
        let may_have_uids = survey.map_or(!self.uses_member_of(), |survey| survey.has_uids);
        Ok(if may_have_uids { UidSearch::Substring } else { UidSearch::Needless })
    }

    async fn parents(&self, groups: &[String], uid_search: UidSearch) -> Result<Vec<String>> {
        let mut parents = Vec::new();
        if self.uses_member_of() {
            for dn in groups {
                parents.extend(self.parents_by_member_of(dn, uid_search).await?);
            }
            return Ok(parents);
        }
        for some in groups.chunks(FILTER_WIDTH) {
            let listing = |dn: &String| equals("member", dn) + &unique_member(dn, &[], uid_search);
            let alternatives: String = some.iter().map(listing).collect();
            parents.extend(self.groups_matching(&alternatives).await?);
        }
        Ok(parents)
    }

    fn below_group_base(&self, filter: String) -> Query {
        let settings = &self.directory.settings;
        Query::below(settings.groups.base.as_ref().unwrap_or(&settings.base), filter, ["1.1"])
    }

    async fn groups_matching(&self, alternatives: &str) -> Result<Vec<String>> {
        let query = || self.below_group_base(format!("(|{alternatives})"));
        if self.uses_member_of() && self.directory.settings.groups.ignore_unreadable {
            return Ok(self.sample(query(), limits::GROUPS + 1).await?.dns);
        }
        // OpenLDAP leaves its dynamic groups out of a paged search, so pages are only for a list that needs them.
        let found = match self.complete(Query { paged: false, ..query() }).await {
            Err(DirectoryError::IncompleteGroups(_)) => self.complete(query()).await?,
            found => found?,
        };
        Ok(found.into_iter().map(|group| group.dn).collect())
    }

    /// All that the search finds, or else an error.
    async fn complete(&self, query: Query) -> Result<Vec<Entry>> {
        let base = query.base.clone();
        let mut results = self.search(query);
        let mut entries = Vec::new();
        // With `memberOf` the server answers for the whole tree, and every Active Directory root holds referrals.
        let ignores_referrals = self.directory.settings.groups.ignore_referrals || self.uses_member_of();
        while let Some(found) = results.next().await.filter(|_| entries.len() <= limits::GROUPS) {
            match found {
                Ok(Found::Entry(entry)) => entries.push(entry),
                Ok(Found::Referral(_)) if ignores_referrals => {}
                Ok(Found::Referral(urls)) => {
                    return Err(incomplete(format!("some may be at {}, which is not followed", urls.join(" "))));
                }
                Err(down @ (DirectoryError::Unavailable(_) | DirectoryError::Busy)) => return Err(down),
                Err(error) if self.uses_member_of() => self.unreadable(format!("in {base}: {error}"))?,
                Err(error) => return Err(incomplete(format!("in {base}: {error}"))),
            }
        }
        Ok(entries)
    }

    async fn sample(&self, query: Query, most: usize) -> Result<Sample> {
        let mut results = self.search(query);
        let mut sample = Sample { dns: Vec::new(), met_limit: false };
        while let Some(found) = results.next().await {
            match found {
                Ok(Found::Entry(_)) if sample.dns.len() == most => return Ok(Sample { met_limit: true, ..sample }),
                Ok(Found::Entry(entry)) => sample.dns.push(entry.dn),
                Err(DirectoryError::Limit(_)) => sample.met_limit = true,
                Err(down @ (DirectoryError::Unavailable(_) | DirectoryError::Busy)) => return Err(down),
                Ok(Found::Referral(_)) | Err(_) => {}
            }
        }
        Ok(sample)
    }

    /// An error, unless the operator has said that hidden membership does not matter.
    fn unreadable(&self, why: String) -> Result<()> {
        if self.directory.settings.groups.ignore_unreadable {
            return Ok(());
        }
        Err(incomplete(format!("{why} (if no deny depends on that, set `groups.ignore_unreadable`)")))
    }
}

/// The alternatives of a filter for the groups that have this DN as a `uniqueMember`.
fn unique_member(dn: &str, unique_ids: &[&str], uid_search: UidSearch) -> String {
    let mut alternatives = equals("uniqueMember", dn);
    alternatives.extend(unique_ids.iter().map(|id| equals("uniqueMember", &format!("{dn}#{id}"))));
    if unique_ids.is_empty() {
        let dn = ldap3::ldap_escape(dn);
        match uid_search {
            UidSearch::Needless => {}
            UidSearch::Approximate => alternatives += &format!("(uniqueMember~={dn})"),
            UidSearch::Substring => {
                alternatives += &format!("(&(objectClass=groupOfUniqueNames)(uniqueMember={dn}#'*'B))");
            }
        }
    }
    alternatives
}

fn incomplete(why: String) -> DirectoryError {
    DirectoryError::IncompleteGroups(why)
}

pub fn is_same_dn(left: &str, right: &str) -> bool {
    let form = |dn| Name::parse(dn).ok().map(|name| name.strict_form());
    left == right || form(left).is_some_and(|left| Some(left) == form(right))
}
