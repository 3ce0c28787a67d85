//! Small things that are kept whole, as JSON, and found by id, status or owner.

use serde::{Serialize, de::DeserializeOwned};

use super::{
    Db, Page, Paging, Tx,
    sql::{Conditions, Row, json, params},
};
use crate::error::{Code, Result};

pub trait Record: Serialize + DeserializeOwned {
    /// Stored with each, and shown in "there is no …".
    const KIND: &'static str;

    fn id(&self) -> String;

    fn status(&self) -> &str {
        ""
    }

    fn owner(&self) -> &str {
        ""
    }
}

fn path<R: Record>(id: &str) -> String {
    format!("{}/{id}", R::KIND)
}

impl Db<'_> {
    pub fn find<R: Record>(&mut self, id: &str) -> Result<Option<R>> {
        self.one("SELECT body FROM records WHERE path = $1", params![&path::<R>(id)], Row::json)
    }

    pub fn get<R: Record>(&mut self, id: &str) -> Result<R> {
        self.find(id)?.ok_or_else(|| Code::NotFound.because(format!("there is no {} {id:.100}", R::KIND)))
    }

    pub fn list<R: Record>(&mut self, status: Option<&str>, owner: Option<&str>, paging: Paging) -> Result<Page<R>> {
        let mut conditions = Conditions::default();
        conditions.add("kind = ?", Some(R::KIND));
        conditions.add("status = ?", status);
        conditions.add("owner = ?", owner);
        self.page("SELECT seq, body FROM records", conditions, paging, |_, row| row.json())
    }

    /// Oldest first.
    pub fn every<R: Record>(&mut self) -> Result<Vec<R>> {
        self.all("SELECT body FROM records WHERE kind = $1 ORDER BY seq", params![R::KIND], Row::json)
    }
}

impl Tx<'_> {
    /// `seq` is the audit record of this change. Lists keep the order of each record's first.
    pub fn put<R: Record>(&mut self, seq: i64, record: &R) -> Result<()> {
        self.change(
            "INSERT INTO records VALUES ($1, $2, $3, $4, $5, $6)
             ON CONFLICT (path) DO UPDATE SET status = excluded.status, body = excluded.body",
            params![&path::<R>(&record.id()), R::KIND, seq, record.status(), record.owner(), &json(record)?],
        )
    }

    pub fn remove<R: Record>(&mut self, id: &str) -> Result<()> {
        self.change("DELETE FROM records WHERE path = $1", params![&path::<R>(id)])
    }
}
