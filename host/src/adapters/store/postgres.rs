//! PostgreSQL, for clusters.

use std::{
    collections::HashMap,
    error::Error as StdError,
    path::Path,
    sync::{Arc, LazyLock},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::runtime::Runtime;
use tokio_postgres::{
    Client, Statement,
    config::{Host, SslMode},
    types::{IsNull, ToSql, Type, private::BytesMut, to_sql_checked},
};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{
    Db, Link, StoreSettings,
    error::{DatabaseError, OpenError},
    postgres_url::ConnectionString,
    sql::{Cell, Connection, Param, Row, json, params},
};
use crate::{
    adapters::tls,
    base::{error::Result, secret_file::SecretFile},
};

const STATEMENT_TIMEOUT: Duration = Duration::from_secs(60);
/// A server that has been left behind by a switchover may simply fall silent.
const CONFIRMATION_TIMEOUT: Duration = Duration::from_secs(5);
/// "kennel" in ASCII.
const WRITERS_LOCK: i64 = 0x6b65_6e6e_656c;

/// The first version of the database was used under the name `kennel`. Each has its own, so that an upgrade can tell
/// whether an older node still runs.
const APPLICATION: &str = "kennel 4";

/// A node that freezes must not keep the writers' lock, and no commit may return before it is on the disk.
const SESSION_SETTINGS: &str = "SET idle_in_transaction_session_timeout = '10s'; SET client_min_messages = warning;
    SET default_transaction_isolation = 'read committed';
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";

/// Drives the sockets, so that the store's threads can simply wait.
static DRIVER: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    tokio::runtime::Builder::new_multi_thread().worker_threads(1).thread_name("postgres").enable_all().build()
});

pub struct Server {
    config: tokio_postgres::Config,
    password: Option<SecretFile>,
    tls: MakeRustlsConnect,
    primary: Arc<Primary>,
}

/// What this node knows of the server that takes its writes.
#[derive(Default)]
struct Primary {
    /// Of the server that the newest connection led to. Connections to any other are out of date.
    identity: Mutex<String>,
    known: Mutex<KnownChange>,
}

/// The newest change that this node knows to have been committed. A database that lacks it is out of date.
#[derive(Clone, Default)]
struct KnownChange {
    change: Link,
    /// The identity of the server that had it.
    server: String,
    /// A database has been found to lack it, and other changes there must not make up for that.
    is_missed: bool,
}

impl Server {
    pub fn new(url: &str, settings: &StoreSettings, folder: &Path) -> Result<Self, OpenError> {
        let ConnectionString { rest, root_certificate } = ConnectionString::parse(url);
        let mut config: tokio_postgres::Config = rest.parse().map_err(OpenError::BadUrl)?;
        if config.get_password().is_some() {
            return Err(OpenError::PasswordInUrl);
        }
        let password = match &settings.password_file {
            Some(file) => Some(SecretFile::open(folder.join(file))?),
            None => None,
        };

        let ca_file = settings.ca_file.clone().or(root_certificate).map(|file| folder.join(file));
        if ca_file.is_some() || (is_remote(&config) && !settings.allow_clear_text) {
            config.ssl_mode(SslMode::Require);
        } else if config.get_ssl_mode() != SslMode::Require {
            config.ssl_mode(SslMode::Disable);
        }
        config
            .application_name(APPLICATION)
            .connect_timeout(Duration::from_secs(3))
            .tcp_user_timeout(Duration::from_secs(10));
        config.keepalives_idle(Duration::from_secs(5)).keepalives_interval(Duration::from_secs(2));
        config.target_session_attrs(tokio_postgres::config::TargetSessionAttrs::ReadWrite);

        let tls = tls::Trust::load(ca_file.as_deref()).and_then(|trust| trust.client_config());
        let tls = MakeRustlsConnect::new(tls.map_err(OpenError::Tls)?);
        Ok(Self { config, password, tls, primary: Arc::default() })
    }

    async fn open_session(&self) -> Result<Client, DatabaseError> {
        let mut config = self.config.clone();
        if let Some(file) = &self.password {
            let (_, password) = file.current();
            config.password(password.expose());
        }
        let connecting = tokio::time::timeout(Duration::from_secs(10), config.connect(self.tls.clone()));
        let (client, connection) = connecting.await.map_err(|_| DatabaseError::NoAnswer)??;
        tokio::spawn(connection);
        client.batch_execute(SESSION_SETTINGS).await?;
        Ok(client)
    }

