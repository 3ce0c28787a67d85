//! All that an instance keeps, in SQLite or PostgreSQL through the same statements.

pub mod audit;
pub mod certificates;
pub mod compromise;
mod error;
pub mod holdings;
pub mod imports;
pub mod issuers;
pub mod lifecycle;
mod link;
mod nonces;
pub mod orders;
pub mod owners;
mod paging;
pub mod policies;
mod pool;
mod postgres;
mod postgres_url;
pub mod rates;
pub mod records;
mod schema;
pub mod search;
mod sessions;
mod sql;
mod sqlite;
mod writer;

use std::{
    ops::{Deref, DerefMut},
    path::{Path, PathBuf},
    str::FromStr,
    sync::{Arc, mpsc},
};

use serde::Deserialize;
use tokio::sync::oneshot;

use crate::base::{
    background::blocking,
    error::{Error, Result},
};
use error::{DatabaseError, OpenError, StartError, StoreError};
use paging::readable;
use pool::{Backend, Pool};
use schema::Opening;
use sql::{Connection, Param, Row, params};
use sqlite::DatabaseFile;

pub use link::Link;
pub use paging::{Page, Paging};

pub const SQLITE_FILE: &str = "data/kennel.db";
/// A setting left in a database that has been moved, so that nothing serves from it again.
pub const MOVED_TO: &str = "moved_to";

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct StoreSettings {
    /// A PostgreSQL URL. Without it, the store is SQLite.
    pub url: Option<String>,
    pub password_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    pub allow_clear_text: bool,
}

#[derive(Clone)]
pub struct Store {
    pool: Arc<Pool>,
    schema_version: usize,
    jobs: mpsc::SyncSender<Box<dyn writer::Job>>,
}

/// A connection to read from.
pub struct Db<'a>(&'a mut dyn Connection);

/// A write transaction. No other runs at the same time, on this node or any other.
pub struct Tx<'a> {
    db: Db<'a>,
    /// The newest audit record.
    head: Option<Link>,
    /// The event and outcome of each audit record, to count in the metrics once they are committed.
    recorded: Vec<[&'static str; 2]>,
    compromised_keys: &'a mut compromise::CompromisedKeys,
    /// The newest audit record that stands for a change.
    last_change: Option<Link>,
}

impl Store {
    /// Makes a new instance's database. Nothing else may make a schema: a CA that started afresh on an empty
    /// database would forget every revocation.
    pub async fn create(settings: &StoreSettings, folder: &Path) -> Result<Self, OpenError> {
        if settings.url.is_none() && !folder.join(SQLITE_FILE).exists() {
            sqlite::Sqlite::create(&folder.join(SQLITE_FILE))?;
        }
        Self::start(settings, folder, Opening::Create).await
    }

    /// Upgrades an older database. The caller must hold the folder's lock, or know that no server uses it.
    pub async fn open(settings: &StoreSettings, folder: &Path) -> Result<Self, OpenError> {
        Self::start(settings, folder, Opening::Upgrade).await
    }

    /// Leaves an older database as it is, since an older server may be using it. Its certificates cannot be read.
    pub async fn open_as_found(settings: &StoreSettings, folder: &Path) -> Result<Self, OpenError> {
        Self::start(settings, folder, Opening::AsFound).await
    }

    pub fn is_outdated(&self) -> bool {
        self.schema_version < schema::VERSION
    }

    async fn start(settings: &StoreSettings, folder: &Path, opening: Opening) -> Result<Self, OpenError> {
        let path = folder.join(SQLITE_FILE);
        let backend = match &settings.url {
            Some(url) => Backend::Postgres(Box::new(postgres::Server::new(url, settings, folder)?)),
            None => Backend::Sqlite(find_sqlite_file(&path, opening)?),
        };
        let pool = Arc::new(Pool::new(backend));
        Self::start_writer(pool, opening).await.map_err(|cause| {
            let name = settings.url.clone().unwrap_or_else(|| path.display().to_string());
            OpenError::NotUsable { name, cause }
        })
    }

