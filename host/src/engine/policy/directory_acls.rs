//! ACLs that are kept in LDAP. Each revision holds a copy, so that it can be replayed and restored.

use std::{collections::BTreeSet, sync::Arc};

use serde::Deserialize;

use super::{Bundle, DIRECTORY_ACLS};
use crate::{
    adapters::directory::{Change, Directory, DirectoryError, Entry, Query, ldif},
    base::{
        error::{Code, Result},
        problem::Problems,
    },
};

const ATTRIBUTE: &str = "resourceACLS";

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DirectoryAclSettings {
    pub directory: String,
    /// Such as `cn=aclResources,o=pki`.
    pub dn: String,
}

pub struct DirectoryAcls {
    pub directory: Arc<Directory>,
    pub dn: String,
}

type Values = BTreeSet<Vec<u8>>;

fn values_in(bundle: &Bundle) -> Result<Option<Values>, Problems> {
    let records = bundle.text(DIRECTORY_ACLS).map(|text| ldif::parse(DIRECTORY_ACLS, &text)).transpose()?;
    Ok(records.map(|records| records.iter().flat_map(|record| record.entry.values(ATTRIBUTE).to_vec()).collect()))
}

impl DirectoryAcls {
    /// Sorted, as a server may give values in any order.
    fn put(&self, bundle: Bundle, values: &Values) -> Result<Bundle> {
        Ok(bundle.with(DIRECTORY_ACLS, Entry::new(&self.dn).with(ATTRIBUTE, values).to_string())?)
    }

    /// The bundle with what the directory holds now.
    pub async fn refresh(&self, bundle: Bundle) -> Result<Bundle> {
        let found = self.directory.search(Query::entry(&self.dn, [ATTRIBUTE])).entries().await;
        let found = found.map_err(|error| {
            Code::DirectoryUnavailable.because(format!("the ACLs at {} cannot be read: {error}", self.dn))
        })?;
        match found.first().map(|entry| entry.values(ATTRIBUTE)).unwrap_or_default() {
            [] => Err(Code::InvalidPolicy.because(format!("{} does not exist, or shows no `{ATTRIBUTE}`", self.dn))),
            values => self.put(bundle, &values.iter().cloned().collect()),
        }
    }

    /// The bundle with its own copy in order, or, if it has none, with that of `active`.
    pub fn tidy(&self, bundle: Bundle, active: &Bundle) -> Result<Bundle> {
        let values = values_in(&bundle)?.or(values_in(active)?).unwrap_or_default();
        self.put(bundle, &values)
    }

    /// One operation, which fails if a value that it replaces has changed meanwhile.
    pub async fn write(&self, old: &Bundle, new: &Bundle) -> Result<()> {
        let (old, new) = (values_in(old)?.unwrap_or_default(), values_in(new)?.unwrap_or_default());
        let only_in = |one: &Values, other: &Values| {
            Some(one.difference(other).cloned().collect::<Vec<_>>()).filter(|values| !values.is_empty())
        };
        let removed = only_in(&old, &new).map(|values| Change::Delete(ATTRIBUTE.into(), values));
        let changes: Vec<_> = removed
            .into_iter()
            .chain(only_in(&new, &old).map(|values| Change::Add(ATTRIBUTE.into(), values)))
            .collect();
        if changes.is_empty() {
            return Ok(());
        }
        self.directory.modify(&Entry::new(&self.dn), &changes).await.map_err(|error| match error {
            DirectoryError::Refused(DirectoryError::NO_SUCH_VALUE | 20, _) => {
                Code::RevisionChanged.because("the ACLs in the directory changed meanwhile")
            }
            DirectoryError::Refused(..) => {
                Code::ReadOnly.because(format!("the directory refuses the change to {}: {error}", self.dn))
            }
            other => other.into(),
        })
    }
}
