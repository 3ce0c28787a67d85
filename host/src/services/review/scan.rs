//! Going through one authenticator's people, each with their certificates, on all cores and at low priority.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
};

use tokio::{runtime::Handle, task::JoinHandle};

use super::{Reviews, holdings::Holdings};
use crate::{
    adapters::{
        directory::{DirectoryError, Entry, GroupIndex},
        store::holdings::Held,
    },
    base::{
        background::{give_way, in_background},
        error::{Error, Result},
    },
    engine::auth::{Census, Logins, Rejection, Resident},
};

pub(super) const NICENESS: i32 = 19;

/// How people's groups are found. A job starts with the first, and starts over with the second if that fails it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum GroupSource {
    Index,
    SearchForEach,
}

pub(super) const GROUP_SOURCES: [GroupSource; 2] = [GroupSource::Index, GroupSource::SearchForEach];

pub(super) struct Visit {
    pub dn: String,
    /// Or else why they cannot be judged.
    pub resident: Result<Resident, String>,
    pub certificates: Vec<Held>,
}

/// What a job does with each person. It may block.
pub(super) trait Judge: Send + Sync + 'static {
    type Outcome: Send + 'static;

    fn judge(&self, visit: Visit) -> Self::Outcome;
}

/// What the threads of a scan share.
struct Shared<J> {
    logins: Arc<Logins>,
    authenticator: String,
    attributes: Vec<String>,
    index: Option<GroupIndex>,
    judge: Arc<J>,
}

pub(super) struct Scan<'a, J: Judge> {
    reviews: &'a Reviews,
    shared: Arc<Shared<J>>,
    census: Census,
    /// Those that no one has claimed so far.
    pub holdings: Holdings,
    in_flight: VecDeque<JoinHandle<Result<Vec<J::Outcome>>>>,
    pub people: u64,
    has_listed_all: bool,
}

/// What a scan is to go through.
pub(super) struct Population<'a> {
    pub authenticator: &'a str,
    pub attributes: &'a [String],
    pub source: GroupSource,
}

impl<J: Judge> Shared<J> {
    /// It blocks.
    fn judge_all(&self, runtime: &Handle, entries: &[Entry], certificates: Vec<Vec<Held>>) -> Result<Vec<J::Outcome>> {
        let authenticator = self.logins.authenticator(&self.authenticator)?;
        let residents = runtime.block_on(authenticator.residents(entries, &self.attributes, self.index.as_ref()))?;
        let people = entries.iter().zip(residents).zip(certificates);
        let visits = people.map(|((entry, resident), certificates)| Visit {
            dn: entry.dn.clone(),
            resident: resident.map_err(|rejection| for_anyone(&rejection, entry)),
            certificates,
        });
        Ok(visits.inspect(|_| give_way()).map(|visit| self.judge.judge(visit)).collect())
    }
}

impl<'a, J: Judge> Scan<'a, J> {
    pub async fn start(reviews: &'a Reviews, population: Population<'_>, judge: Arc<J>) -> Result<Self> {
        let authenticator = reviews.logins.authenticator(population.authenticator)?;
        let index = match population.source {
            GroupSource::Index => read_index(reviews, population.authenticator).await?,
            GroupSource::SearchForEach => None,
        };
        let shared = Shared {
            logins: reviews.logins.clone(),
            authenticator: authenticator.name.clone(),
            attributes: population.attributes.into(),
            index,
            judge,
        };
        Ok(Self {
            reviews,
            shared: Arc::new(shared),
            census: authenticator.census(population.attributes).await?,
            holdings: Holdings::default(),
            in_flight: VecDeque::new(),
            people: 0,
            has_listed_all: false,
        })
    }

    /// The outcomes for the next few people. `None` at the end, or as soon as the scan [is void](Self::is_void).
    pub async fn next(&mut self) -> Result<Option<Vec<J::Outcome>>> {
        let threads = std::thread::available_parallelism().map_or(2, usize::from);
        while !self.has_listed_all && self.in_flight.len() <= threads {
            self.start_batch().await?;
        }
        let Some(batch) = self.in_flight.pop_front() else { return Ok(None) };
        let outcomes = batch.await.map_err(Error::internal)??;
        Ok((!self.is_void()).then_some(outcomes))
    }

    async fn start_batch(&mut self) -> Result<()> {
        let authenticator = self.reviews.logins.authenticator(&self.shared.authenticator)?;
        let entries = self.census.next_batch(authenticator.directory.reader().ignores_referrals()).await?;
        if entries.is_empty() {
            self.has_listed_all = true;
            self.reviews.populations.lock().insert(authenticator.name.clone(), self.people);
            return Ok(());
        }
        self.people += entries.len() as u64;

        let claims: Vec<_> = entries.iter().map(|entry| self.holdings.claim(&authenticator.owner_of(entry))).collect();
        let wanted = claims.concat();
        let fetched = self.reviews.store.read(move |db| db.held_at(&wanted)).await?;
        let mut by_seq: HashMap<_, _> = fetched.into_iter().map(|held| (held.seq, held)).collect();
        let certificates = claims.iter().map(|own| own.iter().filter_map(|seq| by_seq.remove(seq)).collect()).collect();

        let shared = self.shared.clone();
        let runtime = Handle::current();
        let judging = in_background(NICENESS, move || shared.judge_all(&runtime, &entries, certificates));
        self.in_flight.push_back(tokio::spawn(async { judging.await? }));
        Ok(())
    }

    /// Whether the index of groups has turned out wrong, so that the job must start over without it.
    pub fn is_void(&self) -> bool {
        self.shared.index.as_ref().is_some_and(GroupIndex::is_refuted)
    }

    /// Why some people may be missing.
    pub fn gap(&self) -> Option<String> {
        self.census.gap.clone().or_else(|| (self.people == 0).then(|| "Kennel sees no one in the directory".into()))
    }
}

/// Without the DN, so that like reasons are counted together.
pub(super) fn for_anyone(rejection: &Rejection, entry: &Entry) -> String {
    rejection.to_string().replace(&entry.dn, "the entry")
}

async fn read_index(reviews: &Reviews, authenticator: &str) -> Result<Option<GroupIndex>> {
    let directory = reviews.logins.authenticator(authenticator)?.directory.clone();
    let runtime = Handle::current();
    let reading = in_background(NICENESS, move || runtime.block_on(directory.reader().group_index()));
    Ok(reading.await??)
}

/// A caller is told only that a directory has failed. Whoever reviews it needs to know how.
pub(super) fn full_cause(error: &Error) -> String {
    error.cause::<DirectoryError>().map_or_else(|| error.to_string(), DirectoryError::to_string)
}