    async fn start_writer(pool: Arc<Pool>, opening: Opening) -> Result<Self, StartError> {
        blocking(move || {
            let mut connection = pool.backend.connect()?;
            let schema_version = schema::prepare(&mut *connection, opening)?;
            let jobs = writer::start(pool.clone(), connection).map_err(DatabaseError::Io)?;
            Ok(Self { pool, schema_version, jobs })
        })
        .await?
    }

    /// Whether other nodes may use it too.
    pub fn is_shared(&self) -> bool {
        matches!(self.pool.backend, Backend::Postgres(_))
    }

    /// Finds out where the URL leads now. After a switchover that left the old primary writable, nothing else
    /// would tell the connections that are still open to it.
    pub async fn look_for_primary(&self) -> Result<()> {
        if !self.is_shared() {
            return Ok(());
        }
        let pool = self.pool.clone();
        blocking(move || pool.connect().map(drop)).await?
    }

    /// Returns once the change is durable. `work` may run more than once, but takes effect once.
    pub async fn write<T: Send + 'static>(&self, work: impl FnMut(&mut Tx) -> Result<T> + Send + 'static) -> Result<T> {
        // Lets the other requests that are ready get this far, so that they share one commit.
        tokio::task::yield_now().await;
        let (reply, outcome) = oneshot::channel();
        let queued = self.jobs.try_send(Box::new(writer::Task { work, output: None, reply }));
        queued.map_err(|_| StoreError::Overloaded)?;
        outcome.await.map_err(Error::internal)?
    }

    /// For work that may take a while.
    pub async fn read<T: Send + 'static>(&self, work: impl FnOnce(&mut Db) -> Result<T> + Send + 'static) -> Result<T> {
        self.pool.read_on_thread(&self.pool.searches, work).await
    }

    /// For fetching a row by its key, which SQLite does faster than a thread can be woken.
    pub async fn lookup<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Db) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        match self.pool.backend {
            Backend::Sqlite(_) => self.pool.read_here(work),
            Backend::Postgres(_) => self.pool.read_on_thread(&self.pool.lookups, work).await,
        }
    }
}

fn find_sqlite_file(path: &Path, opening: Opening) -> Result<DatabaseFile, OpenError> {
    let Ok(metadata) = path.metadata() else { return Err(OpenError::Missing(path.into())) };
    // SQLite would delete the log beside an empty file, and that log may hold all that is left.
    if opening != Opening::Create && metadata.len() == 0 {
        return Err(OpenError::Empty(path.into()));
    }
    Ok(DatabaseFile::at(path)?)
}

impl Db<'_> {
    fn all<T>(&mut self, sql: &str, params: &[Param], read: impl Fn(&mut Row) -> Result<T>) -> Result<Vec<T>> {
        self.0.query(sql, params)?.iter_mut().map(read).collect()
    }

    fn one<T>(&mut self, sql: &str, params: &[Param], read: impl Fn(&mut Row) -> Result<T>) -> Result<Option<T>> {
        Ok(self.all(sql, params, read)?.pop())
    }

    pub fn setting<T: FromStr>(&mut self, name: &str) -> Result<Option<T>> {
        let Some(value) = self.one("SELECT value FROM meta WHERE name = $1", params![name], Row::text)? else {
            return Ok(None);
        };
        match value.parse() {
            Ok(value) => Ok(Some(value)),
            Err(_) => Err(StoreError::DamagedSetting { name: name.into() }.into()),
        }
    }

    fn set(&mut self, name: &str, value: impl ToString) -> Result<()> {
        let sql = "INSERT INTO meta VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = excluded.value";
        self.0.change(sql, params![name, &value.to_string()])
    }
}

impl Tx<'_> {
    pub fn set(&mut self, name: &str, value: impl ToString) -> Result<()> {
        self.db.set(name, value)
    }

    fn change(&mut self, sql: &str, params: &[Param]) -> Result<()> {
        self.db.0.change(sql, params)
    }
}

impl<'a> Deref for Tx<'a> {
    type Target = Db<'a>;

    fn deref(&self) -> &Db<'a> {
        &self.db
    }
}

impl DerefMut for Tx<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.db
    }
}
