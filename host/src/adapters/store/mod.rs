//! All that an instance keeps, in SQLite or PostgreSQL through the same statements.

pub mod audit;
pub mod certificates;
pub mod compromise;
pub mod owners;
pub mod policies;
mod postgres;
pub mod records;
mod schema;
mod sessions;
mod sql;
mod sqlite;
mod writer;

use std::{
    ops::{Deref, DerefMut},
    path::{Path, PathBuf},
    str::FromStr,
    sync::{Arc, mpsc},
    time::Duration,
};

use anyhow::{Context, bail};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use crate::base::{
    background::blocking,
    digest::Digest,
    error::{Code, Error, Result},
    gate::Gate,
    limits,
};
use schema::Opening;
use sql::{Connection, Param, Row, params};

pub const SQLITE_FILE: &str = "data/kennel.db";
/// A setting left in a database that has been moved, so that nothing serves from it again.
pub const MOVED_TO: &str = "moved_to";
const QUEUED_WRITES: usize = 4096;
/// Long searches have their own, so that they cannot hold up a login or an OCSP answer.
const READERS: usize = 6;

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
    shared: Arc<Shared>,
    schema_version: usize,
    jobs: mpsc::SyncSender<Box<dyn writer::Job>>,
}

struct Shared {
    engine: Engine,
    idle: Mutex<Vec<Box<dyn Connection>>>,
    searches: Gate,
    lookups: Gate,
}

enum Engine {
    Sqlite(sqlite::DatabaseFile),
    Postgres(Box<postgres::Server>),
}

/// A connection to read from.
pub struct Db<'a>(&'a mut dyn Connection);

/// A write transaction. No other runs at the same time, on this node or any other.
pub struct Tx<'a> {
    db: Db<'a>,
    /// The newest audit record.
    head: Option<(i64, Digest)>,
    recorded: Vec<[&'static str; 2]>,
    compromised_keys: &'a mut compromise::CompromisedKeys,
    /// The newest audit record that stands for a change.
    last_change: Option<audit::Link>,
}

impl Store {
    /// Makes a new instance's database. Nothing else may make a schema: a CA that started afresh on an empty
    /// database would forget every revocation.
    pub async fn create(settings: &StoreSettings, folder: &Path) -> anyhow::Result<Self> {
        if settings.url.is_none() && !folder.join(SQLITE_FILE).exists() {
            sqlite::Sqlite::create(&folder.join(SQLITE_FILE))?;
        }
        Self::start(settings, folder, Opening::Create).await
    }

    /// Upgrades an older database. The caller must hold the folder's lock, or know that no server uses it.
    pub async fn open(settings: &StoreSettings, folder: &Path) -> anyhow::Result<Self> {
        Self::start(settings, folder, Opening::Upgrade).await
    }

    /// Leaves an older database as it is, since an older server may be using it. Its certificates cannot be read.
    pub async fn open_as_found(settings: &StoreSettings, folder: &Path) -> anyhow::Result<Self> {
        Self::start(settings, folder, Opening::AsFound).await
    }

    pub fn is_outdated(&self) -> bool {
        self.schema_version < schema::VERSION
    }

    async fn start(settings: &StoreSettings, folder: &Path, opening: Opening) -> anyhow::Result<Self> {
        let path = folder.join(SQLITE_FILE);
        let (engine, name) = match &settings.url {
            Some(url) => (Engine::Postgres(Box::new(postgres::Server::new(url, settings, folder)?)), url.clone()),

            None if !path.exists() => bail!("the database {} is missing; restore it from a backup", path.display()),
            // SQLite would delete the log beside an empty file, and that log may hold all that is left.
            None if opening != Opening::Create && path.metadata()?.len() == 0 => {
                bail!("the database {} is empty; restore it from a backup", path.display())
            }
            None => (Engine::Sqlite(sqlite::DatabaseFile::at(&path)?), path.display().to_string()),
        };
        let readers = || Gate::new(READERS);
        let shared = Arc::new(Shared { engine, idle: Mutex::default(), searches: readers(), lookups: readers() });
        let (jobs, queue) = mpsc::sync_channel(QUEUED_WRITES);
        let for_writer = shared.clone();
        let start = move || -> anyhow::Result<usize> {
            let mut connection = for_writer.engine.connect()?;
            let version = schema::prepare(&mut *connection, opening)?;
            let thread = std::thread::Builder::new().name("store".into());
            thread.spawn(move || writer::serve(for_writer, connection, queue))?;
            Ok(version)
        };
        let schema_version = blocking(start).await?.with_context(|| format!("cannot open the database {name}"))?;
        Ok(Self { shared, schema_version, jobs })
    }

    /// Whether other nodes may use it too.
    pub fn is_shared(&self) -> bool {
        matches!(self.shared.engine, Engine::Postgres(_))
    }

    /// Finds out where the URL leads now. After a switchover that left the old primary writable, nothing else
    /// would tell the connections that are still open to it.
    pub async fn look_for_primary(&self) -> Result<()> {
        if !self.is_shared() {
            return Ok(());
        }
        let shared = self.shared.clone();
        blocking(move || shared.connect().map(drop)).await?
    }

