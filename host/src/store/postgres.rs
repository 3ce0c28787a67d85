//! PostgreSQL, for clusters.

use std::{collections::HashMap, error::Error as StdError, path::Path, sync::LazyLock, time::Duration};

use anyhow::{Context, bail};
use tokio::runtime::Runtime;
use tokio_postgres::{
    Client, Statement,
    config::{Host, SslMode},
    types::{IsNull, ToSql, Type, private::BytesMut, to_sql_checked},
};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{
    StoreSettings,
    sql::{Cell, Connection, Param, Row, unavailable},
};
use crate::{error::Result, secret::Secret, tls};

const PATIENCE: Duration = Duration::from_secs(60);
/// "kennel" in ASCII.
const WRITERS_LOCK: i64 = 0x6b65_6e6e_656c;

/// Drives the sockets, so that the store's threads can simply wait.
static DRIVER: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    tokio::runtime::Builder::new_multi_thread().worker_threads(1).thread_name("postgres").enable_all().build()
});

pub struct Server {
    config: tokio_postgres::Config,
    tls: MakeRustlsConnect,
}

impl Server {
    pub fn new(url: &str, settings: &StoreSettings, folder: &Path) -> anyhow::Result<Self> {
        let mut config: tokio_postgres::Config = url.parse().context("`store.url` is not a PostgreSQL URL")?;
        if config.get_password().is_some() {
            bail!("`store.url` holds a password; put it in `store.password_file`");
        }
        if let Some(file) = &settings.password_file {
            config.password(Secret::read(&folder.join(file))?.expose());
        }
        let is_remote =
            config.get_hosts().iter().any(|host| matches!(host, Host::Tcp(name) if !tls::is_loopback(name)))
                || config.get_hostaddrs().iter().any(|address| !address.is_loopback());
        if settings.ca_file.is_some() || (is_remote && !settings.allow_clear_text) {
            config.ssl_mode(SslMode::Require);
        } else if config.get_ssl_mode() != SslMode::Require {
            config.ssl_mode(SslMode::Disable);
        }
        config
            .application_name("kennel")
            .connect_timeout(Duration::from_secs(3))
            .tcp_user_timeout(Duration::from_secs(10));
        config.keepalives_idle(Duration::from_secs(5)).keepalives_interval(Duration::from_secs(2));
        config.target_session_attrs(tokio_postgres::config::TargetSessionAttrs::ReadWrite);
        let ca_file = settings.ca_file.as_ref().map(|file| folder.join(file));
        Ok(Self { config, tls: MakeRustlsConnect::new(tls::client_config(ca_file.as_deref())?) })
    }

    pub fn connect(&self) -> anyhow::Result<Postgres> {
        let driver = DRIVER.as_ref().map_err(|error| anyhow::anyhow!("{error}"))?;
        let client = driver.block_on(async {
            let connecting = tokio::time::timeout(Duration::from_secs(10), self.config.connect(self.tls.clone()));
            let (client, connection) = connecting.await.context("PostgreSQL does not answer")??;
            tokio::spawn(connection);
            // A node that freezes must not keep the writers' lock, and no commit may be lazy.
            let settings = "SET idle_in_transaction_session_timeout = '10s'; SET client_min_messages = warning;
                SET default_transaction_isolation = 'read committed';
                SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";
            client.batch_execute(settings).await?;
            anyhow::Ok(client)
        })?;
        Ok(Postgres { driver, client, statements: HashMap::new(), queued: Vec::new(), timed_out: false })
    }
}

pub struct Postgres {
    driver: &'static Runtime,
    client: Client,
    statements: HashMap<String, Statement>,
    /// Sent together, so that a batch costs one round trip.
    queued: Vec<(Statement, Vec<Cell>)>,
    timed_out: bool,
}

impl Postgres {
    fn wait<T>(&mut self, work: impl AsyncFnOnce(&Client) -> Result<T, tokio_postgres::Error>) -> Result<T> {
        let outcome = self.driver.block_on(async { tokio::time::timeout(PATIENCE, work(&self.client)).await });
        self.timed_out |= outcome.is_err();
        outcome.map_err(unavailable)?.map_err(|error| unavailable(anyhow::Error::from(error)))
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

    fn is_broken(&self) -> bool {
        self.timed_out || self.client.is_closed()
    }
}
