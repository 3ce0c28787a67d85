//! Access review: who has a right, and all that one person can do. The active authorizer gives each answer.

use std::{
    collections::HashSet,
    net::IpAddr,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Reviews,
    circumstances::{Circumstance, Prober, Trace},
    error::ReviewError,
    item::{Bar, Dependence, Grant, Item},
    job::{Job, JobKind},
    running::{NewJob, Report},
    scan::{GROUP_SOURCES, Judge, NICENESS, Population, Scan, Visit, full_cause},
    target::Target,
};
use crate::{
    base::{
        background::in_background,
        error::{Code, Result},
        text,
        time::Time,
    },
    engine::{
        auth::{Resident, locks::Lock},
        caller::Caller,
        policy::{PolicyFailure, Revision, question::question, rights::LogIn, source::DecisionMode},
    },
    model::{
        contract::{Decision, Group, Question},
        person::Person,
    },
};

/// It has `resource` and `right`, or `profile`, or `user`.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct AccessQuestion {
    pub resource: Option<String>,
    pub right: Option<String>,
    /// The bundle's unless given.
    pub mode: Option<DecisionMode>,
    /// Who can enrol under it.
    pub profile: Option<String>,
    /// All that they can do.
    pub user: Option<String>,
    /// Asks about this address alone.
    #[schema(value_type = Option<String>)]
    pub ip: Option<IpAddr>,
    /// Asks about this time alone.
    pub time: Option<Time>,
}

enum Standing {
    Granted(Box<Grant>),
    Denied,
    /// It is denied at each address that was tried, but the address is looked at.
    DeniedSoFar,
}

struct AccessJudge {
    revision: Arc<Revision>,
    target: Target,
    /// The right to log in.
    login: Question,
    prober: Prober,
    /// The groups that have granted it to someone. They are tried first.
    likely_groups: Mutex<HashSet<Option<String>>>,
}

struct Answer {
    decision: Decision,
    may_log_in: bool,
    trace: Trace,
}

impl AccessJudge {
    fn ask(&self, person: &Arc<Person>, circumstance: Circumstance) -> Result<Answer, PolicyFailure> {
        let mut trace = Trace::default();
        let context = circumstance.context(person);
        let (decision, login) = self.target.decide_with(&self.revision, &context, &self.login, &mut trace)?;
        Ok(Answer { decision, may_log_in: !login.is_explicit_deny(), trace })
    }

    fn standing(&self, resident: &Resident) -> Result<Standing, PolicyFailure> {
        let person = &resident.identity.person;
        let base = self.prober.base;
        let mut answers = vec![(base, self.ask(person, base)?)];
        let trace_at = |circumstance| self.ask(person, circumstance).map(|answer| answer.trace).unwrap_or_default();
        for circumstance in self.prober.others(person, &answers[0].1.trace, trace_at) {
            answers.push((circumstance, self.ask(person, circumstance)?));
        }

        let Some((granting, answer)) = answers.iter().find(|(_, answer)| answer.decision.allowed) else {
            let looks_at_address =
                answers.iter().any(|(it, answer)| it.address != base.address && answer.trace != answers[0].1.trace);
            return Ok(if looks_at_address { Standing::DeniedSoFar } else { Standing::Denied });
        };
        let barred = match resident.lock {
            Some(Lock::Disabled) => Some(Bar::Disabled),
            Some(Lock::LockedOut) => Some(Bar::LockedOut),
            None => (!answer.may_log_in).then_some(Bar::NoLogin),
        };
        Ok(Standing::Granted(Box::new(Grant {
            user: person.user.clone(),
            dn: resident.identity.owner.dn.clone(),
            may: self.target.to_string(),
            rule: self.target.cite(&self.revision, answer.decision.clone()),
            groups: self.granting_groups(person, *granting)?,
            depends_on: self.dependences(person, &answers)?,
            barred,
        })))
    }

