//! ACLs that are kept in LDAP. Each revision holds a copy, so that it can be replayed and restored.

use std::{collections::BTreeSet, sync::Arc};

use parking_lot::Mutex;
use serde::Deserialize;

use super::{Bundle, DIRECTORY_ACLS, error::StartError};
use crate::{
    adapters::directory::{
        Change, Directory, DirectoryError, Entry, LdapUrl, Query, ldif,
        result_code::{ATTRIBUTE_OR_VALUE_EXISTS, NO_SUCH_ATTRIBUTE},
    },
    base::{
        error::{Cause, Code, Result},
        problem::Problems,
    },
    engine::auth::Logins,
};

const ATTRIBUTE: &str = "resourceACLS";

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DirectoryAclSettings {
    pub directory: String,
    /// Such as `cn=aclResources,o=pki`.
    pub dn: String,
}

#[derive(Debug, thiserror::Error)]
enum DirectoryAclError {
    #[error("the ACLs at {dn} cannot be read: {error}")]
    Unreadable { dn: String, error: DirectoryError },
    #[error("{dn} does not exist, or shows no `{ATTRIBUTE}`")]
    Missing { dn: String },
    #[error("the ACLs in the directory changed meanwhile")]
    ChangedMeanwhile,
    #[error("the directory refuses the change to {dn}: {error}")]
    ChangeRefused { dn: String, error: DirectoryError },
}

impl Cause for DirectoryAclError {
    fn code(&self) -> Code {
        match self {
            Self::Unreadable { .. } => Code::DirectoryUnavailable,
            Self::Missing { .. } => Code::InvalidPolicy,
            Self::ChangedMeanwhile => Code::RevisionChanged,
            Self::ChangeRefused { .. } => Code::ReadOnly,
        }
    }
}

pub struct DirectoryAcls {
    pub directory: Arc<Directory>,
    pub dn: String,
    /// The provider that took the last change, while the replica that is usually read may not have it yet.
    ahead: Mutex<Option<LdapUrl>>,
}

/// They are sorted, because a server may give them in any order, and the order must not change a revision's digest.
type AclValues = BTreeSet<Vec<u8>>;

impl DirectoryAcls {
    pub fn new(settings: &DirectoryAclSettings, logins: &Logins) -> Result<Self, StartError> {
        let directory = logins.directories.get(&settings.directory).ok_or(StartError::UnknownDirectory)?;
        Ok(Self { directory: directory.clone(), dn: settings.dn.clone(), ahead: Mutex::default() })
    }

    /// The bundle with what the directory holds now.
    pub async fn refresh(&self, bundle: Bundle) -> Result<Bundle> {
        let search = self.newest_values().await;
        let values = search.map_err(|error| DirectoryAclError::Unreadable { dn: self.dn.clone(), error })?;
        if values.is_empty() {
            return Err(DirectoryAclError::Missing { dn: self.dn.clone() }.into());
        }
        self.with_copy(bundle, &values)
    }

    /// A replica that has yet to get the last change would undo it, so the provider counts until the two agree.
    async fn newest_values(&self) -> Result<AclValues, DirectoryError> {
        let usual_values = self.values_at(None).await?;
        let Some(provider) = self.ahead.lock().clone() else { return Ok(usual_values) };
        let provider_values = self.values_at(Some(provider)).await?;
        if provider_values == usual_values {
            *self.ahead.lock() = None;
        }
        Ok(provider_values)
    }

    async fn values_at(&self, server: Option<LdapUrl>) -> Result<AclValues, DirectoryError> {
        let entries = self.directory.search(Query { server, ..Query::entry(&self.dn, [ATTRIBUTE]) }).entries().await?;
        Ok(entries.iter().flat_map(|entry| entry.values(ATTRIBUTE)).cloned().collect())
    }

    /// The bundle with its own copy of the ACLs sorted. If it has no copy, it gets that of `active`.
    pub fn normalize(&self, bundle: Bundle, active: &Bundle) -> Result<Bundle> {
        let own_values = copied_values(&bundle)?;
        let active_values = copied_values(active)?;
        let values = own_values.or(active_values).unwrap_or_default();
        self.with_copy(bundle, &values)
    }

    /// Changes the entry in one operation, which fails if a value that it replaces has changed meanwhile.
    pub async fn write(&self, old: &Bundle, new: &Bundle) -> Result<()> {
        let old_values = copied_values(old)?.unwrap_or_default();
        let new_values = copied_values(new)?.unwrap_or_default();
        let changes = changes_between(&old_values, &new_values);
        if changes.is_empty() {
            return Ok(());
        }

        match self.directory.modify(&Entry::new(&self.dn), &changes).await {
            Ok(written) => {
                *self.ahead.lock() = written.referred_to;
                Ok(())
            }
            Err(DirectoryError::Refused(NO_SUCH_ATTRIBUTE | ATTRIBUTE_OR_VALUE_EXISTS, _)) => {
                Err(DirectoryAclError::ChangedMeanwhile.into())
            }
            Err(error @ DirectoryError::Refused(..)) => {
                Err(DirectoryAclError::ChangeRefused { dn: self.dn.clone(), error }.into())
            }
            Err(other) => Err(other.into()),
        }
    }

    fn with_copy(&self, bundle: Bundle, values: &AclValues) -> Result<Bundle> {
        let ldif = Entry::new(&self.dn).with(ATTRIBUTE, values).to_string();
        Ok(bundle.with(DIRECTORY_ACLS, ldif)?)
    }
}

/// `None` if the bundle has no copy of the ACLs.
fn copied_values(bundle: &Bundle) -> Result<Option<AclValues>, Problems> {
    let Some(text) = bundle.text(DIRECTORY_ACLS) else { return Ok(None) };
    let mut values = AclValues::new();
    for record in ldif::parse(DIRECTORY_ACLS, &text)? {
        values.extend(record.entry.values(ATTRIBUTE).iter().cloned());
    }
    Ok(Some(values))
}

fn changes_between(old: &AclValues, new: &AclValues) -> Vec<Change> {
    let removed: Vec<_> = old.difference(new).cloned().collect();
    let added: Vec<_> = new.difference(old).cloned().collect();

    let mut changes = Vec::new();
    if !removed.is_empty() {
        changes.push(Change::Delete(ATTRIBUTE.into(), removed));
    }
    if !added.is_empty() {
        changes.push(Change::Add(ATTRIBUTE.into(), added));
    }
    changes
}
