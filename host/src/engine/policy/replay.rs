//! Running a candidate over recorded decisions, to see what it would change.

use std::{
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Issuing, Policies, Revision, Stages,
    record::{PolicyInput, Recorded, Verdict},
};
use crate::{
    adapters::{sandbox::Run, store::Paging},
    base::{
        background::in_background,
        digest::Digest,
        error::{Code, Result},
        time::Time,
    },
    pki::x509::description::Description,
};

const MOST_LISTED: usize = 1000;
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

/// A record, run again.
struct Rerun {
    verdict: Verdict,
    certificate: Option<Description>,
    /// For each question, or for the one request: the rule or refusal.
    reasons: Vec<String>,
    lacking: BTreeSet<String>,
}

fn rerun(revision: &Revision, record: &Recorded, issuing: &Issuing) -> Rerun {
    let (mut run, context) = (Run::default(), &record.context);
    let (verdict, certificate, reasons) = match &record.ask {
        PolicyInput::Questions(questions) => {
            let outcome = revision.decide(&mut run, context, questions);
            let reason = |decision: &crate::model::contract::Decision| {
                decision
                    .rule
                    .as_ref()
                    .map_or(decision.reason.clone(), |rule| format!("line {}: {}", rule.line, rule.text))
            };
            let reasons = outcome
                .as_ref()
                .map_or_else(|stop| vec![stop.to_string(); questions.len()], |all| all.iter().map(reason).collect());
            (Verdict::of_decisions(&outcome), None, reasons)
        }
        PolicyInput::Certificate { profile, csr } => {
            let outcome = revision.draft(&mut run, &mut Stages::default(), context, profile, csr, issuing);
            let profile = revision.profiles.get(profile);
            if let Some(profile) = profile.filter(|profile| profile.authenticator != context.person.authenticator) {
                run.lacking.insert(format!("a login by the authenticator {}", profile.authenticator));
            }
            let certificate = outcome.as_ref().ok().map(|approved| approved.describe());
            let reason = outcome.as_ref().map_or_else(ToString::to_string, |approved| approved.subject().to_string());
            (Verdict::of_draft(&outcome, profile.is_some_and(|profile| profile.approval)), certificate, vec![reason])
        }
    };
    Rerun { verdict, certificate, reasons, lacking: run.lacking }
}

impl Rerun {
    fn allows(&self, position: usize) -> bool {
        match &self.verdict {
            Verdict::Decided(allowed) => allowed[position],
            _ => self.certificate.is_some(),
        }
    }

    fn changes_from(&self, old: &Self) -> String {
        let (Some(before), Some(after)) = (&old.certificate, &self.certificate) else { return String::new() };
        let validity =
            |it: &Description| crate::base::time::Period::seconds(it.not_after.0 - it.not_before.0 + 1).to_string();
        let approval =
            |it: &Self| if matches!(it.verdict, Verdict::Queued(_)) { "needed" } else { "not needed" }.to_owned();
        let mut pairs = vec![
            ("subject", before.subject.clone(), after.subject.clone()),
            ("validity", validity(before), validity(after)),
            ("approval", approval(old), approval(self)),
        ];
        let names: BTreeSet<_> =
            before.extensions.iter().chain(&after.extensions).map(|extension| extension.name.as_str()).collect();
        let value = |it: &Description, name| it.extension(name).unwrap_or("(none)").to_owned();
        pairs.extend(names.into_iter().map(|name| (name, value(before, name), value(after, name))));
        let changed = pairs.into_iter().filter(|(_, before, after)| before != after);
        changed.map(|(name, before, after)| format!("{name}: {before} -> {after}")).collect::<Vec<_>>().join("; ")
    }
}

impl Comparison {
    /// A record from an older revision is compared with what the active one makes of it, so that
    /// only the candidate's own changes show.
    pub(super) fn add(
        &mut self,
        (seq, record): &(i64, Recorded),
        active: &Revision,
        candidate: &Revision,
        issuing: &Issuing,
    ) {
        let new = rerun(candidate, record, issuing);
        self.decisions += new.reasons.len();
        let is_current = record.revision == active.digest;
        if is_current && new.verdict == record.verdict && new.lacking.is_empty() {
            return;
        }
        let old = rerun(active, record, issuing);
        self.not_reproduced += usize::from(is_current && old.verdict != record.verdict);
        let lacking: Vec<_> = new.lacking.union(&old.lacking).cloned().collect();
        for (position, reason) in new.reasons.iter().enumerate() {
            let (effect, detail) = match (old.allows(position), new.allows(position)) {
                _ if active.digest == candidate.digest => continue,
                _ if !lacking.is_empty() => (Effect::Unknown, format!("the record lacks {}", lacking.join(", "))),
                _ if new.verdict == Verdict::Fault && old.verdict != Verdict::Fault => (Effect::Faults, reason.clone()),
                (false, true) => (Effect::Gains, reason.clone()),
                (true, false) => (Effect::Loses, reason.clone()),
                _ => match new.changes_from(&old) {
                    same if same.is_empty() => continue,
                    changes => (Effect::Changes, changes),
                },
            };
            *if effect == Effect::Unknown { &mut self.unknown } else { &mut self.different } += 1;
            let request = match &record.ask {
                PolicyInput::Questions(questions) => questions[position].to_string(),
                PolicyInput::Certificate { profile, .. } => format!("enrol: {profile}"),
            };
            self.list(Difference {
                effect,
                user: record.context.person.user.clone(),
                request,
                detail,
                count: 1,
                records: vec![*seq],
            });
        }
    }

    fn list(&mut self, new: Difference) {
        let is_like = |old: &Difference| {
            (old.effect, &old.user, &old.request, &old.detail) == (new.effect, &new.user, &new.request, &new.detail)
        };
        match self.differences.iter().position(is_like) {
            Some(position) => {
                let old = &mut self.differences[position];
                old.count += 1;
                old.records.extend(new.records.into_iter().take(20 - old.records.len()));
            }
            None if self.differences.len() < MOST_LISTED => self.differences.push(new),
            None => self.incomplete = true,
        }
    }
}

impl Policies {
    /// Over the newest `most` records since a time.
    pub async fn replay(&self, candidate: Arc<Revision>, since: Option<Time>, most: usize) -> Result<Comparison> {
        let _alone = self
            .replaying
            .try_lock()
            .map_err(|_| Code::Overloaded.because("another replay is running").retry_after(10))?;
        let (active, started) = (self.current().await?, Instant::now());
        let (mut comparison, mut before, mut left) =
            (Comparison { candidate: candidate.digest, ..Comparison::default() }, None, most);
        while left > 0 && started.elapsed() < LONGEST_REPLAY {
            let paging = Paging { before, limit: Some(left.min(crate::base::limits::PAGE)) };
            let page = self.store.read(move |db| db.decisions::<Recorded>(since, paging)).await?;
            before = page.next;
            left -= page.items.len() + page.unreadable.len();
            comparison.incomplete |= !page.unreadable.is_empty();
            let (active, candidate, issuing) = (active.clone(), candidate.clone(), self.issuing.clone());
            comparison = in_background(10, move || {
                for record in &page.items {
                    if started.elapsed() >= LONGEST_REPLAY {
                        return Comparison { incomplete: true, ..comparison };
                    }
                    comparison.add(record, &active, &candidate, &issuing);
                }
                comparison
            })
            .await?;
            if before.is_none() {
                return Ok(comparison);
            }
        }
        Ok(Comparison { incomplete: true, ..comparison })
    }
}
