//! The audit chain, and the inputs of decisions that are kept for replay.

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use utoipa::ToSchema;

use super::{
    Db, Link, Page, Paging, Store, Tx, readable,
    sql::{Conditions, Row, json, params},
};
use crate::{
    base::{
        base64,
        digest::Digest,
        error::Result,
        time::{CLOCK_SKEW, Time},
    },
    model::event::Event,
};

/// The events that change nothing in the store. Every other event that succeeds is a change.
const REPORTS: [&str; 10] =
    ["backup", "clock", "decision", "explain", "login", "replay", "review", "review-cancel", "start", "stop"];

/// One link of the audit chain. A field that does not apply is empty.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AuditRecord {
    pub seq: i64,
    pub at: Time,
    pub event: String,
    /// `success`, `denied` or `fault`.
    pub outcome: String,
    pub actor: String,
    pub address: String,
    pub target: String,
    pub revision: String,
    pub detail: String,
    /// Covers the other fields and the record before.
    pub hash: Digest,
}

fn chain_hash(previous: Digest, seq: i64, at: Time, fields: [&str; 7]) -> Digest {
    let fixed: [&[u8]; 3] = [&previous.0, &seq.to_be_bytes(), &at.0.to_be_bytes()];
    Digest::of_parts(fixed.into_iter().chain(fields.map(str::as_bytes)))
}

impl AuditRecord {
    /// Whether its hash is right for its own fields and the hash of the record before it.
    pub fn follows(&self, previous: Digest) -> bool {
        let Self { seq, at, event, outcome, actor, address, target, revision, detail, hash } = self;
        let fields = [event, outcome, actor, address, target, revision, detail].map(String::as_str);
        chain_hash(previous, *seq, *at, fields) == *hash
    }

    pub(super) fn read_with_seq(row: &mut Row) -> Result<Self> {
        Self::read(row.int()?, row)
    }

    fn read(seq: i64, row: &mut Row) -> Result<Self> {
        Ok(Self {
            seq,
            at: row.time()?,
            event: row.text()?,
            outcome: row.text()?,
            actor: row.text()?,
            address: row.text()?,
            target: row.text()?,
            revision: row.text()?,
            detail: row.text()?,
            hash: digest(row)?,
        })
    }
}

/// A hash of the wrong length reads as zeros, so that it shows as a break in the chain.
fn digest(row: &mut Row) -> Result<Digest> {
    Ok(Digest(row.bytes()?.try_into().unwrap_or_default()))
}

/// The signed hash of one record, and so of all before it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Checkpoint {
    pub format: u32,
    pub seq: i64,
    pub at: Time,
    pub hash: Digest,
    #[serde(with = "base64::as_text")]
    pub signature: Vec<u8>,
    /// Absent if the instance's own key has signed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub signer: Option<CheckpointKey>,
}

/// A key that signs nothing but checkpoints.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CheckpointKey {
    /// Its SubjectPublicKeyInfo.
    #[serde(with = "base64::as_text")]
    pub key: Vec<u8>,
    /// The signature by which one of the instance's own keys vouches for it.
    #[serde(with = "base64::as_text")]
    pub endorsement: Vec<u8>,
}

#[derive(Clone, Debug, Default, Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct AuditFilter {
    pub event: Option<String>,
    pub outcome: Option<String>,
    pub actor: Option<String>,
    pub target: Option<String>,
    /// Leaves out what changes nothing: decisions, trials, reviews and logins. Faults and failed logins stay.
    #[serde(default)]
    pub hide_reads: bool,
}

/// How the recent decisions under one revision came out.
#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Tally {
    pub revision: String,
    pub allowed: i64,
    pub denied: i64,
    pub faults: i64,
}

