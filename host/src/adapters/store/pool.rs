//! The way to the database, and the pool of connections that read from it.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;

use super::{
    Db,
    error::{DatabaseError, StoreError},
    postgres,
    sql::Connection,
    sqlite::{DatabaseFile, Sqlite},
};
use crate::base::{background::blocking, error::Result, gate::Gate};

/// How many searches run at once, and how many lookups.
const READERS: usize = 6;
const LONGEST_WAIT: Duration = Duration::from_secs(10);

pub(super) enum Backend {
    Sqlite(DatabaseFile),
    Postgres(Box<postgres::Server>),
}

impl Backend {
    pub fn connect(&self) -> Result<Box<dyn Connection>, DatabaseError> {
        Ok(match self {
            Self::Sqlite(file) => Box::new(Sqlite::open(file)?),
            Self::Postgres(server) => Box::new(server.connect()?),
        })
    }
}

pub(super) struct Pool {
    pub backend: Backend,
    idle: Mutex<Vec<Box<dyn Connection>>>,
    /// Long searches queue apart from lookups, so that they cannot hold up a login or an OCSP answer.
    pub searches: Gate,
    pub lookups: Gate,
}

impl Pool {
    pub fn new(backend: Backend) -> Self {
        Self { backend, idle: Mutex::default(), searches: Gate::new(READERS), lookups: Gate::new(READERS) }
    }

    /// A new connection, to a database that has every acknowledged change.
    pub fn connect(&self) -> Result<Box<dyn Connection>> {
        let mut connection = self.backend.connect()?;
        connection.confirm_current()?;
        Ok(connection)
    }

    fn take_idle(&self) -> Option<Box<dyn Connection>> {
        loop {
            let mut connection = self.idle.lock().pop()?;
            if connection.is_broken() {
                continue;
            }
            if connection.confirm_current().is_err() {
                // The others lead to the same server.
                self.idle.lock().clear();
                return None;
            }
            return Some(connection);
        }
    }

    pub fn read_here<T>(&self, work: impl FnOnce(&mut Db) -> Result<T>) -> Result<T> {
        let mut connection = match self.take_idle() {
            Some(connection) => connection,
            None => self.connect()?,
        };
        let output = work(&mut Db(&mut *connection));
        self.idle.lock().push(connection);
        output
    }

    pub async fn read_on_thread<T: Send + 'static>(
        self: &Arc<Self>,
        gate: &Gate,
        work: impl FnOnce(&mut Db) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let permit = gate.enter(LONGEST_WAIT).await.ok_or(StoreError::Overloaded)?;
        let pool = self.clone();
        blocking(move || {
            // The thread holds the permit, as it goes on even if the request is dropped.
            let _permit = permit;
            pool.read_here(work)
        })
        .await?
    }
}
