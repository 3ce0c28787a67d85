//! The two ways to search for groups: for a whole list, and for a sample.

use std::sync::Arc;

use super::error::{FailedSearch, GroupsError, Unreadable};
use crate::{
    adapters::directory::{DirectoryError, Entry, Found, Query, Reader, Result},
    base::limits,
};

/// What a search finds before it meets a limit or a refusal. It is evidence, not a whole list.
pub(super) struct Sample {
    pub dns: Vec<String>,
    pub met_limit: bool,
}

impl Reader<'_> {
    pub(super) fn group_query(&self, filter: String) -> Query {
        Query::below(self.directory.settings.group_base(), filter, Query::NO_ATTRIBUTES)
    }

    /// The DNs of the groups that match any of the filters, which are written one after the other.
    pub(super) async fn groups_matching(&self, alternatives: &str) -> Result<Vec<String>> {
        let paged_query = || self.group_query(format!("(|{alternatives})"));
        if self.uses_member_of() && self.ignores_unreadable() {
            let sample = self.sample(paged_query(), limits::GROUPS + 1).await?;
            return Ok(sample.dns);
        }

        // OpenLDAP leaves its dynamic groups out of a paged search, so pages are only for a list that needs them.
        let groups = match self.find_all(Query { paged: false, ..paged_query() }).await {
            Ok(groups) => groups,
            Err(DirectoryError::IncompleteGroups(_)) => self.find_all(paged_query()).await?,
            Err(error) => return Err(error),
        };
        Ok(groups.into_iter().map(|group| group.dn).collect())
    }

    /// All that the search finds, or else an error. It stops at one entry more than a user may have groups.
    pub(super) async fn find_all(&self, query: Query) -> Result<Vec<Entry>> {
        // With `memberOf` the server answers for the whole tree, and every Active Directory root holds referrals.
        let ignores_referrals = self.ignores_referrals();
        let base = query.base.clone();
        let mut results = self.search(query);

        let mut entries = Vec::new();
        while let Some(found) = results.next().await {
            if entries.len() > limits::GROUPS {
                break;
            }
            match found {
                Ok(Found::Entry(entry)) => entries.push(entry),
                Ok(Found::Referral(_)) if ignores_referrals => {}
                Ok(Found::Referral(urls)) => return Err(GroupsError::ReferralNotFollowed { urls }.into()),
                Err(error) if error.is_outage() => return Err(error),
                Err(error) => {
                    let failed = FailedSearch { base: base.clone(), error: Arc::new(error) };
                    if !self.uses_member_of() {
                        return Err(GroupsError::SearchFailed(failed).into());
                    }
                    self.fail_unless_ignored(Unreadable::Search(failed))?;
                }
            }
        }
        Ok(entries)
    }

    /// It fails only if the directory cannot be reached.
    pub(super) async fn sample(&self, query: Query, most: usize) -> Result<Sample> {
        let mut results = self.search(query);
        let mut sample = Sample { dns: Vec::new(), met_limit: false };
        while let Some(found) = results.next().await {
            match found {
                Ok(Found::Entry(_)) if sample.dns.len() == most => return Ok(Sample { met_limit: true, ..sample }),
                Ok(Found::Entry(entry)) => sample.dns.push(entry.dn),
                Err(DirectoryError::Limit(_)) => sample.met_limit = true,
                Err(error) if error.is_outage() => return Err(error),
                Ok(Found::Referral(_)) | Err(_) => {}
            }
        }
        Ok(sample)
    }
}
