//! What happens to certificates, in order. A reader keeps its place, and so misses nothing however long it is away.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use super::{
    Db, Tx,
    audit::AuditRecord,
    certificates::Issued,
    sql::{Row, params},
};
use crate::{
    base::{error::Result, time::Time},
    model::serial::Serial,
};

/// How many audit records one query looks through, and how many it gives at most.
const SPAN: i64 = 20_000;
const BATCH: usize = 100;
const DAY: i64 = 86_400;

pub struct Happenings {
    pub records: Vec<AuditRecord>,
    /// The last audit record that has been looked at.
    pub through: i64,
}

/// A place among the certificates, in the order of their expiry.
#[derive(Clone, Copy)]
pub struct ExpiryPlace {
    pub not_after: Time,
    pub seq: i64,
}

impl fmt::Display for ExpiryPlace {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} {}", self.not_after.0, self.seq)
    }
}

impl FromStr for ExpiryPlace {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (not_after, seq) = text.split_once(' ').unwrap_or_default();
        Ok(Self { not_after: Time(not_after.parse()?), seq: seq.parse()? })
    }
}

#[derive(Serialize, Deserialize, utoipa::ToSchema)]
pub struct IssuedOnDay {
    /// Its start, in UTC.
    pub day: Time,
    pub count: i64,
}

/// How the name of a setting starts that holds a place in the audit log, and how that goes on for a published profile.
pub const PLACE_PREFIX: &str = "delivered:";
pub const PROFILE_PREFIX: &str = "profile:";

impl Tx<'_> {
    /// Has each valid certificate published again.
    pub fn restart_publishing(&mut self) -> Result<()> {
        self.change(
            "UPDATE meta SET value = '0' WHERE name LIKE $1",
            params![&format!("{PLACE_PREFIX}{PROFILE_PREFIX}%")],
        )
    }
}

impl Db<'_> {
    /// The next few issuances, revocations, releases and findings of drift.
    pub fn happenings_after(&mut self, seq: i64) -> Result<Happenings> {
        let end = self.audit_head()?.seq.min(seq + SPAN);
        let sql = "SELECT * FROM audit WHERE seq > $1 AND seq <= $2 AND ((outcome = 'success'
            AND event IN ('issue', 'revoke', 'release', 'drift')) OR event = 'drift-stop') ORDER BY seq LIMIT $3";
        let records = self.all(sql, params![seq, end, BATCH as i64], AuditRecord::read_with_seq)?;
        Ok(Happenings { through: records.get(BATCH - 1).map_or(end, |last| last.seq), records })
    }

    /// The next few that expire before `end`, each with its place.
    pub fn expiring_after(&mut self, place: ExpiryPlace, end: Time) -> Result<Vec<(ExpiryPlace, Issued)>> {
        let sql = "SELECT * FROM certificates WHERE (not_after, seq) > ($1, $2) AND not_after < $3
            ORDER BY not_after, seq LIMIT $4";
        self.all(sql, params![place.not_after, place.seq, end, BATCH as i64], |row| {
            let seq = row.int()?;
            let issued = Issued::read(row)?;
            Ok((ExpiryPlace { not_after: issued.not_after, seq }, issued))
        })
    }

    /// The first few certificates that renew this one.
    pub fn renewals_of(&mut self, serial: &Serial) -> Result<Vec<Serial>> {
        let sql = "SELECT serial FROM certificates WHERE renewed_from = $1 ORDER BY seq LIMIT $2";
        self.all(sql, params![serial.bytes(), BATCH as i64], |row| Ok(Serial::new(&row.bytes()?)))
    }

    /// The record with the number `issued`, and the newest few since. Oldest first.
    pub fn history_of(&mut self, serial: &Serial, issued: i64) -> Result<Vec<AuditRecord>> {
        let sql = "SELECT * FROM audit WHERE event IN ('revoke', 'release', 'drift') AND target = $1
            ORDER BY seq DESC LIMIT $2";
        let mut records = self.all(sql, params![&serial.to_string(), BATCH as i64], AuditRecord::read_with_seq)?;
        records.extend(self.one("SELECT * FROM audit WHERE seq = $1", params![issued], AuditRecord::read_with_seq)?);
        records.reverse();
        Ok(records)
    }

    /// Over the newest `most` certificates. A day with none is left out.
    pub fn issued_by_day(&mut self, since: Time, most: i64) -> Result<Vec<IssuedOnDay>> {
        let sql = "SELECT issued_at / 86400, count(*)
            FROM (SELECT issued_at FROM certificates ORDER BY seq DESC LIMIT $1) AS newest
            WHERE issued_at >= $2 GROUP BY 1 ORDER BY 1";
        self.all(sql, params![most, since], |row: &mut Row| {
            Ok(IssuedOnDay { day: Time(row.int()? * DAY), count: row.int()? })
        })
    }
}
