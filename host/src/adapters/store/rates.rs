//! Counters for rate limits that hold across nodes and restarts.

use super::{
    Db, Tx,
    sql::{Row, params},
};
use crate::base::{
    error::Result,
    time::{CLOCK_SKEW, Period, Time},
};

/// A window starts with the first thing that is counted in it.
pub struct RateWindow {
    pub used: i64,
    pub ends: Time,
}

impl RateWindow {
    fn read(row: &mut Row) -> Result<Self> {
        Ok(Self { used: row.int()?, ends: row.time()? })
    }
}

impl Db<'_> {
    /// One that would last longer than `length` was started while the clock was fast, and does not count.
    pub fn rate_window(&mut self, name: &str, length: Period) -> Result<RateWindow> {
        let now = Time::now();
        let sql = "SELECT used, ends FROM rates WHERE name = $1 AND ends > $2 AND ends <= $3";
        let open = self.one(sql, params![name, now, now + length + CLOCK_SKEW], RateWindow::read)?;
        Ok(open.unwrap_or(RateWindow { used: 0, ends: now + length }))
    }
}

impl Tx<'_> {
    pub fn set_rate_window(&mut self, name: &str, window: &RateWindow) -> Result<()> {
        self.change(
            "INSERT INTO rates VALUES ($1, $2, $3)
             ON CONFLICT (name) DO UPDATE SET ends = excluded.ends, used = excluded.used",
            params![name, window.ends, window.used],
        )
    }

    pub fn forget_rate_windows(&mut self, ended_by: Time) -> Result<()> {
        self.change("DELETE FROM rates WHERE ends <= $1", params![ended_by])
    }
}
