//! Directories: LDAP servers, and the LDIF file that stands in for one.

mod account;
mod embedded;
pub mod entry;
pub mod entry_id;
pub mod filter;
mod groups;
mod ldap;
pub mod ldif;
pub mod ldif_storage;
pub mod password;
mod pool;
mod results;
pub mod schema;
mod search;
mod settings;
mod watch;

use std::{
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, bail};
use parking_lot::Mutex;

use crate::{
    adapters::store::Store,
    base::{
        error::{Code, Error},
        secret::Secret,
    },
    model::contract::Name,
};

pub use entry::Entry;
pub use groups::{Member, is_same_dn};
pub use results::{Found, Query, Results, Scope};
pub use schema::Schema;
pub use settings::{DirectorySettings, GroupMethod, LdapUrl, UnreadableLocks};

const SCHEMA_LIFETIME: Duration = Duration::from_secs(300);

pub type Result<T, E = DirectoryError> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum DirectoryError {
    #[error("the directory cannot be reached: {0}")]
    Unavailable(String),
    #[error("too many requests wait for the directory")]
    Busy,
    #[error("the server's {0} limit cut the search short")]
    Limit(&'static str),
    #[error("referrals lead further than the limit of {0} hops")]
    TooManyHops(usize),
    #[error("{1} (LDAP result {0})")]
    Refused(u32, String),
    #[error("{0:?} is not an LDAP filter")]
    BadFilter(String),
    #[error("the user's groups cannot all be listed: {0}")]
    IncompleteGroups(String),
    #[error("the password has been reset, and must be changed first")]
    PasswordReset,
    #[error("whether {0} is locked cannot be told: Kennel may not read {1}")]
    HiddenLocks(String, String),
}

impl DirectoryError {
    pub const NO_SUCH_VALUE: u32 = 16;
    pub const NO_SUCH_ENTRY: u32 = 32;
    pub const ENTRY_EXISTS: u32 = 68;

    fn lost(error: ldap3::LdapError) -> Self {
        Self::Unavailable(format!("the connection was lost ({error})"))
    }
}

impl From<DirectoryError> for Error {
    fn from(error: DirectoryError) -> Self {
        match error {
            DirectoryError::Busy => Code::DirectoryUnavailable.because(error).retry_after(1),
            DirectoryError::IncompleteGroups(_) => {
                Code::IncompleteGroups.hiding("the user's groups cannot all be listed", error)
            }
            _ => Code::DirectoryUnavailable
                .hiding("the directory cannot be used; the server's log has the cause", error)
                .retry_after(5),
        }
    }
}

/// Several are made together or not at all. Deleting a value that is not there fails.
pub enum Change {
    Add(String, Vec<Vec<u8>>),
    Delete(String, Vec<Vec<u8>>),
    Replace(String, Vec<Vec<u8>>),
}

pub struct Directory {
    pub settings: DirectorySettings,
    group_base: Name,
    backend: Backend,
    schema: Mutex<Option<(Instant, Arc<Schema>)>>,
    surveys: groups::Surveys,
    hidden_groups: groups::HiddenGroups,
}

#[derive(Clone)]
enum Backend {
    Embedded(Arc<embedded::Embedded>),
    Ldap(Arc<pool::Server>),
}

/// Searches as the service account, or, where there is none, as the user who has just bound.
pub struct Reader<'a> {
    directory: &'a Directory,
    bound: Option<pool::Lease>,
}

impl Directory {
    /// `password` stands in for `bind_password_file`. Nothing is connected to yet.
    pub fn open(
        settings: &DirectorySettings,
        folder: &Path,
        store: Option<&Store>,
        password: Option<Secret>,
    ) -> anyhow::Result<Self> {
        let embedded = |shelf| embedded::Embedded::open(shelf).map(|file| Backend::Embedded(Arc::new(file)));
        let backend = match (&settings.file, store.filter(|_| settings.in_store), settings.urls.is_empty()) {
            (Some(file), None, true) => embedded(ldif_storage::LdifStorage::File(folder.join(file)))?,
            (None, Some(store), true) => embedded(ldif_storage::LdifStorage::Store(store.clone()))?,
            (None, None, false) => Backend::Ldap(Arc::new(pool::Server::new(settings, folder, password)?)),
            _ => bail!("give one of `urls`, `file` and `in_store`"),
        };
        let base = Name::parse(&settings.base).context("`base`")?;
        let group_base = settings.groups.base.as_deref().map_or(Ok(base), Name::parse).context("`groups.base`")?;
        Ok(Self {
            settings: settings.clone(),
            group_base,
            backend,
            schema: Mutex::default(),
            surveys: Default::default(),
            hidden_groups: groups::HiddenGroups::new(settings, store),
        })
    }

