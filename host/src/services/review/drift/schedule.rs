//! Looking for drift by itself: at intervals, and soon after a change. Its state is in the store, so one node does.

use std::{ops::RangeInclusive, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{ACTING_DRIFT, DriftSettings, STOPPED_AT, enforce::Authority};
use crate::{
    base::{
        background::attempt_every,
        error::{Code, Result},
        metrics,
        text::variant_name,
        time::{Period, Time},
    },
    model::drift::DriftCause,
    services::review::{
        Reviews,
        job::{Job, JobStatus},
        jobs::job_in,
        running::LATEST_DRIFT,
    },
};

const SECOND: Duration = Duration::from_secs(1);
/// Changes come in bursts, and every node must have heard of one before a run starts for it.
const SETTLING: Period = Period::seconds(2);
/// After a run, changes wait for this many times as long as it took. That bounds the load of a busy directory.
const REST_FACTOR: i64 = 5;
const RETRY_AFTER: Period = Period::seconds(60);

/// What this node knows of drift, for the metrics.
#[derive(Default)]
pub struct DriftState {
    latest: Option<Job>,
    stopped_at: u64,
}

/// When the directory or the policy has changed, as far as no run has taken that in.
#[derive(Default)]
struct Changes(Option<RangeInclusive<Time>>);

impl Changes {
    fn note(&mut self, now: Time) {
        let first = self.0.as_ref().map_or(now, |changes| *changes.start());
        self.0 = Some(first..=now);
    }

    /// A run has taken in the changes before the second in which it `started`.
    fn first_since(&mut self, started: Option<Time>) -> Option<Time> {
        let changes = self.0.take()?;
        let first = started.map_or(*changes.start(), |started| started.max(*changes.start()));
        self.0 = Some(first..=*changes.end()).filter(|left| !left.is_empty());
        self.0.as_ref().map(|left| *left.start())
    }
}

/// The time after which a run must have started for none to be needed now. `None` if none is needed.
fn needed_since(settings: &DriftSettings, last: Option<&Job>, changed: Option<Time>, now: Time) -> Option<Time> {
    // One that is dated in the future was started under a fast clock.
    let Some(last) = last.filter(|last| last.started <= now) else { return Some(now - settings.interval) };
    let after_last = Some(Time(last.started.0 + 1));
    let interval =
        if last.status == JobStatus::Failed { RETRY_AFTER.min(settings.interval) } else { settings.interval };
    let rested = Time(last.updated.0 + REST_FACTOR * (last.updated.0 - last.started.0));
    match changed {
        _ if last.status == JobStatus::Running => None,
        _ if last.started + interval <= now => after_last,
        Some(changed) if changed + SETTLING <= now && rested <= now => after_last,
        _ => None,
    }
}

impl Reviews {
    /// It never returns.
    pub async fn follow_drift(self: Arc<Self>) {
        let changed = Mutex::default();
        let scheduling = attempt_every(SECOND, "look for drift", || self.start_if_needed(&changed));
        tokio::join!(scheduling, self.watch_directories(&changed));
    }

    async fn watch_directories(&self, changed: &Mutex<Changes>) {
        let Some(settings) = &self.drift else { return };
        if let Ok(revision) = self.policies.current().await {
            for unknown in settings.profiles.keys().filter_map(|name| revision.profile(name).err()) {
                tracing::warn!("in `drift.profiles`: {unknown}");
            }
        }
        let notify = Notify::new();
        let watched = self.logins.directories.values().filter(|_| settings.watch);
        let watches = futures_util::future::join_all(watched.map(|directory| directory.watch_tree(&notify)));
        let noting = async {
            loop {
                notify.notified().await;
                changed.lock().note(Time::now());
            }
        };
        tokio::join!(watches, noting);
    }

    async fn start_if_needed(self: &Arc<Self>, changed: &Mutex<Changes>) -> Result<()> {
        let reading = self.store.lookup(|db| {
            let state =
                DriftState { latest: job_in(db, LATEST_DRIFT)?, stopped_at: db.setting(STOPPED_AT)?.unwrap_or(0) };
            Ok((state, job_in(db, ACTING_DRIFT)?))
        });
        let (state, last) = reading.await?;
        *self.drift_state.lock() = state;
        let Some(settings) = &self.drift else { return Ok(()) };

        let revision = self.policies.current().await?;
        let now = Time::now();
        let first_change = {
            let mut changed = changed.lock();
            if settings.watch && last.as_ref().is_some_and(|last| last.revision != revision.digest) {
                changed.note(now);
            }
            changed.first_since(last.as_ref().map(|last| last.started))
        };
        let Some(since) = needed_since(settings, last.as_ref(), first_change, now) else { return Ok(()) };
        let authority = Authority::of_schedule(&revision);
        match self.start_acting(revision, authority, Some(since)).await {
            Err(error) if error.code() != Code::Conflict => Err(error),
            _ => Ok(()),
        }
    }

    /// What an agent must act on.
    pub fn drift_warning(&self) -> Option<String> {
        let due = self.drift_state.lock().stopped_at;
        (due > 0 && self.drift.is_some()).then(|| {
            format!(
                "drift would hold or revoke {due} certificates, which is too many to do by itself; look at \
                 `kennel cert drift`, and confirm with `kennel cert drift --act-up-to {due}`"
            )
        })
    }

    /// In Prometheus's text format. There are none until drift has been looked for.
    pub fn drift_metrics(&self) -> String {
        let state = self.drift_state.lock();
        let Some(Job { updated, summary: Some(summary), .. }) = &state.latest else { return String::new() };
        let count =
            |cause: &DriftCause| ([variant_name(cause)], summary.causes.get(cause).copied().unwrap_or(0) as i64);
        let help = "Valid certificates that would not be issued again";
        let mut text =
            metrics::labelled_gauge("kennel_drift_certificates", help, ["cause"], DriftCause::ALL.iter().map(count));
        let gauges = [
            ("kennel_drift_unknown", "Certificates that could not be judged", summary.unknown as i64),
            ("kennel_drift_ownerless", "Valid certificates with no known owner", summary.ownerless as i64),
            ("kennel_drift_stopped", "Certificates that are due, and wait for an agent", state.stopped_at as i64),
            ("kennel_drift_timestamp_seconds", "When drift was last looked for", updated.0),
        ];
        for (name, help, value) in gauges {
            text += &metrics::gauge(name, help, value);
        }
        text
    }
}
