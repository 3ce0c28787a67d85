//! PostgreSQL, for clusters.

use std::{
    collections::HashMap,
    error::Error as StdError,
    path::Path,
    sync::{Arc, LazyLock},
    time::Duration,
};

use anyhow::{Context, bail};
use parking_lot::Mutex;
use tokio::runtime::Runtime;
use tokio_postgres::{
    Client, Statement,
    config::{Host, SslMode},
    types::{IsNull, ToSql, Type, private::BytesMut, to_sql_checked},
};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{
    Db, StoreSettings,
    audit::Link,
    sql::{Cell, Connection, Param, Row, json, params, unavailable},
};
use crate::{
    adapters::tls,
    base::{error::Result, secret_file::SecretFile},
};

const PATIENCE: Duration = Duration::from_secs(60);
/// A server that has been left behind by a switchover may simply fall silent.
const CONFIRMATION_PATIENCE: Duration = Duration::from_secs(5);
/// "kennel" in ASCII.
const WRITERS_LOCK: i64 = 0x6b65_6e6e_656c;

/// The first version of the database was used under the name `kennel`. Each has its own, so that an upgrade can tell
/// whether an older node still runs.
const APPLICATION: &str = "kennel 2";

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
    seen: Mutex<Seen>,
}

/// The newest change that this node knows to have been committed. A database that lacks it is out of date.
#[derive(Clone, Default)]
struct Seen {
    change: Link,
    /// The identity of the server that had it.
    server: String,
    /// A database has been found to lack it, and other changes there must not make up for that.
    is_missed: bool,
}

impl Server {
    pub fn new(url: &str, settings: &StoreSettings, folder: &Path) -> anyhow::Result<Self> {
        let mut config: tokio_postgres::Config = url.parse().context("`store.url` is not a PostgreSQL URL")?;
        if config.get_password().is_some() {
            bail!("`store.url` holds a password; put it in `store.password_file`");
        }
        let password = settings.password_file.as_ref().map(|file| SecretFile::open(folder.join(file))).transpose()?;
        let is_remote =
            config.get_hosts().iter().any(|host| matches!(host, Host::Tcp(name) if !tls::is_loopback(name)))
                || config.get_hostaddrs().iter().any(|address| !address.is_loopback());
        if settings.ca_file.is_some() || (is_remote && !settings.allow_clear_text) {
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
        let ca_file = settings.ca_file.as_ref().map(|file| folder.join(file));
        let tls = MakeRustlsConnect::new(tls::client_config(ca_file.as_deref())?);
        Ok(Self { config, password, tls, primary: Arc::default() })
    }

    pub fn connect(&self) -> anyhow::Result<Postgres> {
        let driver = DRIVER.as_ref().map_err(|error| anyhow::anyhow!("{error}"))?;
        let mut config = self.config.clone();
        if let Some(password) = &self.password {
            config.password(password.current().1.expose());
        }
        let (client, identity) = driver.block_on(async {
            let connecting = tokio::time::timeout(Duration::from_secs(10), config.connect(self.tls.clone()));
            let (client, connection) = connecting.await.context("PostgreSQL does not answer")??;
            tokio::spawn(connection);
            // A node that freezes must not keep the writers' lock, and no commit may be lazy.
            let settings = "SET idle_in_transaction_session_timeout = '10s'; SET client_min_messages = warning;
                SET default_transaction_isolation = 'read committed';
                SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";
            client.batch_execute(settings).await?;
            let identity: String = client.query_one("SELECT pg_postmaster_start_time()::text", &[]).await?.try_get(0)?;
            anyhow::Ok((client, identity))
        })?;
        self.primary.identity.lock().clone_from(&identity);
        Ok(Postgres {
            driver,
            client,
            identity,
            primary: self.primary.clone(),
            statements: HashMap::new(),
            queued: Vec::new(),
            patience: PATIENCE,
            is_spoiled: false,
        })
    }
}

pub struct Postgres {
    driver: &'static Runtime,
    client: Client,
    identity: String,
    primary: Arc<Primary>,
    statements: HashMap<String, Statement>,
    /// Sent together, so that a batch costs one round trip.
    queued: Vec<(Statement, Vec<Cell>)>,
    patience: Duration,
    is_spoiled: bool,
}

impl Postgres {
    fn wait<T>(&mut self, work: impl AsyncFnOnce(&Client) -> Result<T, tokio_postgres::Error>) -> Result<T> {
        let outcome = self.driver.block_on(async { tokio::time::timeout(self.patience, work(&self.client)).await });
        self.is_spoiled |= outcome.is_err();
        outcome.map_err(unavailable)?.map_err(|error| unavailable(anyhow::Error::from(error)))
    }