    pub fn is_embedded(&self) -> bool {
        matches!(self.backend, Backend::Embedded(_))
    }

    /// Whether it may see less than a user sees of their own entry.
    pub fn is_anonymous(&self) -> bool {
        matches!(&self.backend, Backend::Ldap(server) if server.account.is_none())
    }

    /// The server's schema as it was last read.
    pub async fn schema(&self) -> Result<Arc<Schema>> {
        let known = self.schema.lock().as_ref().map(|(_, schema)| schema.clone());
        match known {
            Some(schema) => Ok(schema),
            None => self.read_schema().await,
        }
    }

    /// A server that does not show its schema is taken to have the standard one.
    pub async fn read_schema(&self) -> Result<Arc<Schema>> {
        if self.is_embedded() {
            return Ok(Schema::standard().clone());
        }
        let read = async |query| match self.search(query).entries().await {
            Err(DirectoryError::Refused(..)) => Ok(Entry::default()),
            found => found.map(|mut entries| entries.pop().unwrap_or_default()),
        };
        let root = read(Query::entry("", ["objectClass", "subschemaSubentry", "namingContexts"])).await?;
        let place = root.texts("subschemaSubentry").next().unwrap_or("cn=Subschema");
        let query = Query::entry(place, ["attributeTypes", "objectClasses"]);
        let subschema = read(Query { filter: "(objectClass=subschema)".into(), ..query }).await?;
        let schema = Arc::new(Schema::read(&root, &subschema));
        *self.schema.lock() = Some((Instant::now(), schema.clone()));
        Ok(schema)
    }

    /// Where to look for what belongs to an entry's whole tree, such as its domain's policy.
    pub async fn root_above(&self, dn: &Name) -> Result<String> {
        let schema = self.schema().await?;
        let fallback = if self.is_embedded() { "" } else { &self.settings.base };
        Ok(schema.naming_context(dn).unwrap_or(fallback).into())
    }

    /// What seals a password that must wait in the database. It is the same on every node, and is not stored there.
    pub fn service_password(&self) -> Option<Secret> {
        let Backend::Ldap(server) = &self.backend else { return None };
        server.account.as_ref().map(|account| account.password())
    }

    pub fn reader(&self) -> Reader<'_> {
        Reader { directory: self, bound: None }
    }

    pub fn search(&self, query: Query) -> Results {
        self.reader().search(query)
    }

    /// `None` if the password is wrong. With no entry it only spends a like amount of time.
    pub async fn bind(&self, entry: Option<&Entry>, password: &Secret) -> Result<Option<Reader<'_>>> {
        match (&self.backend, entry) {
            (Backend::Embedded(file), _) => {
                let is_right = file.check_password(entry.map(|entry| entry.dn.as_str()), password).await?;
                Ok((is_right && !password.expose().is_empty()).then(|| self.reader()))
            }
            (Backend::Ldap(server), None) => {
                let nobody = Name::single("cn", Secret::generate(24).expose()).under(&self.group_base).to_string();
                server.bind(&nobody, &Secret::generate(24), None).await.ok();
                Ok(None)
            }
            (Backend::Ldap(server), Some(entry)) => {
                let bound = server.bind(&entry.dn, password, entry.origin.as_ref()).await?;
                let is_needed = self.is_anonymous() && entry.origin.is_none();
                Ok(bound.map(|lease| {
                    let reader = Reader { directory: self, bound: Some(lease) };
                    if is_needed { reader } else { self.reader() }
                }))
            }
        }
    }

    pub async fn modify(&self, entry: &Entry, changes: &[Change]) -> Result<()> {
        match &self.backend {
            Backend::Embedded(file) => tokio::task::block_in_place(|| file.modify(&entry.dn, changes)),
            Backend::Ldap(server) => server.modify(entry, changes).await,
        }
    }

    pub async fn add(&self, entry: &Entry) -> Result<()> {
        match &self.backend {
            Backend::Embedded(file) => tokio::task::block_in_place(|| file.add(entry)),
            Backend::Ldap(server) => server.add(entry).await,
        }
    }

    pub async fn delete(&self, dn: &str) -> Result<()> {
        match &self.backend {
            Backend::Embedded(file) => tokio::task::block_in_place(|| file.delete(dn)),
            Backend::Ldap(server) => server.delete(dn).await,
        }
    }

    pub async fn set_password(&self, dn: &str, password: &Secret) -> Result<()> {
        match &self.backend {
            Backend::Embedded(file) => tokio::task::block_in_place(|| {
                let hash = password::hash(password).map_err(|error| DirectoryError::Unavailable(error.to_string()))?;
                file.modify(dn, &[Change::Replace("userPassword".into(), vec![hash.into()])])
            }),
            Backend::Ldap(server) => server.set_password(dn, password).await,
        }
    }

    /// How many of its servers refuse the service account's password.
    pub fn password_refusals(&self) -> usize {
        let Backend::Ldap(server) = &self.backend else { return 0 };
        let Some(account) = &server.account else { return 0 };
        self.settings.urls.iter().filter(|url| account.is_refused_at(url)).count()
    }

    /// Tries a refused password again if its file has changed.
    pub async fn retry_password(&self) {
        if let Backend::Ldap(server) = &self.backend {
            server.retry_password().await;
        }
    }

    /// Keeps the pools at their minimum. An error means that no server can be reached.
    pub async fn tend(&self) -> Result<()> {
        match &self.backend {
            Backend::Embedded(_) => Ok(()),
            Backend::Ldap(server) => {
                server.tend().await?;
                let is_old = self.schema.lock().as_ref().is_none_or(|(read, _)| read.elapsed() > SCHEMA_LIFETIME);
                if is_old { self.read_schema().await.map(drop) } else { Ok(()) }
            }
        }
    }
}

