//! Small things that are kept whole, as JSON, and found by id, status or owner.

use serde::{Serialize, de::DeserializeOwned};

use super::{
    Db, Page, Paging, Tx,
    error::StoreError,
    readable,
    sql::{Conditions, Param, Row, json, params},
};
use crate::base::{error::Result, secret};

pub trait Record: Serialize + DeserializeOwned {
    /// Stored with each, and shown in "there is no …".
    const KIND: &'static str;

    fn id(&self) -> String;

    fn status(&self) -> &str {
        ""
    }

    fn owner(&self) -> String {
        String::new()
    }
}

/// A decimal number, as Dogtag's clients need, that cannot be guessed.
pub fn new_id() -> String {
    let random_bits = u64::from_be_bytes(secret::random()) >> 2;
    // With this bit set, each id has the same number of digits and fits a signed 64-bit number.
    (1 << 62 | random_bits).to_string()
}

fn path<R: Record>(id: &str) -> String {
    format!("{}/{id}", R::KIND)
}

impl Db<'_> {
    pub fn find<R: Record>(&mut self, id: &str) -> Result<Option<R>> {
        self.one("SELECT body FROM records WHERE path = $1", params![&path::<R>(id)], Row::json)
    }

    pub fn get<R: Record>(&mut self, id: &str) -> Result<R> {
        self.find(id)?.ok_or_else(|| StoreError::NoSuchRecord { kind: R::KIND, id: id.into() }.into())
    }

    /// With no `owners`, it lists everyone's.
    pub fn list<R: Record>(&mut self, status: Option<&str>, owners: &[String], paging: Paging) -> Result<Page<R>> {
        let mut conditions = Conditions::default();
        conditions.add("kind = ?", Some(R::KIND));
        conditions.add("status = ?", status);
        if !owners.is_empty() {
            let owners: Vec<_> = owners.iter().map(Param::from).collect();
            conditions.add_all(&format!("owner IN ({})", vec!["?"; owners.len()].join(", ")), &owners);
        }
        self.page("SELECT seq, body FROM records", conditions, paging, |_, row| row.json())
    }

    /// How many have this status, and an owner that starts with `prefix`, which has no `%` or `_`.
    pub fn count_with_owner_prefix<R: Record>(&mut self, status: &str, prefix: &str) -> Result<i64> {
        let sql = "SELECT count(*) FROM records WHERE kind = $1 AND status = $2 AND owner LIKE $3";
        Ok(self.one(sql, params![R::KIND, status, &format!("{prefix}%")], Row::int)?.unwrap_or(0))
    }

    /// Oldest first, and without those that are damaged.
    pub fn every<R: Record>(&mut self) -> Result<Vec<R>> {
        let sql = "SELECT seq, body FROM records WHERE kind = $1 ORDER BY seq";
        let rows = self.all(sql, params![R::KIND], |row| Ok(readable(row.int()?, row.json())))?;
        Ok(rows.into_iter().flatten().collect())
    }

    /// The audit record with which a record was first stored.
    pub fn origin_of<R: Record>(&mut self, id: &str) -> Result<Option<i64>> {
        self.one("SELECT seq FROM records WHERE path = $1", params![&path::<R>(id)], Row::int)
    }
}

impl Tx<'_> {
    /// `seq` is the audit record of this change. Lists keep the order of each record's first.
    pub fn put<R: Record>(&mut self, seq: i64, record: &R) -> Result<()> {
        self.change(
            "INSERT INTO records VALUES ($1, $2, $3, $4, $5, $6)
             ON CONFLICT (path) DO UPDATE SET status = excluded.status, owner = excluded.owner, body = excluded.body",
            params![&path::<R>(&record.id()), R::KIND, seq, record.status(), &record.owner(), &json(record)?],
        )
    }

    /// Changes a record that exists, with no audit record of its own.
    pub fn replace<R: Record>(&mut self, record: &R) -> Result<()> {
        self.change(
            "UPDATE records SET status = $1, owner = $2, body = $3 WHERE path = $4",
            params![record.status(), &record.owner(), &json(record)?, &path::<R>(&record.id())],
        )
    }

    pub fn remove_all_of<R: Record>(&mut self, owner: &str) -> Result<()> {
        self.change("DELETE FROM records WHERE kind = $1 AND owner = $2", params![R::KIND, owner])
    }

    pub fn remove<R: Record>(&mut self, id: &str) -> Result<()> {
        self.change("DELETE FROM records WHERE path = $1", params![&path::<R>(id)])
    }
}
