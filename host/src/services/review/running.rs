//! A job while it runs on this node: its progress, its results so far, and its end.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use super::{
    Reviews,
    error::ReviewError,
    item::Item,
    job::{ItemPage, Job, JobKind, JobStatus, Summary},
};
use crate::{
    adapters::store::{Store, Tx, records::new_id},
    base::{
        digest::Digest,
        error::{Error, Result},
        limits,
        time::Time,
    },
    model::event::Event,
};

const HEARTBEAT: Duration = Duration::from_millis(500);
/// The setting that holds the id of the newest drift job that is done.
pub(super) const LATEST_DRIFT: &str = "latest_drift";

#[derive(Default)]
pub(super) struct Progress {
    pub done: AtomicU64,
    /// Zero if it is not known.
    pub total: AtomicU64,
}

/// Where a job puts what it finds. Full pages go to the store, so memory does not grow with them.
pub(super) struct Report {
    pub summary: Summary,
    pub progress: Arc<Progress>,
    pub job: String,
    store: Store,
    /// The audit record of the job's start.
    seq: i64,
    unsaved: Vec<Item>,
}

impl Report {
    pub async fn add(&mut self, item: Item) -> Result<()> {
        self.unsaved.push(item);
        if self.unsaved.len() >= limits::PAGE { self.flush().await } else { Ok(()) }
    }

    pub async fn flush(&mut self) -> Result<()> {
        if self.unsaved.is_empty() {
            return Ok(());
        }
        let items = std::mem::take(&mut self.unsaved);
        let page = ItemPage { job: self.job.clone(), number: self.summary.pages, items };
        let seq = self.seq;
        self.store.write(move |tx| tx.put(seq, &page)).await?;
        self.summary.pages += 1;
        Ok(())
    }

    /// For starting over. The pages are written again.
    pub fn clear(&mut self) {
        self.summary = Summary::default();
        self.unsaved.clear();
        self.progress.done.store(0, Relaxed);
    }
}

type Admit = dyn Fn(&mut Tx, &Job) -> Result<()> + Send;

/// What is needed to start a job.
pub(super) struct NewJob {
    pub kind: JobKind,
    pub revision: Digest,
    /// Its actor is the job's user, and its target becomes the job's id.
    pub event: Event,
    /// It runs in the transaction that stores the job, and can keep it from starting.
    pub admit: Box<Admit>,
}

impl NewJob {
    pub fn new(kind: JobKind, revision: Digest, event: Event) -> Self {
        Self { kind, revision, event, admit: Box::new(|_, _| Ok(())) }
    }
}

/// Stores the progress. Returns an error once the job is no longer meant to run.
async fn beat(store: &Store, id: &str, progress: &Progress) -> Error {
    loop {
        tokio::time::sleep(HEARTBEAT).await;
        let id = id.to_owned();
        let done = progress.done.load(Relaxed);
        let total = Some(progress.total.load(Relaxed)).filter(|total| *total > 0).map(|total| total.max(done));
        let beating = store.write(move |tx| {
            let job = tx.get::<Job>(&id)?.failed_if_silent();
            if job.status == JobStatus::Running {
                tx.replace(&Job { updated: Time::now(), done, total, ..job.clone() })?;
            }
            Ok(job.status)
        });
        match beating.await {
            Ok(JobStatus::Running) => {}
            Ok(_) => return ReviewError::Canceled.into(),
            Err(error) => return error,
        }
    }
}

fn finish(tx: &mut Tx, id: &str, outcome: &Result<Summary>, done: u64) -> Result<()> {
    let job = Job { updated: Time::now(), done, ..tx.get(id)? };
    match outcome {
        _ if job.status != JobStatus::Running => Ok(()),
        Err(error) => tx.replace(&Job { status: JobStatus::Failed, error: Some(error.to_string()), ..job }),
        Ok(summary) => {
            if job.kind == JobKind::Drift {
                tx.set(LATEST_DRIFT, id)?;
            }
            tx.replace(&Job { status: JobStatus::Done, total: Some(done), summary: Some(summary.clone()), ..job })
        }
    }
}

impl Reviews {
    /// Returns once the job is stored. `work` then runs until it ends, or is dropped if the job is canceled.
    pub(super) async fn start<F>(&self, new: NewJob, work: impl FnOnce(Report) -> F) -> Result<Job>
    where
        F: Future<Output = Result<Report>> + Send + 'static,
    {
        let place = self.places.clone().try_acquire_owned().map_err(|_| ReviewError::TooMany)?;
        let NewJob { kind, revision, event, admit } = new;
        let now = Time::now();
        let job = Job {
            id: new_id(),
            kind,
            status: JobStatus::Running,
            user: event.actor.clone(),
            revision,
            started: now,
            updated: now,
            done: 0,
            total: None,
            error: None,
            summary: None,
        };
        let event = Event { target: job.id.clone(), ..event };
        let stored = job.clone();
        let storing = self.store.write(move |tx| {
            admit(tx, &stored)?;
            let seq = tx.audit(&event)?;
            tx.put(seq, &stored)?;
            Ok(seq)
        });
        let seq = storing.await?;

        let store = self.store.clone();
        let id = job.id.clone();
        let progress = Arc::<Progress>::default();
        let working = work(Report {
            summary: Summary::default(),
            progress: progress.clone(),
            job: id.clone(),
            store: store.clone(),
            seq,
            unsaved: Vec::new(),
        });
        tokio::spawn(async move {
            let summarized = async {
                let mut report = working.await?;
                report.flush().await?;
                Ok(report.summary)
            };
            let outcome = tokio::select! {
                outcome = summarized => outcome,
                error = beat(&store, &id, &progress) => Err(error),
            };
            drop(place);
            let done = progress.done.load(Relaxed);
            if let Err(error) = store.write(move |tx| finish(tx, &id, &outcome, done)).await {
                tracing::warn!("cannot store the end of a review: {error}");
            }
        });
        Ok(job)
    }
}
