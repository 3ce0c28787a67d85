//! Drift: the valid certificates that today's directory and policy would not issue again.

mod enforce;
mod examine;
mod schedule;
mod settings;
mod survey;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Reviews,
    error::ReviewError,
    job::{Job, JobKind, JobStatus},
    jobs::job_in,
    running::NewJob,
};
use crate::{
    base::{error::Result, time::Time},
    engine::{
        caller::{Caller, Recheck},
        policy::{Revision, rights::REVOKE_ANY},
    },
    model::event::Event,
};
use enforce::Authority;

pub(super) use schedule::DriftState;
pub use settings::DriftSettings;

/// The setting that holds the id of the newest job that acts on drift. Only one runs at a time, on any node.
pub(super) const ACTING_DRIFT: &str = "acting_drift";
/// The setting that holds how many certificates were due when a run stopped, or else 0.
const STOPPED_AT: &str = "drift_stopped_at";

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct DriftRequest {
    /// For an agent: acts as a scheduled run would, if no more than so many certificates are due. Without it, the
    /// job only reports.
    pub act_up_to: Option<u64>,
}

impl Reviews {
    pub async fn review_drift(self: &Arc<Self>, caller: &Caller, asked: DriftRequest) -> Result<Job> {
        let revision = caller.revision.clone();
        let Some(most) = asked.act_up_to else {
            let new = NewJob::new(JobKind::Drift, revision.digest, caller.event("review", "").detail("drift"));
            let reviews = self.clone();
            let work = |mut report| async move { reviews.survey(&revision, &mut report).await.map(|_| report) };
            return self.start(new, work).await;
        };

        caller.rechecked(Recheck::Required).await?.require(REVOKE_ANY).await?;
        let event = caller.event("review", "").detail(format!("drift, acting on up to {most}"));
        self.start_acting(revision, Authority { event, confirmed: Some(most) }, None).await
    }

    /// With `unless_since`, it does not start if another has started since then.
    async fn start_acting(
        self: &Arc<Self>,
        revision: Arc<Revision>,
        authority: Authority,
        unless_since: Option<Time>,
    ) -> Result<Job> {
        let settings = self.drift.clone().ok_or(ReviewError::NoActions)?;
        let mut new = NewJob::new(JobKind::Drift, revision.digest, authority.event.clone());
        new.admit = Box::new(move |tx, job| {
            if let Some(last) = job_in(tx, ACTING_DRIFT)? {
                let is_running = last.status == JobStatus::Running;
                let is_recent = unless_since.is_some_and(|since| (since..=job.started).contains(&last.started));
                // An agent's run takes the place of a scheduled one, since one of those may nearly always be running.
                if is_running && last.user.is_empty() && !job.user.is_empty() {
                    tx.replace(&Job { status: JobStatus::Canceled, ..last })?;
                } else if is_running || is_recent {
                    return Err(ReviewError::AlreadyActing.into());
                }
            }
            tx.set(ACTING_DRIFT, &job.id)
        });

        let reviews = self.clone();
        let work = |mut report| async move {
            let survey = reviews.survey(&revision, &mut report).await?;
            let actions = reviews.enforce(&settings, &authority, survey, &report).await?;
            report.summary.actions = Some(actions);
            Ok(report)
        };
        self.start(new, work).await
    }
}

impl Authority {
    fn of_schedule(revision: &Revision) -> Self {
        Self { event: Event::new("review", "").under(revision.digest).detail("drift, as scheduled"), confirmed: None }
    }
}
