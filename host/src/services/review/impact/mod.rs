//! Impact: what a candidate policy would change for everyone in the directory, and for each valid certificate.

mod judge;
mod scope;

use std::{
    collections::{BTreeMap, HashSet},
    sync::{Arc, atomic::Ordering::Relaxed},
};

use super::{
    Reviews,
    error::ReviewError,
    item::{ChangeGroup, Effect, Item},
    job::{Job, JobKind},
    running::{NewJob, Report},
    scan::{GROUP_SOURCES, GroupSource, NICENESS, Population, Scan, full_cause},
};
use crate::{
    base::{
        background::in_background,
        error::{Code, Result},
        limits,
    },
    engine::{caller::Caller, policy::rights::Explain},
    services::policy_admin::Candidate,
};
use judge::{Change, ImpactJudge, Outcome};
use scope::Scope;

const MOST_EXAMPLES: usize = 5;
/// Past this, further kinds of change to one target are counted together.
const MOST_GROUPS: usize = 10_000;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct GroupKey {
    effect: Effect,
    target: String,
    how: String,
}

#[derive(Default)]
struct Groups(BTreeMap<GroupKey, ChangeGroup>);

impl Groups {
    fn add(&mut self, change: Change) {
        let Change { effect, target, how, example } = change;
        let mut key = GroupKey { effect, target, how };
        if self.0.len() >= MOST_GROUPS && !self.0.contains_key(&key) {
            key.how = "in other ways".into();
        }
        let group = self.0.entry(key).or_insert_with_key(|key| ChangeGroup {
            effect,
            target: key.target.clone(),
            how: key.how.clone(),
            count: 0,
            examples: Vec::new(),
        });
        group.count += 1;
        if group.examples.len() < MOST_EXAMPLES {
            group.examples.push(example);
        }
    }

    fn record(&mut self, report: &mut Report, outcomes: Vec<Outcome>) {
        for Outcome { about, changes, doubt } in outcomes {
            report.summary.found += changes.len() as u64;
            changes.into_iter().for_each(|change| self.add(change));
            if let Some(reason) = doubt {
                report.summary.add_unknown(1, &reason, about);
            }
        }
    }
}

impl Reviews {
    /// A candidate can be written to show any attribute, so this also needs the right that does that by design.
    pub async fn review_impact(self: &Arc<Self>, caller: &Caller, candidate: &Candidate) -> Result<Job> {
        caller.require(caller.right::<Explain>()).await?;
        let active = caller.revision.clone();
        let candidate = self.policy_admin.load(caller, candidate, false).await?;
        let event = caller.event("review", "").detail(format!("impact of {}", candidate.digest));
        let new = NewJob::new(JobKind::Impact, active.digest, event);
        let reviews = self.clone();
        let work = |mut report: Report| async move {
            let scope = Arc::new(Scope::between(active, candidate).await);
            for source in GROUP_SOURCES {
                report.clear();
                let measuring = reviews.measure_impact(&scope, source, &mut report).await;
                let explained = |error| Code::DirectoryUnavailable.because(full_cause(&error));
                if let Some(groups) = measuring.map_err(explained)? {
                    for group in groups.0.into_values() {
                        report.add(Item::Impact(group)).await?;
                    }
                    break;
                }
            }
            Ok(report)
        };
        self.start(new, work).await
    }

    /// `None` if it must start over with another source of groups.
    async fn measure_impact(
        &self,
        scope: &Arc<Scope>,
        source: GroupSource,
        report: &mut Report,
    ) -> Result<Option<Groups>> {
        let mut holdings = self.holdings(&scope.active, &HashSet::new()).await?;
        report.summary.certificates = holdings.count;
        report.summary.ownerless = holdings.ownerless.len() as u64;
        let main = &self.logins.settings.authenticator;
        let authenticators = scope.authenticators(main);
        let populations = authenticators.iter().map(|name| self.populations.lock().get(*name).copied());
        report.progress.total.store(populations.sum::<Option<u64>>().unwrap_or(0), Relaxed);

        let mut groups = Groups::default();
        groups.record(report, vec![Outcome { about: String::new(), changes: scope.changed_settings(), doubt: None }]);
        let attributes = scope.attributes();
        for authenticator in authenticators {
            let judge = ImpactJudge::new(scope.clone(), self.policies.issuing(), authenticator, authenticator == main);
            let population = Population { authenticator, attributes: &attributes, source };
            let mut scan = Scan::start(self, population, Arc::new(judge)).await?;
            scan.holdings = holdings.by_authenticator.remove(authenticator).unwrap_or_default();
            while let Some(outcomes) = scan.next().await? {
                report.progress.done.fetch_add(outcomes.len() as u64, Relaxed);
                groups.record(report, outcomes);
            }
            if scan.is_void() {
                return Ok(None);
            }
            if let Some(gap) = scan.gap() {
                return Err(ReviewError::Incomplete(gap).into());
            }
            report.summary.people += scan.people;
            let unlisted = scan.holdings.len();
            if unlisted > 0 {
                let note = format!(
                    "{unlisted} of the certificates are of no one who is listed; `kennel cert drift` says why."
                );
                report.summary.notes.push(note);
            }
        }

        let judge = Arc::new(ImpactJudge::new(scope.clone(), self.policies.issuing(), main, false));
        for batch in holdings.ownerless.chunks(limits::PAGE).filter(|_| scope.changes_any_draft()) {
            let batch = batch.to_vec();
            let certificates = self.store.read(move |db| db.held_at(&batch)).await?;
            let judge = judge.clone();
            let judging = move || certificates.iter().map(|held| judge.judge_ownerless(held)).collect();
            groups.record(report, in_background(NICENESS, judging).await?);
        }
        let edited = scope.active.bundle.changed_paths(&scope.candidate.bundle);
        if report.summary.found == 0 && !edited.is_empty() {
            report.summary.notes.push(format!("No change was seen, though these files differ: {}.", edited.join(", ")));
        }
        Ok(Some(groups))
    }
}