    fn require_primary(&mut self) -> Result<()> {
        // Read first, or a change that another thread has just seen would look lost.
        let seen = self.primary.seen.lock().clone();
        let sql =
            "SELECT current_setting('transaction_read_only'), (SELECT value FROM meta WHERE name = 'last_change')";
        let mut row = self.query(sql, &[])?.pop().ok_or_else(|| unavailable("PostgreSQL gives no answer"))?;
        if row.text()? != "off" {
            return Err(unavailable("the server is no longer the primary"));
        }
        // A damaged value counts as the oldest, so the chain itself is asked.
        let newest: Link = row.json().unwrap_or_default();
        let is_in_doubt = seen.is_missed || seen.server != self.identity || newest.seq < seen.change.seq;
        if is_in_doubt && seen.change.seq > 0 && newest != seen.change && !self.has_record(seen.change)? {
            self.primary.seen.lock().is_missed = true;
            return Err(unavailable(format!(
                "the database has lost changes that this node has seen, up to audit record {}, as after a failover \
                 to a standby that lagged; restart the node, and make them again",
                seen.change.seq
            )));
        }
        self.note(newest);
        Ok(())
    }

    fn has_record(&mut self, Link { seq, hash }: Link) -> Result<bool> {
        Ok(!self.query("SELECT seq FROM audit WHERE seq = $1 AND hash = $2", params![seq, &hash.0[..]])?.is_empty())
    }

    fn note(&self, change: Link) {
        let mut seen = self.primary.seen.lock();
        if change.seq > seen.change.seq || (change == seen.change && seen.server != self.identity) {
            *seen = Seen { change, server: self.identity.clone(), is_missed: false };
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
        let owned = |param: &Param| match *param {
            Param::Null => Cell::Null,
            Param::Int(number) => Cell::Int(number),
            Param::Text(text) => Cell::Text(text.into()),
            Param::Bytes(bytes) => Cell::Bytes(bytes.into()),
        };
        let statement = self.prepare(sql)?;
        self.queued.push((statement, params.iter().map(owned).collect()));
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        let queued = std::mem::take(&mut self.queued);
        if queued.is_empty() {
            return Ok(());
        }
        // Each is sent when it is first polled, and this polls them in order.
        self.wait(async |client| {
            let send = |(statement, cells): &'_ (Statement, Vec<Cell>)| {
                let (statement, cells) = (statement.clone(), cells.clone());
                async move { client.execute_raw(&statement, cells.iter().map(Param::from).collect::<Vec<_>>()).await }
            };
            futures_util::future::try_join_all(queued.iter().map(send)).await.map(drop)
        })
    }

    fn query(&mut self, sql: &str, params: &[Param]) -> Result<Vec<Row>> {
        self.flush()?;
        let statement = self.prepare(sql)?;
        let params: Vec<_> = params.iter().map(|param| param as &(dyn ToSql + Sync)).collect();
        self.wait(async |client| {
            let cell = |row: &tokio_postgres::Row, column: usize| match *row.columns()[column].type_() {
                Type::INT8 => row.try_get::<_, Option<_>>(column).map(|value| value.map_or(Cell::Null, Cell::Int)),
                Type::BYTEA => row.try_get::<_, Option<_>>(column).map(|value| value.map_or(Cell::Null, Cell::Bytes)),
                _ => row.try_get::<_, Option<_>>(column).map(|value| value.map_or(Cell::Null, Cell::Text)),
            };
            let cells = |row: &tokio_postgres::Row| {
                (0..row.len()).map(|column| cell(row, column)).collect::<Result<Vec<_>, _>>()
            };
            client.query(&statement, &params).await?.iter().map(|row| Ok(Row(cells(row)?.into_iter()))).collect()
        })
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
        self.note(change);
        Ok(())
    }

    fn is_used_by_older_kennel(&mut self) -> Result<bool> {
        let sql = "SELECT application_name FROM pg_stat_activity
            WHERE datname = current_database() AND application_name = 'kennel'";
        Ok(!self.query(sql, &[])?.is_empty())
    }

    fn confirm_current(&mut self) -> Result<()> {
        self.patience = CONFIRMATION_PATIENCE;
        let confirmed = self.require_primary();
        self.patience = PATIENCE;
        self.is_spoiled |= confirmed.is_err();
        confirmed
    }

    fn is_broken(&self) -> bool {
        self.is_spoiled || self.client.is_closed() || self.identity != *self.primary.identity.lock()
    }
}