impl Db<'_> {
    /// The newest record.
    pub fn audit_head(&mut self) -> Result<Link> {
        let sql = "SELECT seq, hash FROM audit ORDER BY seq DESC LIMIT 1";
        let head = self.one(sql, &[], |row| Ok(Link { seq: row.int()?, hash: digest(row)? }))?;
        Ok(head.unwrap_or_default())
    }

    pub fn newest_audit_time(&mut self) -> Result<Option<Time>> {
        self.one("SELECT at FROM audit ORDER BY seq DESC LIMIT 1", &[], Row::time)
    }

    /// Whether the instance has ever answered a request or issued a certificate, as far as the database tells.
    pub fn has_served(&mut self) -> Result<bool> {
        let sql = "SELECT seq FROM audit WHERE event NOT IN ('user', 'set-pin', 'policy', 'migrate', 'backup',
            'restore', 'relink', 'domain-found', 'system-certificates', 'clock', 'audit-begin', 'import') LIMIT 1";
        Ok(self.one(sql, &[], Row::int)?.is_some()
            || self.one("SELECT seq FROM certificates LIMIT 1", &[], Row::int)?.is_some())
    }

    /// The next thousand, oldest first.
    pub fn audit_after(&mut self, seq: i64) -> Result<Vec<AuditRecord>> {
        let sql = "SELECT * FROM audit WHERE seq > $1 ORDER BY seq LIMIT 1000";
        self.all(sql, params![seq], AuditRecord::read_with_seq)
    }

    pub fn audit_page(&mut self, filter: &AuditFilter, paging: Paging) -> Result<Page<AuditRecord>> {
        let mut conditions = Conditions::default();
        conditions.add("event = ?", filter.event.as_ref());
        conditions.add("outcome = ?", filter.outcome.as_ref());
        conditions.add("lower(actor) = lower(?)", filter.actor.as_ref());
        conditions.add("target = ?", filter.target.as_ref());
        if filter.hide_reads {
            conditions.require("(outcome = 'fault' OR event NOT IN ('decision', 'explain', 'replay', 'review'))");
            conditions.require("(outcome <> 'success' OR event <> 'login')");
        }
        self.page("SELECT * FROM audit", conditions, paging, AuditRecord::read)
    }

    /// Over the last `span` records, newest revision first.
    pub fn tallies(&mut self, span: i64) -> Result<Vec<Tally>> {
        let sql =
            "SELECT revision, count(*) FILTER (WHERE outcome = 'success'), count(*) FILTER (WHERE outcome = 'denied'),
            count(*) FILTER (WHERE outcome = 'fault') FROM audit WHERE seq > $1 AND revision <> ''
            AND event IN ('decision', 'issue', 'request') GROUP BY revision ORDER BY max(seq) DESC LIMIT 20";
        let start = self.audit_head()?.seq - span;
        self.all(sql, params![start], |row| {
            Ok(Tally { revision: row.text()?, allowed: row.int()?, denied: row.int()?, faults: row.int()? })
        })
    }

    pub fn checkpoints_within(&mut self, after: i64, through: i64) -> Result<Vec<Checkpoint>> {
        self.all(
            "SELECT body FROM checkpoints WHERE seq > $1 AND seq <= $2 ORDER BY seq",
            params![after, through],
            Row::json,
        )
    }

    pub fn last_checkpoint(&mut self) -> Result<Option<Checkpoint>> {
        self.one("SELECT body FROM checkpoints ORDER BY seq DESC LIMIT 1", &[], Row::json)
    }

    /// The next thousand, oldest first. One that is damaged is `None`.
    pub fn decisions_after<T: DeserializeOwned>(&mut self, seq: i64) -> Result<Vec<(i64, Option<T>)>> {
        let sql = "SELECT seq, body FROM decisions WHERE seq > $1 ORDER BY seq LIMIT 1000";
        self.all(sql, params![seq], |row| {
            let seq = row.int()?;
            Ok((seq, readable(seq, row.json())))
        })
    }

    pub fn decision<T: DeserializeOwned>(&mut self, seq: i64) -> Result<Option<T>> {
        self.one("SELECT body FROM decisions WHERE seq = $1", params![seq], Row::json)
    }

    pub fn decisions<T: DeserializeOwned>(&mut self, since: Option<Time>, paging: Paging) -> Result<Page<(i64, T)>> {
        let mut conditions = Conditions::default();
        conditions.add("at >= ?", since);
        self.page("SELECT seq, body FROM decisions", conditions, paging, |seq, row| Ok((seq, row.json()?)))
    }
}

impl Store {
    /// Records something that changes nothing else.
    pub async fn audit(&self, event: Event) -> Result<()> {
        self.write(move |tx| tx.audit(&event).map(drop)).await
    }
}

impl Tx<'_> {
    /// Adds to the chain, and returns the record's number.
    pub fn audit(&mut self, event: &Event) -> Result<i64> {
        let previous = match self.head {
            Some(head) => head,
            None => self.db.audit_head()?,
        };
        let Event { event, outcome, actor, address, target, revision, detail } = event;
        let seq = previous.seq + 1;
        let at = Time::now();
        let outcome = outcome.name();
        let hash = chain_hash(previous.hash, seq, at, [event, outcome, actor, address, target, revision, detail]);
        let values = params![seq, at, *event, outcome, actor, address, target, revision, detail, &hash.0[..]];
        self.change("INSERT INTO audit VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)", values)?;

        self.head = Some(Link { seq, hash });
        self.recorded.push([event, outcome]);
        if outcome == "success" && !REPORTS.contains(event) {
            self.last_change = self.head;
        }
        Ok(seq)
    }

    pub fn add_checkpoint(&mut self, checkpoint: &Checkpoint) -> Result<()> {
        self.change(
            "INSERT INTO checkpoints VALUES ($1, $2) ON CONFLICT DO NOTHING",
            params![checkpoint.seq, &json(checkpoint)?],
        )
    }

    pub fn add_decision(&mut self, seq: i64, body: &str) -> Result<()> {
        self.change("INSERT INTO decisions VALUES ($1, $2, $3)", params![seq, Time::now(), body])
    }

    /// Looks only at the oldest few thousand, so that other writers do not wait. Says whether it found any.
    pub fn forget_decisions(&mut self, before: Time) -> Result<bool> {
        // A record that a wrong clock dated too early waits for those before it. One dated too late holds up none.
        let sql = "SELECT seq, at FROM decisions WHERE at <= $1 ORDER BY seq LIMIT 2000";
        let oldest = self.all(sql, params![Time::now() + CLOCK_SKEW], |row| Ok((row.int()?, row.time()?)))?;
        let last = oldest.into_iter().take_while(|(_, at)| *at < before).last().map(|(seq, _)| seq);
        self.change("DELETE FROM decisions WHERE seq <= $1", params![last.unwrap_or(0)])?;
        Ok(last.is_some())
    }
}
