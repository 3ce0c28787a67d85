//! The embedded database.

use std::{
    fs::OpenOptions,
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
    time::Duration,
};

use rusqlite::{
    ToSql, params_from_iter,
    types::{Assign, ValueRef},
};

use super::{
    error::DatabaseError,
    sql::{Cell, Connection, Param, Row},
};
use crate::base::{error::Result, files};

pub struct Sqlite {
    connection: rusqlite::Connection,
    file: DatabaseFile,
}

/// One file, and the path that led to it. If it is deleted or replaced, SQLite goes on writing where no one will read.
#[derive(Clone)]
pub struct DatabaseFile {
    path: PathBuf,
    device_and_inode: (u64, u64),
}

impl DatabaseFile {
    pub fn at(path: &Path) -> Result<Self, DatabaseError> {
        let metadata = path.metadata()?;
        Ok(Self { path: path.into(), device_and_inode: (metadata.dev(), metadata.ino()) })
    }

    fn require_in_place(&self) -> Result<(), DatabaseError> {
        match self.path.metadata() {
            Ok(metadata) if (metadata.dev(), metadata.ino()) == self.device_and_inode => Ok(()),
            _ => Err(DatabaseError::FileReplaced(self.path.clone())),
        }
    }
}

impl Sqlite {
    /// Makes the file empty, and private. SQLite gives its journals the same mode.
    pub fn create(path: &Path) -> Result<(), DatabaseError> {
        files::create_private_folder(files::parent(path))?;
        OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?;
        Ok(())
    }

    pub fn open(file: &DatabaseFile) -> Result<Self, DatabaseError> {
        file.require_in_place()?;
        let flags = rusqlite::OpenFlags::SQLITE_OPEN_READ_WRITE | rusqlite::OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = rusqlite::Connection::open_with_flags(&file.path, flags)?;
        connection.busy_timeout(Duration::from_secs(10))?;
        connection.set_prepared_statement_cache_capacity(64);
        // FULL syncs the log at each commit, which is what makes an acknowledgement true. Checkpoints
        // are rare, so that each page of the index of serial numbers is copied once for many changes.
        connection.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
             PRAGMA wal_autocheckpoint = 12000; PRAGMA journal_size_limit = 67108864",
        )?;
        Ok(Self { connection, file: file.clone() })
    }

    fn prepare(&self, sql: &str) -> rusqlite::Result<rusqlite::CachedStatement<'_>> {
        self.connection.prepare_cached(&sql.replace('$', "?"))
    }

    fn fetch(&self, sql: &str, params: &[Param]) -> rusqlite::Result<Vec<Row>> {
        let mut statement = self.prepare(sql)?;
        let width = statement.column_count();
        let mut found = statement.query(params_from_iter(params))?;

        let mut rows = Vec::new();
        while let Some(row) = found.next()? {
            let mut cells = Vec::with_capacity(width);
            for column in 0..width {
                cells.push(to_cell(row.get_ref(column)?));
            }
            rows.push(Row(cells.into_iter()));
        }
        Ok(rows)
    }
}

fn to_cell(value: ValueRef) -> Cell {
    match value {
        ValueRef::Integer(number) => Cell::Int(number),
        ValueRef::Text(text) => Cell::Text(String::from_utf8_lossy(text).into()),
        ValueRef::Blob(bytes) => Cell::Bytes(bytes.into()),
        // Kennel stores no fractions, so this is damage, which must not pass for an empty column.
        ValueRef::Real(number) => Cell::Text(number.to_string()),
        ValueRef::Null => Cell::Null,
    }
}

impl ToSql for Param<'_> {
    fn to_sql(&self, place: Assign) -> rusqlite::Result<()> {
        let value = match *self {
            Self::Null => ValueRef::Null,
            Self::Int(number) => ValueRef::Integer(number),
            Self::Text(text) => ValueRef::Text(text.as_bytes()),
            Self::Bytes(bytes) => ValueRef::Blob(bytes),
        };
        value.to_sql(place)
    }
}

impl Connection for Sqlite {
    fn script(&mut self, sql: &str) -> Result<()> {
        // After a full disk, SQLite has rolled back by itself.
        if sql == "ROLLBACK" && self.connection.is_autocommit() {
            return Ok(());
        }
        Ok(self.connection.execute_batch(sql).map_err(DatabaseError::Sqlite)?)
    }

    fn change(&mut self, sql: &str, params: &[Param]) -> Result<()> {
        let mut statement = self.prepare(sql).map_err(DatabaseError::Sqlite)?;
        statement.execute(params_from_iter(params)).map_err(DatabaseError::Sqlite)?;
        Ok(())
    }

    fn query(&mut self, sql: &str, params: &[Param]) -> Result<Vec<Row>> {
        Ok(self.fetch(sql, params).map_err(DatabaseError::Sqlite)?)
    }

    fn begin_writing(&mut self) -> Result<()> {
        self.script("BEGIN IMMEDIATE")
    }

    fn begin_snapshot(&mut self) -> Result<()> {
        self.script("BEGIN")
    }

    fn has_schema(&mut self) -> Result<bool> {
        Ok(!self.query("SELECT name FROM sqlite_master WHERE name = 'meta'", &[])?.is_empty())
    }

    fn confirm_current(&mut self) -> Result<()> {
        Ok(self.file.require_in_place()?)
    }

    fn with_types(&self, schema: &str) -> String {
        schema.replace("{id}", "INTEGER PRIMARY KEY").replace("{bytes}", "BLOB")
    }
}
