//! ACME's orders. Their accounts are records.

use serde::{Serialize, de::DeserializeOwned};

use super::{
    Db, Page, Paging, Tx, readable,
    sql::{Conditions, Row, json, params},
};
use crate::{
    base::{error::Result, time::Time},
    model::serial::Serial,
};

/// An order is kept whole, as JSON. These are what it is found by.
pub trait StoredOrder: Serialize + DeserializeOwned {
    fn id(&self) -> &str;
    fn account(&self) -> &str;
    fn serial(&self) -> Option<&Serial>;
    /// When to ask whether it is still needed.
    fn review_at(&self) -> Time;
}

impl Db<'_> {
    pub fn order<O: StoredOrder>(&mut self, id: &str) -> Result<Option<O>> {
        self.one("SELECT body FROM acme_orders WHERE id = $1", params![id], Row::json)
    }

    pub fn orders_of<O: StoredOrder>(&mut self, account: &str, paging: Paging) -> Result<Page<O>> {
        let mut conditions = Conditions::default();
        conditions.add("account = ?", Some(account));
        self.page("SELECT seq, body FROM acme_orders", conditions, paging, |_, row| row.json())
    }

    /// Those that have no certificate, without any that are damaged.
    pub fn unissued_orders_of<O: StoredOrder>(&mut self, account: &str) -> Result<Vec<O>> {
        let sql = "SELECT seq, body FROM acme_orders WHERE account = $1 AND serial IS NULL";
        let rows = self.all(sql, params![account], |row| Ok(readable(row.int()?, row.json())))?;
        Ok(rows.into_iter().flatten().collect())
    }

    pub fn account_that_ordered(&mut self, serial: &Serial) -> Result<Option<String>> {
        self.one("SELECT account FROM acme_orders WHERE serial = $1", params![serial.bytes()], Row::text)
    }

    /// Up to 500, each with its id. One that is damaged is `None`.
    pub fn orders_to_review<O: StoredOrder>(&mut self, now: Time) -> Result<Vec<(String, Option<O>)>> {
        let sql = "SELECT seq, id, body FROM acme_orders WHERE review_at <= $1 LIMIT 500";
        self.all(sql, params![now], |row| {
            let seq = row.int()?;
            Ok((row.text()?, readable(seq, row.json())))
        })
    }
}

impl Tx<'_> {
    /// `seq` is the audit record of its making.
    pub fn add_order(&mut self, seq: i64, order: &impl StoredOrder) -> Result<()> {
        self.change(
            "INSERT INTO acme_orders VALUES ($1, $2, $3, NULL, $4, $5)",
            params![seq, order.id(), order.account(), order.review_at(), &json(order)?],
        )
    }

    pub fn replace_order(&mut self, order: &impl StoredOrder) -> Result<()> {
        self.change(
            "UPDATE acme_orders SET serial = $1, review_at = $2, body = $3 WHERE id = $4",
            params![order.serial().map(Serial::bytes), order.review_at(), &json(order)?, order.id()],
        )
    }

    pub fn remove_order(&mut self, id: &str) -> Result<()> {
        self.change("DELETE FROM acme_orders WHERE id = $1", params![id])
    }
}
