//! What is kept for each generation of an issuer's keys.

use std::collections::HashMap;

use super::{
    Db,
    certificates::{CrlState, Issued},
    sql::{Row, params},
};
use crate::{
    base::{digest::Digest, error::Result, time::Time},
    model::issuer::GenerationId,
};

const REVOCATIONS: &str = "revocations";

/// How the tables name a generation. The original one has no name, as it had none before there were others.
pub fn stored_name(id: &GenerationId) -> String {
    if id.is_original() { String::new() } else { id.to_string() }
}

pub(super) fn read_generation(row: &mut Row) -> Result<GenerationId> {
    let name = row.text()?;
    if name.is_empty() {
        return Ok(GenerationId::original());
    }
    name.parse().map_err(|_| super::sql::damaged("a generation's id"))
}

/// The setting that counts how many times the status of one of a generation's certificates has changed.
pub(super) fn revocation_counter(id: &GenerationId) -> String {
    if id.is_original() { REVOCATIONS.into() } else { format!("{REVOCATIONS}/{id}") }
}

/// Where every generation's CRL stands.
pub struct CrlOverview {
    states: HashMap<String, CrlState>,
    counters: HashMap<String, i64>,
}

impl CrlOverview {
    pub fn state(&self, id: &GenerationId) -> Option<CrlState> {
        self.states.get(&stored_name(id)).copied()
    }

    pub fn revocation_count(&self, id: &GenerationId) -> i64 {
        self.counters.get(&revocation_counter(id)).copied().unwrap_or(0)
    }
}

/// The certificates from profiles that a generation has signed, and that have not expired. Revoked ones count.
pub struct Unexpired {
    pub count: i64,
    pub last_ends_at: Option<Time>,
}

impl Db<'_> {
    pub fn revocation_count(&mut self, id: &GenerationId) -> Result<i64> {
        Ok(self.setting(&revocation_counter(id))?.unwrap_or(0))
    }

    pub fn crl_overview(&mut self) -> Result<CrlOverview> {
        let states = self.all("SELECT issuer, version, revocations, this_update FROM crls", params![], |row| {
            Ok((row.text()?, CrlState::read(row)?))
        })?;
        let counters = self.all("SELECT name, value FROM meta WHERE name LIKE 'revocations%'", params![], |row| {
            Ok((row.text()?, row.parsed()?))
        })?;
        Ok(CrlOverview { states: states.into_iter().collect(), counters: counters.into_iter().collect() })
    }

    pub fn unexpired(&mut self, id: &GenerationId, now: Time) -> Result<Unexpired> {
        let sql = "SELECT count(*), coalesce(max(not_after), 0) FROM certificates
            WHERE issuer = $1 AND not_after >= $2 AND profile <> ''";
        let found = self.one(sql, params![&stored_name(id), now], |row| Ok((row.int()?, row.time()?)))?;
        let (count, last) = found.unwrap_or((0, Time(0)));
        Ok(Unexpired { count, last_ends_at: (count > 0).then_some(last) })
    }

    pub fn count_for_key(&mut self, key: Digest) -> Result<usize> {
        let count =
            self.one("SELECT count(*) FROM certificates WHERE key_digest = $1", params![&key.0[..]], Row::int)?;
        Ok(count.unwrap_or(0) as usize)
    }

    pub fn certificates_for_key(&mut self, key: Digest) -> Result<Vec<Issued>> {
        self.all("SELECT * FROM certificates WHERE key_digest = $1", params![&key.0[..]], Issued::read_with_seq)
    }
}
