//! ACLs that are kept in LDAP. Each revision holds a copy, so that it can be replayed and restored.

use std::{collections::BTreeSet, sync::Arc};

use serde::Deserialize;

use super::{Bundle, DIRECTORY_ACLS, error::StartError};
use crate::{
    adapters::directory::{
        Change, Directory, DirectoryError, Entry, LdapUrl, Query, ldif,
        result_code::{ATTRIBUTE_OR_VALUE_EXISTS, NO_SUCH_ATTRIBUTE},
    },
    adapters::store::Store,
    base::{
        error::{Cause, Code, Result},
        problem::Problems,
    },
    engine::auth::Logins,
};

const ATTRIBUTE: &str = "resourceACLS";
/// The setting that has the server to which a replica last referred a change. It is empty if none was referred.
const PROVIDER: &str = "acl_provider";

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
    store: Store,
}

/// They are sorted, because a server may give them in any order, and the order must not change a revision's digest.
type AclValues = BTreeSet<Vec<u8>>;

impl DirectoryAcls {
    pub fn new(settings: &DirectoryAclSettings, logins: &Logins, store: &Store) -> Result<Self, StartError> {
        let directory = logins.directories.get(&settings.directory).ok_or(StartError::UnknownDirectory)?;
        Ok(Self { directory: directory.clone(), dn: settings.dn.clone(), store: store.clone() })
    }

    /// The bundle with what the directory holds now.
    pub async fn refresh(&self, bundle: Bundle) -> Result<Bundle> {
        let mut values = self.values_at(None).await?;
        // A replica that has yet to get the last change would undo it, so its provider has the last word.
        if copied_values(&bundle)?.as_ref() != Some(&values)
            && let Some(provider) = self.provider().await?
        {
            values = self.values_at(Some(provider)).await?;
        }
        if values.is_empty() {
            return Err(DirectoryAclError::Missing { dn: self.dn.clone() }.into());
        }
        self.with_copy(bundle, &values)
    }

    /// It counts only while `kennel.toml` still lists it.
    async fn provider(&self) -> Result<Option<LdapUrl>> {
        let noted = self.store.lookup(|db| db.setting::<String>(PROVIDER)).await?;
        Ok(self.directory.settings.writable_servers().find(|url| Some(url.to_string()) == noted).cloned())
    }

    async fn values_at(&self, server: Option<LdapUrl>) -> Result<AclValues> {
        let search = self.directory.search(Query { server, ..Query::entry(&self.dn, [ATTRIBUTE]) }).entries().await;
        let entries = search.map_err(|error| DirectoryAclError::Unreadable { dn: self.dn.clone(), error })?;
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
                let provider = written.referred_to.map(String::from).unwrap_or_default();
                // If the store is down, the change is about to be refused and taken back.
                self.store.write(move |tx| tx.set(PROVIDER, &provider)).await.ok();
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
