//! One thread does all of a node's writing, and commits whatever has queued up in one go.

use std::sync::{Arc, mpsc::Receiver};

use tokio::sync::oneshot;

use super::{Db, Shared, Tx, compromise::CompromisedKeys, sql::Connection};
use crate::base::{
    error::{Error, Result},
    metrics,
};

const LARGEST_GROUP: usize = 256;

pub(super) trait Job: Send {
    fn run(&mut self, tx: &mut Tx) -> Result<()>;
    fn finish(self: Box<Self>, committed: Result<()>);
}

pub(super) struct Task<T, W> {
    pub work: W,
    pub output: Option<T>,
    pub reply: oneshot::Sender<Result<Option<T>>>,
}

impl<T: Send, W: FnMut(&mut Tx) -> Result<T> + Send> Job for Task<T, W> {
    fn run(&mut self, tx: &mut Tx) -> Result<()> {
        self.output = Some((self.work)(tx)?);
        Ok(())
    }

    fn finish(self: Box<Self>, committed: Result<()>) {
        let Self { output, reply, .. } = *self;
        reply.send(committed.map(|()| output)).ok();
    }
}

enum Failure {
    /// One job is to blame, and nothing was written.
    OfJob(Error),
    /// A commit that fails may have taken effect, so its jobs are not run again.
    OfDatabase(Error),
}

pub(super) fn serve(shared: Arc<Shared>, connection: Box<dyn Connection>, jobs: Receiver<Box<dyn Job>>) {
    let mut writer = Writer { shared, connection, compromised_keys: CompromisedKeys::default() };
    while let Ok(first) = jobs.recv() {
        writer.settle(std::iter::once(first).chain(jobs.try_iter().take(LARGEST_GROUP - 1)).collect());
    }
}

struct Writer {
    shared: Arc<Shared>,
    connection: Box<dyn Connection>,
    compromised_keys: CompromisedKeys,
}

impl Writer {
    fn settle(&mut self, mut group: Vec<Box<dyn Job>>) {
        match self.commit(&mut group) {
            Ok(()) => group.into_iter().for_each(|job| job.finish(Ok(()))),
            Err(Failure::OfJob(_)) if group.len() > 1 => {
                let second_half = group.split_off(group.len() / 2);
                self.settle(group);
                self.settle(second_half);
            }
            Err(Failure::OfJob(error) | Failure::OfDatabase(error)) => {
                group.into_iter().for_each(|job| job.finish(Err(error.clone())));
            }
        }
    }

    fn commit(&mut self, group: &mut [Box<dyn Job>]) -> Result<(), Failure> {
        let _stage = metrics::stage("commit");
        let connection = &mut self.connection;
        if connection.is_broken() || connection.confirm_current().and_then(|()| connection.begin_writing()).is_err() {
            self.connection = self.shared.connect().map_err(Failure::OfDatabase)?;
            self.connection.begin_writing().map_err(Failure::OfDatabase)?;
        }
        self.compromised_keys.expire();
        let mut tx = Tx {
            db: Db(&mut *self.connection),
            head: None,
            recorded: Vec::new(),
            compromised_keys: &mut self.compromised_keys,
            last_change: None,
        };
        let ran = group.iter_mut().try_for_each(|job| job.run(&mut tx)).and_then(|()| tx.db.0.flush());
        let Tx { recorded, last_change, .. } = tx;
        let committed =
            ran.map_err(Failure::OfJob).and_then(|()| self.connection.commit(last_change).map_err(Failure::OfDatabase));
        match committed {
            Ok(()) => recorded.iter().for_each(|labels| metrics::EVENTS.count(labels)),
            Err(_) => drop(self.connection.script("ROLLBACK")),
        }

        committed
    }
}