    /// Returns once the change is durable. `work` may run more than once, but takes effect once.
    pub async fn write<T: Send + 'static>(&self, work: impl FnMut(&mut Tx) -> Result<T> + Send + 'static) -> Result<T> {
        // Lets the other requests that are ready get this far, so that they share one commit.
        tokio::task::yield_now().await;
        let (reply, outcome) = oneshot::channel();
        let queued = self.jobs.try_send(Box::new(writer::Task { work, output: None, reply }));
        queued.map_err(|_| Code::Overloaded.because("too many requests wait for the database").retry_after(1))?;
        outcome.await.map_err(Error::internal)??.ok_or_else(|| Error::internal("a job was committed without running"))
    }

    /// For work that may take a while.
    pub async fn read<T: Send + 'static>(&self, work: impl FnOnce(&mut Db) -> Result<T> + Send + 'static) -> Result<T> {
        self.on_thread(&self.shared.searches, work).await
    }

    /// For fetching a row by its key, which SQLite does faster than a thread can be woken.
    pub async fn lookup<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Db) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        match self.shared.engine {
            Engine::Sqlite(_) => self.shared.with_reader(work),
            Engine::Postgres(_) => self.on_thread(&self.shared.lookups, work).await,
        }
    }

    async fn on_thread<T: Send + 'static>(
        &self,
        readers: &Gate,
        work: impl FnOnce(&mut Db) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let permit = readers.enter(Duration::from_secs(10)).await;
        let permit =
            permit.ok_or_else(|| Code::Overloaded.because("too many requests wait for the database").retry_after(1))?;
        let shared = self.shared.clone();
        blocking(move || (shared.with_reader(work), permit).0).await?
    }
}

impl Engine {
    fn connect(&self) -> anyhow::Result<Box<dyn Connection>> {
        Ok(match self {
            Self::Sqlite(file) => Box::new(sqlite::Sqlite::open(file)?),
            Self::Postgres(server) => Box::new(server.connect()?),
        })
    }
}

impl Shared {
    fn connect(&self) -> Result<Box<dyn Connection>> {
        let mut connection = self.engine.connect().map_err(sql::unavailable)?;
        connection.confirm_current()?;
        Ok(connection)
    }

    fn idle_reader(&self) -> Option<Box<dyn Connection>> {
        let mut connection =
            std::iter::from_fn(|| self.idle.lock().pop()).find(|connection| !connection.is_broken())?;
        if connection.confirm_current().is_err() {
            // The others lead to the same server.
            self.idle.lock().clear();
            return None;
        }
        Some(connection)
    }

    fn with_reader<T>(&self, work: impl FnOnce(&mut Db) -> Result<T>) -> Result<T> {
        let mut connection = self.idle_reader().map_or_else(|| self.connect(), Ok)?;
        let output = work(&mut Db(&mut *connection));
        self.idle.lock().push(connection);
        output
    }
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
        let damaged =
            |_| Error::internal(format!("the database is damaged: `{name}` in its table `meta` cannot be read"));
        value.parse().map(Some).map_err(damaged)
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

/// StatusFilter part of a list to give. Lists have the newest first.
#[derive(Clone, Copy, Debug, Default, Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// The `next` of the page before.
    pub before: Option<i64>,
    /// Fifty unless given.
    #[param(minimum = 1, maximum = 1000)]
    pub limit: Option<usize>,
}

/// Part of a list, newest first.
#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// Pass it as `before` for the next page. Absent on the last.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next: Option<i64>,
    /// The numbers of stored rows that are damaged, and so are left out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unreadable: Vec<i64>,
}

impl Paging {
    fn size(&self) -> Result<usize> {
        let limit = self.limit.unwrap_or(50);
        if !(1..=limits::PAGE).contains(&limit) {
            return Err(Code::BadRequest.because(format!("`limit` is from 1 to {}", limits::PAGE)));
        }
        Ok(limit)
    }
}

/// Logs a row that cannot be read, so that a list can go on without it.
fn readable<T>(seq: i64, row: Result<T>) -> Option<T> {
    row.inspect_err(|error| tracing::error!(seq, "a stored row is left out: {error}")).ok()
}

impl<T> Page<T> {
    pub fn map<U>(self, convert: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(convert).collect(), next: self.next, unreadable: self.unreadable }
    }
}

impl Db<'_> {
    /// `select` names `seq` as its first column, and `read` gets the others.
    fn page<T>(
        &mut self,
        select: &str,
        mut conditions: sql::Conditions,
        paging: Paging,
        read: impl Fn(i64, &mut Row) -> Result<T>,
    ) -> Result<Page<T>> {
        let limit = paging.size()?;
        conditions.add("seq < ?", paging.before);
        let sql = format!("{select} {} ORDER BY seq DESC LIMIT ${}", conditions.sql(), conditions.params.len() + 1);
        conditions.params.push(Param::Int(limit as i64 + 1));
        let mut rows = self.all(&sql, &conditions.params, |row| {
            let seq = row.int()?;
            Ok((seq, read(seq, row)))
        })?;
        let next = (rows.len() > limit).then(|| rows[limit - 1].0);
        rows.truncate(limit);
        let mut page = Page { items: Vec::new(), next, unreadable: Vec::new() };
        for (seq, row) in rows {
            match readable(seq, row) {
                Some(item) => page.items.push(item),
                None => page.unreadable.push(seq),
            }
        }
        Ok(page)
    }
}
