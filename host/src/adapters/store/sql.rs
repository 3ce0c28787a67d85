//! The little that the store asks of a database. Statements number their parameters `$1`, `$2`.

use std::str::FromStr;

use serde::de::DeserializeOwned;

use super::{error::StoreError, link::Link};
use crate::base::{
    digest::Digest,
    error::{Error, Result},
    time::Time,
};

#[derive(Clone, Copy, Debug)]
pub enum Param<'a> {
    Null,
    Int(i64),
    Text(&'a str),
    Bytes(&'a [u8]),
}

#[derive(Clone, Debug, Default)]
pub enum Cell {
    #[default]
    Null,
    Int(i64),
    Text(String),
    Bytes(Vec<u8>),
}

pub trait Connection: Send {
    /// Statements with no parameters, separated by semicolons.
    fn script(&mut self, sql: &str) -> Result<()>;
    /// Its failure may show only at the next query or [`flush`](Self::flush).
    fn change(&mut self, sql: &str, params: &[Param]) -> Result<()>;
    fn query(&mut self, sql: &str, params: &[Param]) -> Result<Vec<Row>>;
    /// Starts a transaction that excludes every other writer, on any node.
    fn begin_writing(&mut self) -> Result<()>;
    /// Starts a transaction that sees one moment.
    fn begin_snapshot(&mut self) -> Result<()>;
    /// Fills in `{id}` and `{bytes}` in a schema.
    fn with_types(&self, schema: &str) -> String;

    fn has_schema(&mut self) -> Result<bool>;

    /// The database's encoding, if it cannot hold every character.
    fn narrow_encoding(&mut self) -> Result<Option<String>> {
        Ok(None)
    }

    /// Only a server can tell. An embedded database is guarded by its folder's lock.
    fn is_used_by_older_kennel(&mut self) -> Result<bool> {
        Ok(false)
    }

    /// Fails unless what is read here now includes all that any node has acknowledged.
    fn confirm_current(&mut self) -> Result<()> {
        Ok(())
    }

    /// Commits a write transaction. `change` is the newest of its audit records that stands for a change.
    fn commit(&mut self, _change: Option<Link>) -> Result<()> {
        self.script("COMMIT")
    }

    fn flush(&mut self) -> Result<()> {
        Ok(())
    }

    fn is_broken(&self) -> bool {
        false
    }
}

macro_rules! params {
    ($($value:expr),* $(,)?) => { &[$($crate::adapters::store::sql::Param::from($value)),*] };
}
pub(super) use params;

macro_rules! param_from {
    ($($kind:ty => |$value:ident| $param:expr;)+) => {$(
        impl<'a> From<$kind> for Param<'a> {
            fn from($value: $kind) -> Self {
                $param
            }
        }
    )+};
}

param_from! {
    i64 => |number| Self::Int(number);
    Time => |time| Self::Int(time.0);
    &'a str => |text| Self::Text(text);
    &'a String => |text| Self::Text(text);
    &'a [u8] => |bytes| Self::Bytes(bytes);
    &'a Cell => |cell| match cell {
        Cell::Null => Self::Null,
        Cell::Int(number) => Self::Int(*number),
        Cell::Text(text) => Self::Text(text),
        Cell::Bytes(bytes) => Self::Bytes(bytes),
    };
}

impl<'a, T: Into<Param<'a>>> From<Option<T>> for Param<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

impl From<Param<'_>> for Cell {
    fn from(param: Param) -> Self {
        match param {
            Param::Null => Self::Null,
            Param::Int(number) => Self::Int(number),
            Param::Text(text) => Self::Text(text.into()),
            Param::Bytes(bytes) => Self::Bytes(bytes.into()),
        }
    }
}

/// Each method takes the next column.
pub struct Row(pub std::vec::IntoIter<Cell>);

impl Row {
    pub fn optional_int(&mut self) -> Result<Option<i64>> {
        match self.0.next() {
            Some(Cell::Int(number)) => Ok(Some(number)),
            Some(Cell::Null) => Ok(None),
            _ => Err(damaged("a number")),
        }
    }

    pub fn int(&mut self) -> Result<i64> {
        self.optional_int()?.ok_or_else(|| damaged("a number"))
    }

    pub fn time(&mut self) -> Result<Time> {
        self.int().map(Time)
    }

    /// For a column in which any value at all means something, even one that is damaged.
    pub fn cell(&mut self) -> Cell {
        self.0.next().unwrap_or_default()
    }

    pub fn optional_text(&mut self) -> Result<Option<String>> {
        match self.0.next() {
            Some(Cell::Text(text)) => Ok(Some(text)),
            Some(Cell::Null) => Ok(None),
            _ => Err(damaged("text")),
        }
    }

    pub fn text(&mut self) -> Result<String> {
        self.optional_text()?.ok_or_else(|| damaged("text"))
    }

    pub fn optional_bytes(&mut self) -> Result<Option<Vec<u8>>> {
        match self.0.next() {
            Some(Cell::Bytes(bytes)) => Ok(Some(bytes)),
            Some(Cell::Null) => Ok(None),
            _ => Err(damaged("bytes")),
        }
    }

    pub fn bytes(&mut self) -> Result<Vec<u8>> {
        self.optional_bytes()?.ok_or_else(|| damaged("bytes"))
    }

    pub fn digest(&mut self) -> Result<Digest> {
        self.bytes()?.try_into().map(Digest).map_err(|_| damaged("a digest"))
    }

    pub fn parsed<T: FromStr>(&mut self) -> Result<T> {
        self.text()?.parse().map_err(|_| damaged(std::any::type_name::<T>()))
    }

    pub fn json<T: DeserializeOwned>(&mut self) -> Result<T> {
        serde_json::from_str(&self.text()?).map_err(|error| StoreError::DamagedRecord(error).into())
    }
}

pub(super) fn damaged(wanted: &'static str) -> Error {
    StoreError::DamagedColumn { wanted }.into()
}

pub fn json(value: &impl serde::Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(Error::internal)
}

/// Builds a `WHERE` clause from the conditions that have a value.
#[derive(Default)]
pub struct Conditions<'a> {
    clauses: Vec<String>,
    pub params: Vec<Param<'a>>,
}

impl<'a> Conditions<'a> {
    /// `clause` has one `?`.
    pub fn add(&mut self, clause: &str, value: Option<impl Into<Param<'a>>>) {
        if let Some(value) = value {
            self.params.push(value.into());
            self.clauses.push(clause.replace('?', &format!("${}", self.params.len())));
        }
    }

    /// `clause` has a `?` for each value.
    pub fn add_all(&mut self, clause: &str, values: &[Param<'a>]) {
        let mut clause = clause.to_owned();
        for value in values {
            self.params.push(*value);
            clause = clause.replacen('?', &format!("${}", self.params.len()), 1);
        }
        self.clauses.push(clause);
    }

    pub fn require(&mut self, clause: &str) {
        self.clauses.push(clause.into());
    }

    pub fn sql(&self) -> String {
        if self.clauses.is_empty() { String::new() } else { format!("WHERE {}", self.clauses.join(" AND ")) }
    }
}
