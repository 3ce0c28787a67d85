//! A candidate that follows live traffic. It reads decisions from the store after they have been
//! answered, so it cannot change or delay one, and a cluster has one tally.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};

use super::{Comparison, Policies, Revision, record::Recorded};
use crate::{
    adapters::store::records::Record,
    base::{
        background::in_background,
        error::{Code, Result},
        metrics,
        time::Time,
    },
    model::event::Event,
};

const ONLY: &str = "candidate";
/// A candidate this far behind skips to the present.
const LONGEST_BACKLOG: i64 = 100_000;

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
        ONLY.into()
    }
}

impl Policies {
    pub async fn start_shadow(&self, candidate: Arc<Revision>, event: Event) -> Result<ShadowReport> {
        let stored = candidate.clone();
        let report = self.store.write(move |tx| {
            let through = tx.audit(&event)?;
            let report = ShadowReport {
                since: Time::now(),
                through,
                comparison: Comparison { candidate: stored.digest, ..Comparison::default() },
            };
            tx.add_revision(stored.digest, stored.bundle.files())?;
            tx.put(through, &report).map(|()| report)
        });
        report.await.inspect(|_| self.shadow.store(Some(candidate)))
    }

    pub async fn shadow_report(&self) -> Result<ShadowReport> {
        self.store
            .lookup(|db| db.find(ONLY))
            .await?
            .ok_or_else(|| Code::NotFound.because("no candidate is running in shadow"))
    }

    pub async fn stop_shadow(&self, event: Event) -> Result<ShadowReport> {
        let report = self.shadow_report().await?;
        self.store.write(move |tx| tx.audit(&event).and_then(|_| tx.remove::<ShadowReport>(ONLY))).await?;
        self.shadow.store(None);
        Ok(report)
    }

    /// Looks at the next few records. Says whether there were any.
    pub(super) async fn advance_shadow(&self) -> Result<bool> {
        let Some(before) = self.store.lookup(|db| db.find::<ShadowReport>(ONLY)).await? else {
            self.shadow.store(None);
            return Ok(false);
        };
        let (digest, from) = (before.comparison.candidate, before.through);
        let candidate = match self.shadow.load_full().filter(|loaded| loaded.digest == digest) {
            Some(candidate) => candidate,
            None => self
                .load(self.stored(digest).await?, false)
                .await
                .inspect(|loaded| self.shadow.store(Some(loaded.clone())))?,
        };
        let (records, head) =
            self.store.read(move |db| Ok((db.decisions_after::<Recorded>(from)?, db.audit_head()?.0))).await?;
        if records.is_empty() {
            return Ok(false);
        }
        let (active, issuing, mut report) = (self.current().await?, self.issuing.clone(), before);
        let report = in_background(19, move || {
            let started = Instant::now();
            for (seq, record) in records.into_iter().take_while(|_| started.elapsed() < Duration::from_secs(1)) {
                report.through = seq;
                let Some(record) = record else {
                    report.comparison.incomplete = true;
                    continue;
                };
                let different = report.comparison.different;
                report.comparison.add(&(seq, record), &active, &candidate, &issuing);
                metrics::SHADOW.count(&[if report.comparison.different > different { "different" } else { "same" }]);
            }
            if head - report.through > LONGEST_BACKLOG {
                (report.through, report.comparison.incomplete) = (head, true);
            }
            report
        });
        let report = report.await?;
        // Another node may have counted these records first, or the shadow may have been stopped.
        self.store
            .write(move |tx| match tx.find::<ShadowReport>(ONLY)?.is_some_and(|now| now.through == from) {
                true => tx.put(from, &report).map(|()| true),
                false => Ok(true),
            })
            .await
    }
}
