//! How far a destination has got. It moves on only after a delivery, so a crash repeats one and never loses one.

use super::error::Result;
use crate::{
    adapters::store::{
        Store,
        audit::AuditRecord,
        certificates::Issued,
        lifecycle::{ExpiryPlace, Happenings, PLACE_PREFIX},
    },
    base::time::Time,
};

/// Whether there may be more to do at once.
#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
pub(super) enum Backlog {
    None,
    Some,
}

/// Where a new destination starts.
#[derive(Clone, Copy)]
pub(super) enum Start {
    FirstRecord,
    Now,
}

#[derive(Clone)]
pub(super) struct Place {
    store: Store,
    /// The settings that hold it.
    in_audit_log: String,
    in_expiries: String,
}

impl Place {
    pub async fn open(store: &Store, destination: &str, start: Start) -> crate::base::error::Result<Self> {
        let place = Self {
            store: store.clone(),
            in_audit_log: format!("{PLACE_PREFIX}{destination}"),
            in_expiries: format!("delivered_expiries:{destination}"),
        };
        let Self { in_audit_log, in_expiries, .. } = place.clone();
        let starting = store.write(move |tx| {
            if tx.setting::<i64>(&in_audit_log)?.is_some() {
                return Ok(());
            }
            let seq = match start {
                Start::FirstRecord => 0,
                Start::Now => tx.audit_head()?.seq,
            };
            tx.set(&in_audit_log, seq)?;
            tx.set(&in_expiries, ExpiryPlace { not_after: Time::now(), seq: 0 })
        });
        starting.await?;
        Ok(place)
    }

    async fn save(&self, setting: &str, value: impl ToString) -> Result<()> {
        let setting = setting.to_owned();
        let value = value.to_string();
        Ok(self.store.write(move |tx| tx.set(&setting, &value)).await?)
    }

    /// Delivers the next few, in order, and stops at the first that fails.
    pub async fn follow_happenings<F>(&self, deliver: impl Fn(AuditRecord, Option<Issued>) -> F) -> Result<Backlog>
    where
        F: Future<Output = Result<()>>,
    {
        let setting = self.in_audit_log.clone();
        let reading = self.store.read(move |db| {
            let from = db.setting(&setting)?.unwrap_or(0);
            Ok((from, db.happenings_after(from)?))
        });
        let (from, Happenings { records, through }) = reading.await?;
        if through <= from {
            return Ok(Backlog::None);
        }

        for record in records {
            let seq = record.seq;
            let serial = record.target.parse().ok();
            let issued = self.store.lookup(move |db| serial.map_or(Ok(None), |serial| db.certificate(&serial))).await?;
            if let Err(error) = deliver(record, issued).await {
                self.save(&self.in_audit_log, seq - 1).await?;
                return Err(error);
            }
        }
        self.save(&self.in_audit_log, through).await?;
        // With no pause after a few records, a busy CA would get one write of the place for each of its own.
        Ok(if through - from >= 100 { Backlog::Some } else { Backlog::None })
    }

    /// The same, for the certificates that expire before `end`.
    pub async fn follow_expiries<F>(&self, end: Time, deliver: impl Fn(Issued) -> F) -> Result<Backlog>
    where
        F: Future<Output = Result<()>>,
    {
        let setting = self.in_expiries.clone();
        let reading = self.store.read(move |db| {
            let from = db.setting(&setting)?.unwrap_or(ExpiryPlace { not_after: Time(0), seq: 0 });
            Ok((from, db.expiring_after(from, end)?))
        });
        let (from, expiring) = reading.await?;
        // The notice has been shortened, and new certificates may end before the place that the longer one has reached.
        if from.not_after > end {
            self.save(&self.in_expiries, ExpiryPlace { not_after: end, seq: 0 }).await?;
        }

        let mut reached = None;
        let mut outcome = Ok(Backlog::None);
        for (place, issued) in expiring {
            outcome = deliver(issued).await.map(|()| Backlog::Some);
            if outcome.is_err() {
                break;
            }
            reached = Some(place);
        }
        if let Some(place) = reached {
            self.save(&self.in_expiries, place).await?;
        }
        outcome
    }
}
