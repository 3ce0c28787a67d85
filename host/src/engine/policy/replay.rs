//! Running a candidate over recorded decisions, to see what it would change.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Issuing, Policies, Revision,
    error::Unavailable,
    record::{PolicyInput, Recorded, Verdict},
    rerun::Rerun,
};
use crate::{
    adapters::store::Paging,
    base::{background::in_background, digest::Digest, error::Result, limits, time::Time},
};

const MOST_LISTED: usize = 1000;
const RECORDS_PER_DIFFERENCE: usize = 20;
const LONGEST_REPLAY: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Effect {
    Gains,
    Loses,
    /// The certificate would be another.
    Changes,
    /// The candidate fails where the active revision does not.
    Faults,
    /// The record lacks an input.
    Unknown,
}

/// One kind of request by one user that the candidate treats differently.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Difference {
    pub effect: Effect,
    pub user: String,
    /// The right and resource, or the profile.
    pub request: String,
    pub detail: String,
    /// How many recorded decisions are like this.
    pub count: usize,
    /// The audit records of the first twenty.
    pub records: Vec<i64>,
}

/// How a candidate compares with the active revision.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Comparison {
    pub candidate: Digest,
    /// A batch counts once for each question.
    pub decisions: usize,
    pub different: usize,
    pub unknown: usize,
    /// Records for which the active revision no longer gives what it gave. That happens when the
    /// guard's limits or the CA's certificate have changed.
    pub not_reproduced: usize,
    /// Some records were passed over, or some differences are not listed.
    pub incomplete: bool,
    pub differences: Vec<Difference>,
}

impl Difference {
    fn is_like(&self, other: &Self) -> bool {
        self.effect == other.effect
            && self.user == other.user
            && self.request == other.request
            && self.detail == other.detail
    }
}

/// How the candidate's answer to one question, or to a request for a certificate, differs from the active one's.
struct Change {
    effect: Effect,
    detail: String,
}

impl Change {
    fn between(old: &Rerun, new: &Rerun, position: usize) -> Option<Self> {
        if !old.missing_inputs.is_empty() || !new.missing_inputs.is_empty() {
            let missing: Vec<_> = new.missing_inputs.union(&old.missing_inputs).map(String::as_str).collect();
            return Some(Self { effect: Effect::Unknown, detail: format!("the record lacks {}", missing.join(", ")) });
        }

        let effect = if new.verdict == Verdict::Fault && old.verdict != Verdict::Fault {
            Effect::Faults
        } else if new.allows(position) && !old.allows(position) {
            Effect::Gains
        } else if old.allows(position) && !new.allows(position) {
            Effect::Loses
        } else {
            let detail = new.changes_from(old)?;
            return Some(Self { effect: Effect::Changes, detail });
        };
        Some(Self { effect, detail: new.reasons[position].clone() })
    }
}

impl Comparison {
    pub(super) fn new(candidate: Digest) -> Self {
        Self { candidate, ..Self::default() }
    }

    /// A record from an older revision is compared with what the active one makes of it, so that
    /// only the candidate's own changes show.
    pub(super) fn add(
        &mut self,
        seq: i64,
        record: &Recorded,
        active: &Revision,
        candidate: &Revision,
        issuing: &Issuing,
    ) {
        let new = Rerun::new(candidate, record, issuing);
        self.decisions += new.reasons.len();
        let is_from_active = record.revision == active.digest;
        if is_from_active && new.verdict == record.verdict && new.missing_inputs.is_empty() {
            return;
        }

        let old = Rerun::new(active, record, issuing);
        if is_from_active && old.verdict != record.verdict {
            self.not_reproduced += 1;
        }
        if active.digest == candidate.digest {
            return;
        }

        for position in 0..new.reasons.len() {
            let Some(Change { effect, detail }) = Change::between(&old, &new, position) else { continue };
            if effect == Effect::Unknown {
                self.unknown += 1;
            } else {
                self.different += 1;
            }
            let request = match &record.input {
                PolicyInput::Questions(questions) => questions[position].to_string(),
                PolicyInput::Certificate(request) => format!("enrol: {}", request.profile),
            };
            let user = record.context.person.user.clone();
            self.list(Difference { effect, user, request, detail, count: 1, records: vec![seq] });
        }
    }

    /// Lists the difference of one record, or counts it with one like it that is listed already.
    fn list(&mut self, new: Difference) {
        if let Some(listed) = self.differences.iter_mut().find(|listed| listed.is_like(&new)) {
            listed.count += 1;
            if listed.records.len() < RECORDS_PER_DIFFERENCE {
                listed.records.extend(new.records);
            }
        } else if self.differences.len() < MOST_LISTED {
            self.differences.push(new);
        } else {
            self.incomplete = true;
        }
    }
}

impl Policies {
    /// Compares the candidate with the active revision over the newest `most` records since a time.
    pub async fn replay(&self, candidate: Arc<Revision>, since: Option<Time>, most: usize) -> Result<Comparison> {
        let _only_replay = self.replay_lock.try_lock().map_err(|_| Unavailable::ReplayRunning)?;
        let active = self.current().await?;
        let started = Instant::now();
        let mut comparison = Comparison::new(candidate.digest);
        let mut next_page = None;
        let mut remaining = most;

        while remaining > 0 && started.elapsed() < LONGEST_REPLAY {
            let paging = Paging { before: next_page, limit: Some(remaining.min(limits::PAGE)) };
            let page = self.store.read(move |db| db.decisions::<Recorded>(since, paging)).await?;
            next_page = page.next;
            remaining -= page.items.len() + page.unreadable.len();
            if !page.unreadable.is_empty() {
                comparison.incomplete = true;
            }

            let active = active.clone();
            let candidate = candidate.clone();
            let issuing = self.issuing();
            let comparing = in_background(10, move || {
                for (seq, record) in &page.items {
                    if started.elapsed() >= LONGEST_REPLAY {
                        comparison.incomplete = true;
                        break;
                    }
                    comparison.add(*seq, record, &active, &candidate, &issuing);
                }
                comparison
            });
            comparison = comparing.await?;
            if next_page.is_none() {
                return Ok(comparison);
            }
        }

        comparison.incomplete = true;
        Ok(comparison)
    }
}