    /// Each is shown by two circumstances that differ in it alone.
    fn dependences(
        &self,
        person: &Arc<Person>,
        answers: &[(Circumstance, Answer)],
    ) -> Result<Vec<Dependence>, PolicyFailure> {
        if answers.iter().all(|(_, answer)| answer.decision.allowed) {
            return Ok(Vec::new());
        }
        let base = self.prober.base;
        let mut found = Vec::new();
        for dependence in [Dependence::Address, Dependence::Time, Dependence::Requester] {
            for (circumstance, answer) in answers {
                let other = match dependence {
                    Dependence::Address => Circumstance { address: base.address, ..*circumstance },
                    Dependence::Time => Circumstance { time: base.time, ..*circumstance },
                    Dependence::Requester => Circumstance { is_own_request: false, ..*circumstance },
                };
                if other != *circumstance && self.ask(person, other)?.decision.allowed != answer.decision.allowed {
                    found.push(dependence);
                    break;
                }
            }
        }
        Ok(found)
    }

    /// The authorizer is asked about the same person with fewer groups.
    fn granting_groups(&self, person: &Person, circumstance: Circumstance) -> Result<Vec<String>, PolicyFailure> {
        let allows = |groups: &[Group]| {
            let person = Arc::new(Person { groups: groups.into(), ..person.clone() });
            Ok(self.ask(&person, circumstance)?.decision.allowed)
        };
        if person.groups.is_empty() || allows(&[])? {
            return Ok(Vec::new());
        }
        let (mut groups, others): (Vec<_>, Vec<_>) = {
            let likely = self.likely_groups.lock();
            person.groups.iter().cloned().partition(|group| likely.contains(&group.dn))
        };
        let likely_count = groups.len();
        groups.extend(others);

        let granting = sufficient_groups(&groups, likely_count, &allows)?;
        self.likely_groups.lock().extend(granting.iter().map(|group| group.dn.clone()));
        Ok(Person { groups: granting, ..person.clone() }.group_names())
    }
}

type Allows<'a> = dyn Fn(&[Group]) -> Result<bool, PolicyFailure> + 'a;

/// Of `groups`, which are enough together: each that is enough alone, or else those that are needed together.
/// They are split at `middle`, and then in halves.
fn sufficient_groups(groups: &[Group], middle: usize, allows: &Allows) -> Result<Vec<Group>, PolicyFailure> {
    if groups.len() == 1 {
        return Ok(groups.into());
    }
    let (first, second) = groups.split_at(if (1..groups.len()).contains(&middle) { middle } else { groups.len() / 2 });
    let mut found = Vec::new();
    for part in [first, second] {
        if allows(part)? {
            found.extend(sufficient_groups(part, 0, allows)?);
        }
    }
    if !found.is_empty() {
        return Ok(found);
    }

    let mut needed = groups.to_vec();
    for group in groups {
        let without: Vec<_> = needed.iter().filter(|other| *other != group).cloned().collect();
        if allows(&without)? {
            needed = without;
        }
    }
    Ok(needed)
}

struct Outcome {
    dn: String,
    standing: Result<Standing, String>,
}

impl Judge for AccessJudge {
    type Outcome = Outcome;

    fn judge(&self, visit: Visit) -> Outcome {
        let standing = match &visit.resident {
            Ok(resident) => self.standing(resident).map_err(|failure| failure.to_string()),
            Err(reason) => Err(reason.clone()),
        };
        Outcome { dn: visit.dn, standing }
    }
}

/// Adds the outcomes to the report. Returns how many are denied so far.
async fn record(report: &mut Report, outcomes: Vec<Outcome>) -> Result<usize> {
    let mut denied_so_far = 0;
    for Outcome { dn, standing } in outcomes {
        match standing {
            Ok(Standing::Granted(grant)) => {
                report.summary.found += 1;
                report.add(Item::Access(*grant)).await?;
            }
            Ok(Standing::Denied) => {}
            Ok(Standing::DeniedSoFar) => denied_so_far += 1,
            Err(reason) => report.summary.add_unknown(1, &reason, dn),
        }
    }
    Ok(denied_so_far)
}

fn note_denied_so_far(report: &mut Report, count: usize) {
    if count > 0 {
        let answers = text::counted(count, "answer");
        let note =
            format!("The address is looked at for {answers} more, which were no at each address that was tried.");
        report.summary.notes.push(note);
    }
}

