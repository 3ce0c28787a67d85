//! Directories: LDAP servers, and the LDIF file that stands in for one.

mod account;
pub mod embedded;
pub mod entry;
pub mod entry_id;
mod error;
pub mod filter;
mod groups;
mod ldap;
pub mod ldif;
pub mod ldif_storage;
pub mod ldif_stream;
mod matching;
pub mod password;
mod pool;
mod ranges;
mod reader;
mod referral;
mod response;
pub mod result_code;
mod results;
pub mod schema;
mod search;
mod settings;
mod watch;
mod write;

use std::{
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::task::block_in_place;

use crate::{adapters::store::Store, base::secret::Secret, model::contract::Name};
use embedded::Embedded;
use ldif_storage::LdifStorage;
use pool::Server;
use write::Operation;

pub use entry::Entry;
pub use error::{DirectoryError, Limit, Outage, Result, SettingsError};
pub use groups::{GroupIndex, Member, is_same_dn};
pub use reader::Reader;
pub use results::{Found, Query, Results, Scope};
pub use schema::Schema;
pub use settings::{DirectorySettings, GroupMethod, LdapUrl, UnreadableLocks};
pub use write::Written;

const SCHEMA_LIFETIME: Duration = Duration::from_secs(300);

/// A change to one attribute. Several are made together or not at all. Deleting a value that is not there fails.
pub enum Change {
    Add(String, Vec<Vec<u8>>),
    Delete(String, Vec<Vec<u8>>),
    Replace(String, Vec<Vec<u8>>),
}

pub struct Directory {
    pub settings: DirectorySettings,
    group_base: Name,
    backend: Backend,
    cached_schema: Mutex<Option<CachedSchema>>,
    surveys: groups::Surveys,
    hidden_groups: groups::HiddenGroups,
}

struct CachedSchema {
    schema: Arc<Schema>,
    read_at: Instant,
}

#[derive(Clone)]
enum Backend {
    Embedded(Arc<Embedded>),
    Ldap(Arc<Server>),
}

impl Backend {
    fn open(
        settings: &DirectorySettings,
        folder: &Path,
        store: Option<&Store>,
        password: Option<Secret>,
    ) -> Result<Self, SettingsError> {
        let ldif_store = if settings.in_store { store } else { None };
        let has_urls = !settings.urls.is_empty();

        match (&settings.file, ldif_store) {
            (Some(file), None) if !has_urls => Self::embedded(LdifStorage::File(folder.join(file))),
            (None, Some(store)) if !has_urls => Self::embedded(LdifStorage::Store(store.clone())),
            (None, None) if has_urls => Ok(Self::Ldap(Arc::new(Server::new(settings, folder, password)?))),
            _ => Err(SettingsError::NotOneBackend),
        }
    }

    fn embedded(storage: LdifStorage) -> Result<Self, SettingsError> {
        Ok(Self::Embedded(Arc::new(Embedded::open(storage)?)))
    }
}

impl Directory {
    /// `password` stands in for `bind_password_file`. Nothing is connected to yet.
    pub fn open(
        settings: &DirectorySettings,
        folder: &Path,
        store: Option<&Store>,
        password: Option<Secret>,
    ) -> Result<Self, SettingsError> {
        let backend = Backend::open(settings, folder, store, password)?;
        let base = Name::parse(&settings.base).map_err(SettingsError::BadBase)?;
        let group_base = match &settings.groups.base {
            Some(group_base) => Name::parse(group_base).map_err(SettingsError::BadGroupBase)?,
            None => base,
        };

        Ok(Self {
            settings: settings.clone(),
            group_base,
            backend,
            cached_schema: Mutex::default(),
            surveys: groups::Surveys::default(),
            hidden_groups: groups::HiddenGroups::new(settings, store),
        })
    }

    /// The same directory, with whatever groups can be seen in its whole tree. It is only for asking "what if".
    pub async fn with_groups_anywhere(&self) -> Result<Self> {
        let root = self.naming_context_of(&self.group_base).await?;
        let mut settings = self.settings.clone();
        settings.groups.base = Some(root.clone());
        settings.groups.ignore_unreadable = true;
        settings.groups.ignore_referrals = true;
        Ok(Self {
            group_base: Name::parse(&root).map_err(Outage::BadDn)?,
            backend: self.backend.clone(),
            cached_schema: Mutex::new(Some(CachedSchema { schema: self.schema().await?, read_at: Instant::now() })),
            surveys: groups::Surveys::default(),
            hidden_groups: groups::HiddenGroups::new(&settings, None),
            settings,
        })
    }

    /// `None` if it is an LDAP server.
    pub fn embedded(&self) -> Option<&Embedded> {
        match &self.backend {
            Backend::Embedded(embedded) => Some(embedded),
            Backend::Ldap(_) => None,
        }
    }

    pub fn is_embedded(&self) -> bool {
        matches!(self.backend, Backend::Embedded(_))
    }

    /// Whether it has no service account. It may then see less than a user sees of their own entry.
    pub fn is_anonymous(&self) -> bool {
        matches!(&self.backend, Backend::Ldap(server) if server.account.is_none())
    }

    /// The server's schema as it was last read.
    pub async fn schema(&self) -> Result<Arc<Schema>> {
        let cached = self.cached_schema.lock().as_ref().map(|cached| cached.schema.clone());
        match cached {
            Some(schema) => Ok(schema),
            None => self.read_schema().await,
        }
    }

    /// A server that does not show its schema is taken to have the standard one.
    pub async fn read_schema(&self) -> Result<Arc<Schema>> {
        if self.is_embedded() {
            return Ok(Schema::standard().clone());
        }

        let query = Query::entry("", ["objectClass", "subschemaSubentry", "namingContexts", "supportedCapabilities"]);
        let root_dse = self.entry_or_empty(query).await?;

        let subschema_dn = root_dse.texts("subschemaSubentry").next().unwrap_or("cn=Subschema");
        let query = Query::entry(subschema_dn, ["attributeTypes", "objectClasses"]);
        let subschema = self.entry_or_empty(Query { filter: "(objectClass=subschema)".into(), ..query }).await?;

        let schema = Arc::new(Schema::read(&root_dse, &subschema));
        *self.cached_schema.lock() = Some(CachedSchema { schema: schema.clone(), read_at: Instant::now() });
        Ok(schema)
    }

    /// Gives an empty entry if the server finds none, or refuses the search.
    async fn entry_or_empty(&self, query: Query) -> Result<Entry> {
        match self.search(query).entries().await {
            Ok(mut entries) => Ok(entries.pop().unwrap_or_default()),
            Err(DirectoryError::Refused(..)) => Ok(Entry::default()),
            Err(error) => Err(error),
        }
    }

    /// Where to look for what belongs to an entry's whole tree, such as its domain's policy.
    pub async fn naming_context_of(&self, dn: &Name) -> Result<String> {
        let schema = self.schema().await?;
        let fallback = if self.is_embedded() { "" } else { &self.settings.base };
        Ok(schema.naming_context(dn).unwrap_or(fallback).into())
    }

    /// The service account's password. It seals a password that must wait in the database, because it is the same on
    /// every node and is not stored there.
    pub fn service_password(&self) -> Option<Secret> {
        let Backend::Ldap(server) = &self.backend else { return None };
        server.account.as_ref().map(|account| account.password())
    }

    pub fn reader(&self) -> Reader<'_> {
        Reader { directory: self, user_lease: None }
    }

    pub fn search(&self, query: Query) -> Results {
        self.reader().search(query)
    }

    /// `None` if the password is wrong. With no entry it only takes about as long as a wrong password does, so that
    /// the time does not tell which users exist.
    pub async fn bind(&self, entry: Option<&Entry>, password: &Secret) -> Result<Option<Reader<'_>>> {
        match (&self.backend, entry) {
            (Backend::Embedded(embedded), _) => {
                let dn = entry.map(|entry| entry.dn.as_str());
                let is_right = embedded.check_password(dn, password).await?;
                if !is_right || password.expose().is_empty() {
                    return Ok(None);
                }
                Ok(Some(self.reader()))
            }
            (Backend::Ldap(server), Some(entry)) => self.bind_over_ldap(server, entry, password).await,
            (Backend::Ldap(server), None) => {
                let nobody = Name::single("cn", Secret::generate(24).expose()).under(&self.group_base).to_string();
                server.bind(&nobody, &Secret::generate(24), None).await.ok();
                Ok(None)
            }
        }
    }

    async fn bind_over_ldap(&self, server: &Server, entry: &Entry, password: &Secret) -> Result<Option<Reader<'_>>> {
        let Some(lease) = server.bind(&entry.dn, password, entry.origin.as_ref()).await? else { return Ok(None) };

        let must_search_as_user = self.is_anonymous() && entry.origin.is_none();
        if must_search_as_user {
            return Ok(Some(Reader { directory: self, user_lease: Some(lease) }));
        }
        lease.release();
        Ok(Some(self.reader()))
    }

    pub async fn modify(&self, entry: &Entry, changes: &[Change]) -> Result<Written> {
        self.write(entry, Operation::Modify(changes)).await
    }

    pub async fn add(&self, entry: &Entry) -> Result<Written> {
        self.write(entry, Operation::Add).await
    }

    pub async fn delete(&self, entry: &Entry) -> Result<Written> {
        self.write(entry, Operation::Delete).await
    }

    /// In Active Directory this also enables the account.
    pub async fn set_password(&self, entry: &Entry, password: &Secret) -> Result<Written> {
        if self.schema().await?.is_active_directory {
            return self.modify(entry, &write::activate_in_active_directory(password)).await;
        }
        self.write(entry, Operation::SetPassword(password)).await
    }

    async fn write(&self, entry: &Entry, operation: Operation<'_>) -> Result<Written> {
        let embedded = match &self.backend {
            Backend::Ldap(server) => return server.write(entry, operation).await,
            Backend::Embedded(embedded) => embedded,
        };
        block_in_place(|| match operation {
            Operation::Add => embedded.add(entry),
            Operation::Modify(changes) => embedded.modify(&entry.dn, changes),
            Operation::Delete => embedded.delete(&entry.dn),
            Operation::SetPassword(password) => embedded.set_password(&entry.dn, password),
        })?;
        Ok(Written::default())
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

    /// Keeps the pools at their minimum, and the schema fresh. An error means that no server can be reached.
    pub async fn maintain(&self) -> Result<()> {
        let Backend::Ldap(server) = &self.backend else { return Ok(()) };
        server.maintain_pools().await?;

        let is_stale =
            self.cached_schema.lock().as_ref().is_none_or(|cached| cached.read_at.elapsed() > SCHEMA_LIFETIME);
        if is_stale {
            self.read_schema().await?;
        }
        Ok(())
    }
}