    pub fn connect(&self) -> Result<Postgres, DatabaseError> {
        let driver = DRIVER.as_ref().map_err(|error| std::io::Error::new(error.kind(), error.to_string()))?;
        let client = driver.block_on(self.open_session())?;

        // The moment at which a server started tells it from every other.
        let row = driver.block_on(client.query_one("SELECT pg_postmaster_start_time()::text", &[]))?;
        let identity: String = row.try_get(0)?;
        self.primary.identity.lock().clone_from(&identity);
        Ok(Postgres {
            driver,
            client,
            identity,
            primary: self.primary.clone(),
            statements: HashMap::new(),
            queued: Vec::new(),
            timeout: STATEMENT_TIMEOUT,
            is_spoiled: false,
        })
    }
}

fn is_remote(config: &tokio_postgres::Config) -> bool {
    let is_remote_name = |host: &Host| matches!(host, Host::Tcp(name) if !tls::is_loopback(name));
    config.get_hosts().iter().any(is_remote_name) || config.get_hostaddrs().iter().any(|address| !address.is_loopback())
}

pub struct Postgres {
    driver: &'static Runtime,
    client: Client,
    identity: String,
    primary: Arc<Primary>,
    statements: HashMap<String, Statement>,
    /// Sent together, so that a batch costs one round trip.
    queued: Vec<(Statement, Vec<Cell>)>,
    timeout: Duration,
    is_spoiled: bool,
}

impl Postgres {
    fn wait<T>(&mut self, work: impl AsyncFnOnce(&Client) -> Result<T, tokio_postgres::Error>) -> Result<T> {
        let outcome = self.driver.block_on(async { tokio::time::timeout(self.timeout, work(&self.client)).await });
        let Ok(answer) = outcome else {
            self.is_spoiled = true;
            return Err(DatabaseError::NoAnswer.into());
        };
        Ok(answer.map_err(DatabaseError::Postgres)?)
    }

    fn require_primary(&mut self) -> Result<()> {
        // Read first, or a change that another thread has just seen would look lost.
        let known = self.primary.known.lock().clone();
        let sql =
            "SELECT current_setting('transaction_read_only'), (SELECT value FROM meta WHERE name = 'last_change')";
        let mut row = self.query(sql, &[])?.pop().ok_or(DatabaseError::NoAnswer)?;
        if row.text()? != "off" {
            return Err(DatabaseError::NotPrimary.into());
        }
        // A damaged value counts as the oldest, so the chain itself is asked.
        let newest: Link = row.json().unwrap_or_default();
        let is_in_doubt = known.is_missed || known.server != self.identity || newest.seq < known.change.seq;
        if is_in_doubt && known.change.seq > 0 && newest != known.change && !self.has_record(known.change)? {
            self.primary.known.lock().is_missed = true;
            return Err(DatabaseError::ChangesLost { up_to: known.change.seq }.into());
        }
        self.remember(newest);
        Ok(())
    }

    fn has_record(&mut self, Link { seq, hash }: Link) -> Result<bool> {
        Ok(!self.query("SELECT seq FROM audit WHERE seq = $1 AND hash = $2", params![seq, &hash.0[..]])?.is_empty())
    }

    fn remember(&self, change: Link) {
        let mut known = self.primary.known.lock();
        if change.seq > known.change.seq || (change == known.change && known.server != self.identity) {
            *known = KnownChange { change, server: self.identity.clone(), is_missed: false };
        }
    }

    fn prepare(&mut self, sql: &str) -> Result<Statement> {
        if let Some(statement) = self.statements.get(sql) {
            return Ok(statement.clone());
        }
        let statement = self.wait(async |client| client.prepare(sql).await)?;
        self.statements.insert(sql.into(), statement.clone());
        Ok(statement)
    }
}

