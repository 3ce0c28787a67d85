//! A candidate that follows live traffic. It reads decisions from the store after they have been
//! answered, so it cannot change or delay one, and a cluster has one tally.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};

use super::{Comparison, Issuing, Policies, Revision, error::RevisionError, load::Tests, record::Recorded};
use crate::{
    adapters::store::records::Record,
    base::{background::in_background, digest::Digest, error::Result, metrics, time::Time},
    model::event::Event,
};

/// There is at most one report, and it is stored under this.
const REPORT_ID: &str = "candidate";
/// A candidate that is this many audit records behind skips to the present.
const LONGEST_BACKLOG: i64 = 100_000;
const LONGEST_BATCH: Duration = Duration::from_secs(1);

#[derive(Clone, Serialize, Deserialize, utoipa::ToSchema)]
pub struct ShadowReport {
    pub since: Time,
    /// The last audit record that has been looked at.
    pub through: i64,
    #[serde(flatten)]
    pub comparison: Comparison,
}

impl Record for ShadowReport {
    const KIND: &'static str = "shadow";

    fn id(&self) -> String {
        REPORT_ID.into()
    }
}

impl ShadowReport {
    /// Compares as many of the records as there is time for. A record that cannot be read is `None`. This blocks.
    fn add_batch(
        &mut self,
        records: Vec<(i64, Option<Recorded>)>,
        active: &Revision,
        candidate: &Revision,
        issuing: &Issuing,
    ) {
        let started = Instant::now();
        for (seq, record) in records {
            if started.elapsed() >= LONGEST_BATCH {
                break;
            }
            self.through = seq;
            let Some(record) = record else {
                self.comparison.incomplete = true;
                continue;
            };

            let different_before = self.comparison.different;
            self.comparison.add(seq, &record, active, candidate, issuing);
            let label = if self.comparison.different > different_before { "different" } else { "same" };
            metrics::SHADOW.count(&[label]);
        }
    }

    fn skip_long_backlog(&mut self, newest_record: i64) {
        if newest_record - self.through > LONGEST_BACKLOG {
            self.through = newest_record;
            self.comparison.incomplete = true;
        }
    }
}

impl Policies {
    pub async fn start_shadow(&self, candidate: Arc<Revision>, event: Event) -> Result<ShadowReport> {
        let to_store = candidate.clone();
        let commit = self.store.write(move |tx| {
            let seq = tx.audit(&event)?;
            let report =
                ShadowReport { since: Time::now(), through: seq, comparison: Comparison::new(to_store.digest) };
            tx.add_revision(to_store.digest, to_store.bundle.files())?;
            tx.put(seq, &report)?;
            Ok(report)
        });
        let report = commit.await?;
        self.shadow.store(Some(candidate));
        Ok(report)
    }

    pub async fn shadow_report(&self) -> Result<ShadowReport> {
        let report = self.store.lookup(|db| db.find(REPORT_ID)).await?;
        report.ok_or_else(|| RevisionError::NoShadow.into())
    }

    pub async fn stop_shadow(&self, event: Event) -> Result<ShadowReport> {
        let report = self.shadow_report().await?;
        let commit = self.store.write(move |tx| {
            tx.audit(&event)?;
            tx.remove::<ShadowReport>(REPORT_ID)
        });
        commit.await?;
        self.shadow.store(None);
        Ok(report)
    }

    /// Looks at the next few records. Says whether there were any.
    pub(super) async fn advance_shadow(&self) -> Result<bool> {
        let Some(mut report) = self.store.lookup(|db| db.find::<ShadowReport>(REPORT_ID)).await? else {
            self.shadow.store(None);
            return Ok(false);
        };
        let candidate = self.load_shadow(report.comparison.candidate).await?;

        let from = report.through;
        let reading = self.store.read(move |db| {
            let records = db.decisions_after::<Recorded>(from)?;
            let newest_record = db.audit_head()?.seq;
            Ok((records, newest_record))
        });
        let (records, newest_record) = reading.await?;
        if records.is_empty() {
            return Ok(false);
        }

        let active = self.current().await?;
        let issuing = self.issuing();
        let comparing = in_background(19, move || {
            report.add_batch(records, &active, &candidate, &issuing);
            report.skip_long_backlog(newest_record);
            report
        });
        self.save_shadow_report(comparing.await?, from).await?;
        Ok(true)
    }

    /// The candidate may have been started on another node, and so may not be loaded here yet.
    async fn load_shadow(&self, digest: Digest) -> Result<Arc<Revision>> {
        if let Some(loaded) = self.shadow.load_full()
            && loaded.digest == digest
        {
            return Ok(loaded);
        }
        let bundle = self.stored(digest).await?;
        let candidate = self.load(bundle, Tests::Skip).await?;
        self.shadow.store(Some(candidate.clone()));
        Ok(candidate)
    }

    /// `from` is where the stored report ended when it was read.
    async fn save_shadow_report(&self, report: ShadowReport, from: i64) -> Result<()> {
        let commit = self.store.write(move |tx| {
            // Another node may have counted these records first, or the shadow may have been stopped.
            let stored = tx.find::<ShadowReport>(REPORT_ID)?;
            if stored.is_some_and(|stored| stored.through == from) {
                tx.put(from, &report)?;
            }
            Ok(())
        });
        commit.await
    }
}
