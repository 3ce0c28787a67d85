//! Following a job, reading its results, canceling it, and deleting old ones.

use std::time::{Duration, Instant};

use super::{
    Reviews,
    drift::ACTING_DRIFT,
    error::ReviewError,
    item::Item,
    job::{ItemPage, Job, JobKind, JobStatus},
    running::LATEST_DRIFT,
};
use crate::{
    adapters::store::{Db, Tx},
    base::{
        csv,
        error::Result,
        time::{Period, Time},
    },
    engine::{caller::Caller, policy::rights::Explain},
};

/// A request about a running job waits this long for it to end, so that a client need not ask often.
const WAITED_FOR: Duration = Duration::from_secs(1);
const LOOKED_AT_EVERY: Duration = Duration::from_millis(50);
const KEPT_FOR: Period = Period::days(1);
const SCHEDULED_KEPT_FOR: Period = Period::seconds(600);

/// The job whose id is in a setting.
pub(super) fn job_in(db: &mut Db, setting: &str) -> Result<Option<Job>> {
    let Some(id) = db.setting::<String>(setting)? else { return Ok(None) };
    Ok(db.find::<Job>(&id)?.map(Job::failed_if_silent))
}

fn delete_old(tx: &mut Tx, now: Time) -> Result<()> {
    let kept = [tx.setting::<String>(LATEST_DRIFT)?, tx.setting(ACTING_DRIFT)?];
    for job in tx.every::<Job>()? {
        let kept_for = if job.user.is_empty() { SCHEDULED_KEPT_FOR } else { KEPT_FOR };
        if job.updated + kept_for < now && !kept.iter().flatten().any(|id| *id == job.id) {
            tx.remove_all_of::<ItemPage>(&job.id)?;
            tx.remove::<Job>(&job.id)?;
        }
    }
    Ok(())
}

impl Reviews {
    async fn stored_job(&self, id: &str) -> Result<Job> {
        let id = id.to_owned();
        Ok(self.store.lookup(move |db| db.get::<Job>(&id)).await?.failed_if_silent())
    }

    /// Whoever may start a kind of job may see any job of that kind.
    async fn job_for(&self, caller: &Caller, id: &str) -> Result<Job> {
        // Someone with none of the rights does not learn which jobs there are.
        if !caller.may(JobKind::Drift.right()).await? && !caller.may(JobKind::Impact.right()).await? {
            caller.require(JobKind::Access.right()).await?;
        }
        let job = self.stored_job(id).await?;
        caller.require(job.kind.right()).await?;
        Ok(job)
    }

    pub async fn job(&self, caller: &Caller, id: &str) -> Result<Job> {
        let mut job = self.job_for(caller, id).await?;
        let asked = Instant::now();
        while job.status == JobStatus::Running && asked.elapsed() < WAITED_FOR {
            tokio::time::sleep(LOOKED_AT_EVERY).await;
            job = self.stored_job(id).await?;
        }
        Ok(job)
    }

    pub async fn latest_drift(&self) -> Result<Job> {
        Ok(self.store.lookup(|db| job_in(db, LATEST_DRIFT)).await?.ok_or(ReviewError::NoDriftReport)?)
    }

    /// A job that has ended stays as it is.
    pub async fn cancel(&self, caller: &Caller, id: &str) -> Result<Job> {
        let id = self.job_for(caller, id).await?.id;
        let event = caller.event("review-cancel", &id);
        let canceling = self.store.write(move |tx| {
            let mut job = tx.get::<Job>(&id)?.failed_if_silent();
            if job.status == JobStatus::Running {
                job.status = JobStatus::Canceled;
                tx.audit(&event)?;
                tx.replace(&job)?;
            }
            Ok(job)
        });
        canceling.await
    }

    /// With no check of who asks. A page past the last is empty.
    pub(super) async fn stored_items(&self, job: &str, number: usize) -> Result<Vec<Item>> {
        let id = ItemPage::id_of(job, number);
        Ok(self.store.read(move |db| db.find::<ItemPage>(&id)).await?.map(|page| page.items).unwrap_or_default())
    }

    async fn open_results(&self, caller: &Caller, id: &str) -> Result<Results> {
        let job = self.job_for(caller, id).await?;
        let pages = job.summary.as_ref().ok_or(ReviewError::NotDone(job.status))?.pages;
        Ok(Results { job, pages, shows_attributes: caller.may(caller.right::<Explain>()).await? })
    }

    async fn page_of(&self, results: &Results, number: usize) -> Result<Vec<Item>> {
        // A job that has started over may have left pages past its last.
        let mut items = if number < results.pages { self.stored_items(&results.job.id, number).await? } else { vec![] };
        if !results.shows_attributes {
            items.iter_mut().for_each(Item::hide_attributes);
        }
        Ok(items)
    }

    pub async fn items(&self, caller: &Caller, id: &str, page: usize) -> Result<Vec<Item>> {
        self.page_of(&self.open_results(caller, id).await?, page).await
    }

    pub async fn csv(&self, caller: &Caller, id: &str) -> Result<String> {
        let results = self.open_results(caller, id).await?;
        let mut text = csv::START.to_owned();
        csv::append_row(&mut text, results.job.kind.headings());
        for number in 0..results.pages {
            for item in self.page_of(&results, number).await? {
                csv::append_row(&mut text, item.cells());
            }
        }
        Ok(text)
    }

    pub async fn delete_old_jobs(&self) -> Result<()> {
        let now = self.clock.trusted_now();
        self.store.write(move |tx| delete_old(tx, now)).await
    }
}

/// A finished job, as one caller may read it.
struct Results {
    job: Job,
    pages: usize,
    /// The right to explain is what otherwise shows a caller other people's attributes.
    shows_attributes: bool,
}