impl Reviews {
    pub async fn review_access(self: &Arc<Self>, caller: &Caller, asked: AccessQuestion) -> Result<Job> {
        let revision = caller.revision.clone();
        let login = caller.right::<LogIn>().question();
        let new_job =
            |about: String| NewJob::new(JobKind::Access, revision.digest, caller.event("review", "").detail(about));
        let AccessQuestion { resource, right, mode, profile, user, ip, time } = asked;
        let judge_of = {
            let revision = revision.clone();
            move |target| AccessJudge {
                prober: Prober::new(&[&revision], ip, time),
                revision: revision.clone(),
                target,
                login: login.clone(),
                likely_groups: Mutex::default(),
            }
        };

        let reviews = self.clone();
        let target = match (resource.is_some() || right.is_some(), profile, user) {
            (true, None, None) => Target::Right(question(
                resource.as_deref(),
                right.as_deref(),
                None,
                mode.unwrap_or(revision.decision_mode).into(),
            )?),
            (false, Some(profile), None) => Target::Profile(revision.enabled_profile(&profile)?.name.clone()),
            (false, None, Some(user)) => {
                let work = self.rights_of(&revision, &user, judge_of).await?;
                return self.start(new_job(format!("access of {user}")), |report| work.run(report)).await;
            }
            _ => return Err(ReviewError::NotOneQuestion.into()),
        };
        let new = new_job(format!("access: {target}"));
        let judge = Arc::new(judge_of(target));
        self.start(new, |report| async move { reviews.find_holders(judge, report).await }).await
    }

    async fn find_holders(&self, judge: Arc<AccessJudge>, mut report: Report) -> Result<Report> {
        let revision = &judge.revision;
        let authenticator = judge.target.authenticator(revision, &self.logins)?;
        report.progress.total.store(self.populations.lock().get(authenticator).copied().unwrap_or(0), Relaxed);
        let explained = |error| Code::DirectoryUnavailable.because(full_cause(&error));

        for source in GROUP_SOURCES {
            report.clear();
            let population = Population { authenticator, attributes: &revision.attributes, source };
            let mut scan = Scan::start(self, population, judge.clone()).await.map_err(explained)?;
            let mut denied_so_far = 0;
            while let Some(outcomes) = scan.next().await.map_err(explained)? {
                report.progress.done.fetch_add(outcomes.len() as u64, Relaxed);
                denied_so_far += record(&mut report, outcomes).await?;
            }
            if scan.is_void() {
                continue;
            }
            if let Some(gap) = scan.gap() {
                return Err(ReviewError::Incomplete(gap).into());
            }
            report.summary.people = scan.people;
            note_denied_so_far(&mut report, denied_so_far);
            break;
        }
        report.summary.notes.extend(judge.target.note(revision).await);
        Ok(report)
    }

    /// A user who is not there is refused at once, before there is a job.
    async fn rights_of<F>(&self, revision: &Arc<Revision>, user: &str, judge_of: F) -> Result<RightsOfOne<F>> {
        let main = self.logins.main();
        let resident = self.logins.resident_named(main, user, &revision.attributes).await?;
        let mut targets: Vec<_> = Target::all_rights(revision).await.into_iter().map(Target::Right).collect();
        let has_same_people = |name: &String| {
            let other = self.logins.authenticators.get(name);
            other.is_some_and(|it| it.settings.directory == main.settings.directory && it.base() == main.base())
        };
        let profiles = revision.profiles.values().filter(|it| it.enabled && has_same_people(&it.authenticator));
        targets.extend(profiles.map(|profile| Target::Profile(profile.name.clone())));
        targets.sort_by_cached_key(Target::to_string);
        Ok(RightsOfOne { resident: Arc::new(resident), targets, judge_of })
    }
}

struct RightsOfOne<F> {
    resident: Arc<Resident>,
    targets: Vec<Target>,
    judge_of: F,
}

impl<F: Fn(Target) -> AccessJudge> RightsOfOne<F> {
    async fn run(self, mut report: Report) -> Result<Report> {
        report.progress.total.store(self.targets.len() as u64, Relaxed);
        report.summary.people = 1;
        let mut denied_so_far = 0;
        for target in self.targets {
            let name = target.to_string();
            let judge = (self.judge_of)(target);
            let resident = self.resident.clone();
            let standing =
                in_background(NICENESS, move || judge.standing(&resident).map_err(|it| it.to_string())).await?;
            denied_so_far += record(&mut report, vec![Outcome { dn: name, standing }]).await?;
            report.progress.done.fetch_add(1, Relaxed);
        }
        note_denied_so_far(&mut report, denied_so_far);
        Ok(report)
    }
}