impl Reader<'_> {
    pub fn directory(&self) -> &Directory {
        self.directory
    }

    /// Whether the entry at `dn` can be seen to match the filter.
    pub async fn sees(&self, dn: &str, filter: &str) -> Result<bool> {
        match self.search(Query { filter: filter.into(), ..Query::entry(dn, ["1.1"]) }).entries().await {
            Err(DirectoryError::Refused(..)) => Ok(false),
            found => Ok(!found?.is_empty()),
        }
    }

    /// Of the attributes that did not come with the entry, those that it may have all the same.
    ///
    /// A filter about an attribute that may not be searched is Undefined, and so is its negation (RFC 4511,
    /// 4.5.1.7). So `(!(name=*))` matches only where the attribute is really absent.
    pub async fn hidden_attributes<'a>(&self, entry: &Entry, attributes: &[&'a str]) -> Result<Vec<&'a str>> {
        if self.directory.is_embedded() {
            return Ok(Vec::new());
        }
        let schema = self.directory.schema().await?;
        let has_come =
            |name: &str| entry.attributes.iter().any(|(held, values)| !values.is_empty() && schema.covers(name, held));
        let absent: Vec<_> = attributes.iter().copied().filter(|name| !has_come(name) && !schema.lacks(name)).collect();
        let lacks = |name: &&str| format!("(!({name}=*))");
        if absent.is_empty()
            || self.sees(&entry.dn, &format!("(&{})", absent.iter().map(lacks).collect::<String>())).await?
        {
            return Ok(Vec::new());
        }
        let mut hidden = Vec::new();
        for name in &absent {
            if absent.len() == 1 || !self.sees(&entry.dn, &lacks(name)).await? {
                hidden.push(*name);
            }
        }
        Ok(hidden)
    }

    pub fn is_the_user(&self) -> bool {
        self.bound.is_some()
    }

    pub fn search(&self, query: Query) -> Results {
        let (backend, bound) =
            (self.directory.backend.clone(), self.bound.as_ref().map(|lease| lease.connection.ldap.clone()));
        Results::start(query.sort.clone(), |mut sink| async move {
            let outcome = match backend {
                Backend::Ldap(server) => server.search(bound, &query, &mut sink).await,
                Backend::Embedded(file) => match file.search(&query) {
                    Ok(entries) => {
                        for entry in entries {
                            sink.found(Ok(Found::Entry(entry))).await;
                        }
                        Ok(())
                    }
                    Err(error) => Err(error),
                },
            };
            if let Err(error) = outcome {
                sink.found(Err(error)).await;
            }
            sink
        })
    }
}

impl Drop for Reader<'_> {
    fn drop(&mut self) {
        // It goes back to the pool for binds, where the next user's bind replaces this one's.
        if let Some(lease) = self.bound.take() {
            lease.release();
        }
    }
}
