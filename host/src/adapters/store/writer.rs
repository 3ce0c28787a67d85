//! One thread does all of a node's writing, and commits whatever has queued up in one go.

use std::{
    io,
    sync::{
        Arc,
        mpsc::{self, Receiver, SyncSender},
    },
};

use tokio::sync::oneshot;

use super::{Db, Tx, compromise::CompromisedKeys, pool::Pool, sql::Connection};
use crate::base::{
    error::{Error, Result},
    metrics,
};

const QUEUED_WRITES: usize = 4096;
const LARGEST_GROUP: usize = 256;

pub(super) trait Job: Send {
    fn run(&mut self, tx: &mut Tx) -> Result<()>;
    fn finish(self: Box<Self>, committed: Result<()>);
}

pub(super) struct Task<T, W> {
    pub work: W,
    pub output: Option<T>,
    pub reply: oneshot::Sender<Result<T>>,
}

impl<T: Send, W: FnMut(&mut Tx) -> Result<T> + Send> Job for Task<T, W> {
    fn run(&mut self, tx: &mut Tx) -> Result<()> {
        self.output = Some((self.work)(tx)?);
        Ok(())
    }

    fn finish(self: Box<Self>, committed: Result<()>) {
        let Self { output, reply, .. } = *self;
        let outcome =
            committed.and_then(|()| output.ok_or_else(|| Error::internal("a job was committed without running")));
        // The caller may have given up.
        reply.send(outcome).ok();
    }
}

enum Failure {
    /// One job is to blame, and nothing was written.
    OfJob(Error),
    /// A commit that fails may have taken effect, so its jobs are not run again.
    OfDatabase(Error),
}

/// Starts the thread, and returns its queue. It ends when the queue's last sender is dropped.
pub(super) fn start(pool: Arc<Pool>, connection: Box<dyn Connection>) -> io::Result<SyncSender<Box<dyn Job>>> {
    let (sender, jobs) = mpsc::sync_channel(QUEUED_WRITES);
    let writer = Writer { pool, connection, compromised_keys: CompromisedKeys::default() };
    std::thread::Builder::new().name("store".into()).spawn(move || writer.serve(jobs))?;
    Ok(sender)
}

struct Writer {
    pool: Arc<Pool>,
    connection: Box<dyn Connection>,
    compromised_keys: CompromisedKeys,
}

impl Writer {
    fn serve(mut self, jobs: Receiver<Box<dyn Job>>) {
        while let Ok(first) = jobs.recv() {
            let mut group = vec![first];
            group.extend(jobs.try_iter().take(LARGEST_GROUP - 1));
            self.commit_and_reply(group);
        }
    }

    /// If one job fails, the group is halved until that job is alone, so that the others still succeed.
    fn commit_and_reply(&mut self, mut group: Vec<Box<dyn Job>>) {
        let outcome = match self.commit(&mut group) {
            Ok(()) => Ok(()),
            Err(Failure::OfJob(_)) if group.len() > 1 => {
                let second_half = group.split_off(group.len() / 2);
                self.commit_and_reply(group);
                self.commit_and_reply(second_half);
                return;
            }
            Err(Failure::OfJob(error) | Failure::OfDatabase(error)) => Err(error),
        };
        for job in group {
            job.finish(outcome.clone());
        }
    }

    fn commit(&mut self, group: &mut [Box<dyn Job>]) -> Result<(), Failure> {
        let _stage = metrics::stage("commit");
        self.begin().map_err(Failure::OfDatabase)?;
        let committed = self.run_and_commit(group);
        if committed.is_err() {
            self.connection.script("ROLLBACK").ok();
        }
        committed
    }

    /// Starts a transaction, on a new connection if the old one will not do.
    fn begin(&mut self) -> Result<()> {
        let connection = &mut self.connection;
        if !connection.is_broken() && connection.confirm_current().is_ok() && connection.begin_writing().is_ok() {
            return Ok(());
        }
        self.connection = self.pool.connect()?;
        self.connection.begin_writing()
    }

    fn run_and_commit(&mut self, group: &mut [Box<dyn Job>]) -> Result<(), Failure> {
        self.compromised_keys.expire();
        let mut tx = Tx {
            db: Db(&mut *self.connection),
            head: None,
            recorded: Vec::new(),
            compromised_keys: &mut self.compromised_keys,
            last_change: None,
        };
        for job in group {
            job.run(&mut tx).map_err(Failure::OfJob)?;
        }
        tx.db.0.flush().map_err(Failure::OfJob)?;
        tx.db.0.commit(tx.last_change).map_err(Failure::OfDatabase)?;

        for labels in &tx.recorded {
            metrics::EVENTS.count(labels);
        }
        Ok(())
    }
}
