//! A user's groups: all of them, or an error.

use std::collections::HashSet;

use super::{DirectoryError, Entry, Found, GroupMethod, Query, Reader, Result, filter::equals};
use crate::{
    contract::{Group, Name},
    limits,
};

const MEMBER_OF: &str = "memberOf";
/// How many groups one filter asks about.
const FILTER_WIDTH: usize = 50;

impl Reader<'_> {
    /// What a search for a user must also ask for.
    pub fn group_attribute(&self) -> Option<&'static str> {
        (self.directory.settings.groups.method == GroupMethod::MemberOf).then_some(MEMBER_OF)
    }

    pub async fn groups(&self, entry: &Entry, user: &str) -> Result<Vec<Group>> {
        let settings = &self.directory.settings.groups;
        let mut level = match settings.method {
            GroupMethod::None => Vec::new(),
            GroupMethod::MemberOf => entry.texts(MEMBER_OF).map(String::from).collect(),
            GroupMethod::Search => {
                let posix = format!("(&(objectClass=posixGroup){})", equals("memberUid", user));
                self.groups_matching(&format!("{}{posix}", naming(&entry.dn))).await?
            }
        };
        let (mut groups, mut seen) = (Vec::new(), HashSet::new());
        for _ in 0..=limits::GROUP_NESTING {
            let mut new = Vec::new();
            for dn in level {
                let name = Name::parse(&dn).map_err(|error| incomplete(error.0))?;
                if seen.insert(name.folded()) {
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
            level = self.parents(&new).await?;
        }
        Err(incomplete(format!("they nest deeper than the limit of {}", limits::GROUP_NESTING)))
    }

    async fn parents(&self, groups: &[String]) -> Result<Vec<String>> {
        let mut parents = Vec::new();
        if self.group_attribute().is_none() {
            for some in groups.chunks(FILTER_WIDTH) {
                parents.extend(self.groups_matching(&some.iter().map(|dn| naming(dn)).collect::<String>()).await?);
            }
            return Ok(parents);
        }
        for dn in groups {
            let found = self.complete(Query::entry(dn, [MEMBER_OF])).await?;
            parents.extend(found.iter().flat_map(|group| group.texts(MEMBER_OF)).map(String::from));
        }
        Ok(parents)
    }

    async fn groups_matching(&self, alternatives: &str) -> Result<Vec<String>> {
        let settings = &self.directory.settings;
        let query = Query::below(
            settings.groups.base.as_ref().unwrap_or(&settings.base),
            format!("(|{alternatives})"),
            ["1.1"],
        );
        Ok(self.complete(query).await?.into_iter().map(|group| group.dn).collect())
    }

    async fn complete(&self, query: Query) -> Result<Vec<Entry>> {
        let (base, mut results, mut entries) = (query.base.clone(), self.search(query), Vec::new());
        while let Some(found) = results.next().await.filter(|_| entries.len() <= limits::GROUPS) {
            match found {
                Ok(Found::Entry(entry)) => entries.push(entry),
                Ok(Found::Referral(_)) if self.directory.settings.groups.ignore_referrals => {}
                Ok(Found::Referral(urls)) => {
                    return Err(incomplete(format!("some may be at {}, which is not followed", urls.join(" "))));
                }
                Err(down @ (DirectoryError::Unavailable(_) | DirectoryError::Busy)) => return Err(down),
                Err(error) => return Err(incomplete(format!("in {base}: {error}"))),
            }
        }
        Ok(entries)
    }
}

fn naming(dn: &str) -> String {
    equals("member", dn) + &equals("uniqueMember", dn)
}

fn incomplete(why: String) -> DirectoryError {
    DirectoryError::IncompleteGroups(why)
}