fn to_row(row: &tokio_postgres::Row) -> Result<Row, tokio_postgres::Error> {
    let mut cells = Vec::with_capacity(row.len());
    for (index, column) in row.columns().iter().enumerate() {
        let cell = match *column.type_() {
            Type::INT8 => row.try_get::<_, Option<_>>(index)?.map(Cell::Int),
            Type::BYTEA => row.try_get::<_, Option<_>>(index)?.map(Cell::Bytes),
            _ => row.try_get::<_, Option<_>>(index)?.map(Cell::Text),
        };
        cells.push(cell.unwrap_or(Cell::Null));
    }
    Ok(Row(cells.into_iter()))
}

impl ToSql for Param<'_> {
    fn to_sql(&self, kind: &Type, out: &mut BytesMut) -> Result<IsNull, Box<dyn StdError + Sync + Send>> {
        match *self {
            Self::Null => Ok(IsNull::Yes),
            Self::Int(number) => number.to_sql_checked(kind, out),
            // PostgreSQL's text cannot hold a NUL.
            Self::Text(text) if text.contains('\0') => text.replace('\0', "\u{fffd}").to_sql_checked(kind, out),
            Self::Text(text) => text.to_sql_checked(kind, out),
            Self::Bytes(bytes) => bytes.to_sql_checked(kind, out),
        }
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

impl Connection for Postgres {
    fn script(&mut self, sql: &str) -> Result<()> {
        if sql == "ROLLBACK" {
            self.queued.clear();
        }
        self.flush()?;
        self.wait(async |client| client.batch_execute(sql).await)
    }

    fn change(&mut self, sql: &str, params: &[Param]) -> Result<()> {
        let statement = self.prepare(sql)?;
        self.queued.push((statement, params.iter().copied().map(Cell::from).collect()));
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        let queued = std::mem::take(&mut self.queued);
        if queued.is_empty() {
            return Ok(());
        }
        // Each is sent when it is first polled, and this polls them in order.
        self.wait(async |client| {
            let sending = queued.iter().map(|(statement, cells)| {
                client.execute_raw(statement, cells.iter().map(Param::from).collect::<Vec<_>>())
            });
            futures_util::future::try_join_all(sending).await.map(drop)
        })
    }

    fn query(&mut self, sql: &str, params: &[Param]) -> Result<Vec<Row>> {
        self.flush()?;
        let statement = self.prepare(sql)?;
        let params: Vec<_> = params.iter().map(|param| param as &(dyn ToSql + Sync)).collect();
        self.wait(async |client| client.query(&statement, &params).await?.iter().map(to_row).collect())
    }

    fn begin_writing(&mut self) -> Result<()> {
        self.script(&format!("BEGIN; SELECT pg_advisory_xact_lock({WRITERS_LOCK})"))
    }

    fn begin_snapshot(&mut self) -> Result<()> {
        self.script("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
    }

    fn with_types(&self, schema: &str) -> String {
        schema.replace("{id}", "BIGINT PRIMARY KEY").replace("{bytes}", "BYTEA")
    }

    fn has_schema(&mut self) -> Result<bool> {
        Ok(!self.query("SELECT 'meta'::text WHERE to_regclass('meta') IS NOT NULL", &[])?.is_empty())
    }

    fn commit(&mut self, change: Option<Link>) -> Result<()> {
        let Some(change) = change else { return self.script("COMMIT") };
        Db(self).set("last_change", json(&change)?)?;
        self.script("COMMIT")?;
        self.remember(change);
        Ok(())
    }

    fn narrow_encoding(&mut self) -> Result<Option<String>> {
        let sql = "SELECT current_setting('server_encoding') WHERE current_setting('server_encoding') NOT IN ('UTF8', 'SQL_ASCII')";
        Db(self).one(sql, &[], Row::text)
    }

    fn is_used_by_older_kennel(&mut self) -> Result<bool> {
        let sql = "SELECT application_name FROM pg_stat_activity
            WHERE datname = current_database() AND application_name IN ('kennel', 'kennel 2', 'kennel 3')";
        Ok(!self.query(sql, &[])?.is_empty())
    }

    fn confirm_current(&mut self) -> Result<()> {
        self.timeout = CONFIRMATION_TIMEOUT;
        let confirmed = self.require_primary();
        self.timeout = STATEMENT_TIMEOUT;
        self.is_spoiled |= confirmed.is_err();
        confirmed
    }

    fn is_broken(&self) -> bool {
        self.is_spoiled || self.client.is_closed() || self.identity != *self.primary.identity.lock()
    }
}
