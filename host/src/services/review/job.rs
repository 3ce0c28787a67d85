//! A job and its results, as they are stored. Any node can therefore report on a job, and cancel it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::item::Item;
use crate::{
    adapters::store::records::Record,
    base::{
        digest::Digest,
        text,
        time::{Period, Time},
    },
    engine::policy::rights::{Needs, ReviewAccess, ReviewDrift, ReviewImpact, Right},
    model::{drift::DriftCause, subsystem::Subsystem},
};

/// A job that has not been heard of for this long has died with its node.
const SILENT_FOR: Period = Period::seconds(30);
const MOST_DOUBTS: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum JobKind {
    Access,
    Impact,
    Drift,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum JobStatus {
    Running,
    Done,
    Failed,
    Canceled,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Job {
    pub id: String,
    pub kind: JobKind,
    pub status: JobStatus,
    /// Who started it. Empty for one that is scheduled.
    pub user: String,
    /// The revision that was active.
    pub revision: Digest,
    pub started: Time,
    /// When it last made progress, or ended.
    pub updated: Time,
    /// How far it has got: in certificates for drift, and otherwise in people.
    pub done: u64,
    /// Absent if it is not known. A number of people is the last count's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub total: Option<u64>,
    /// Why it has failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// Present once it is done.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub summary: Option<Summary>,
}

#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[schema(as = ReviewSummary)]
pub struct Summary {
    pub people: u64,
    /// The valid ones that were looked at.
    pub certificates: u64,
    /// Of those, the ones with no known owner.
    pub ownerless: u64,
    /// Grants, changes or drifted certificates.
    pub found: u64,
    /// For drift.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub causes: BTreeMap<DriftCause, u64>,
    /// The people or certificates that could not be judged.
    pub unknown: u64,
    /// Why, for the first twenty reasons.
    pub doubts: Vec<Doubt>,
    pub notes: Vec<String>,
    /// Present if it was a run that acts on drift.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub actions: Option<Actions>,
    /// How many pages its items fill.
    pub pages: usize,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Doubt {
    pub reason: String,
    pub count: u64,
    /// The first DN or serial number that it is about.
    pub example: String,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[schema(as = DriftActions)]
pub struct Actions {
    pub held: u64,
    pub revoked: u64,
    pub released: u64,
    /// Those whose grace period has not ended.
    pub in_grace: u64,
    /// Those that were due, and that were too many to act on without an agent.
    pub stopped: u64,
}

impl JobKind {
    pub(super) fn right(self) -> Right {
        match self {
            Self::Access => ReviewAccess::right(Subsystem::Ca),
            Self::Impact => ReviewImpact::right(Subsystem::Ca),
            Self::Drift => ReviewDrift::right(Subsystem::Ca),
        }
    }
}

impl Record for Job {
    const KIND: &'static str = "review";

    fn id(&self) -> String {
        self.id.clone()
    }
}

impl Job {
    /// The stored job says that it is running even if its node has died.
    pub(super) fn failed_if_silent(self) -> Self {
        if self.status != JobStatus::Running || Time::now() <= self.updated + SILENT_FOR {
            return self;
        }
        Self { status: JobStatus::Failed, error: Some("the server that ran it has stopped".into()), ..self }
    }
}

impl Summary {
    pub(super) fn add_unknown(&mut self, count: u64, reason: &str, example: impl ToString) {
        self.unknown += count;
        let reason = text::shortened(reason, 500);
        if let Some(doubt) = self.doubts.iter_mut().find(|doubt| doubt.reason == reason) {
            doubt.count += count;
        } else if self.doubts.len() < MOST_DOUBTS {
            self.doubts.push(Doubt { reason, count, example: example.to_string() });
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct ItemPage {
    pub job: String,
    pub number: usize,
    pub items: Vec<Item>,
}

impl ItemPage {
    pub fn id_of(job: &str, number: usize) -> String {
        format!("{job}/{number}")
    }
}

impl Record for ItemPage {
    const KIND: &'static str = "review-page";

    fn id(&self) -> String {
        Self::id_of(&self.job, self.number)
    }

    fn owner(&self) -> String {
        self.job.clone()
    }
}
