//! What a candidate would change for one person.

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;

use super::scope::{ProfileScope, Scope};
use crate::{
    adapters::store::holdings::Held,
    base::{error::Error, limits, text::variant_name},
    engine::policy::{CertificateRequest, Issuing, PolicyFailure, Revision, question::ImaginedCsr},
    model::{contract::Decision, person::Person, request_context::RequestContext},
    pki::{guard::Approved, keys::KeyType},
    services::review::{
        circumstances::{Circumstance, Prober, Trace},
        item::{Effect, Example, describe_changes},
        reissue::{self, Contents, Reissue, differences, field_change},
        scan::{Judge, Visit},
        target::{Target, traced_run},
    },
};

const OTHER_KEYS: [KeyType; 4] = [KeyType::P256, KeyType::P384, KeyType::Rsa2048, KeyType::Ed25519];
const KEY_SAMPLE: usize = 100;

pub(super) struct Change {
    pub effect: Effect,
    pub target: String,
    pub how: String,
    pub example: Example,
}

pub(super) struct Outcome {
    /// A DN or a serial number.
    pub about: String,
    pub changes: Vec<Change>,
    /// Why it could not be judged in full.
    pub doubt: Option<String>,
}

pub(super) struct ImpactJudge {
    scope: Arc<Scope>,
    issuing: Issuing,
    authenticator: String,
    /// Each right, if these are the people who log in, and then each profile whose users may change.
    targets: Vec<Target>,
    right_count: usize,
    prober: Prober,
    /// How many people have been, by profile.
    tried_with_other_keys: Mutex<HashMap<String, usize>>,
}

/// A decision for each target, by the active revision and by the candidate.
struct Answers {
    sides: [Vec<Decision>; 2],
    trace: Trace,
}

enum FailedSide {
    Active(PolicyFailure),
    Candidate(PolicyFailure),
}

/// A difference that is yet to be given its target and its person.
struct Difference {
    effect: Effect,
    how: String,
    detail: String,
}

impl Difference {
    /// A refusal's text may name the person, so they are grouped by its kind.
    fn of_failure(effect: Effect, failure: &PolicyFailure) -> Self {
        let detail = failure.to_string();
        match failure {
            PolicyFailure::Fault(fault) => Self { effect: Effect::Faults, how: fault.component.clone(), detail },
            PolicyFailure::Refused(error) => {
                let details = error.details();
                Self { effect, how: details.policy_code.unwrap_or(details.code.name()), detail }
            }
        }
    }

    fn for_one(self, target: &Target, person: &Person, held: Option<&Held>) -> Change {
        let serial = held.map(|held| held.issued.serial.clone());
        let example = Example { user: person.user.clone(), serial, detail: self.detail };
        Change { effect: self.effect, target: target.to_string(), how: self.how, example }
    }
}

/// The active revision's own failure leaves nothing to compare with.
fn unless_fault<T>(outcome: Result<T, PolicyFailure>) -> Result<Result<T, Error>, String> {
    match outcome {
        Ok(value) => Ok(Ok(value)),
        Err(PolicyFailure::Refused(error)) => Ok(Err(error)),
        Err(fault) => Err(format!("the active revision fails: {fault}")),
    }
}

impl ImpactJudge {
    pub fn new(scope: Arc<Scope>, issuing: Issuing, authenticator: &str, is_main: bool) -> Self {
        let mut targets: Vec<_> = scope.rights.iter().filter(|_| is_main).cloned().map(Target::Right).collect();
        let right_count = targets.len();
        let profiles = scope.profiles.iter().filter(|(_, profile)| profile.changes_access);
        targets.extend(profiles.map(|(name, _)| Target::Profile(name.clone())));
        let prober = Prober::new(&scope.revisions(), None, None);
        Self {
            scope,
            issuing,
            authenticator: authenticator.into(),
            targets,
            right_count,
            prober,
            tried_with_other_keys: Mutex::default(),
        }
    }

    /// One for each target.
    fn decide(
        &self,
        revision: &Revision,
        context: &RequestContext,
        trace: &mut Trace,
    ) -> Result<Vec<Decision>, PolicyFailure> {
        let mut decisions = Vec::new();
        for batch in self.scope.rights[..self.right_count].chunks(limits::BATCH) {
            let mut run = traced_run();
            let answered = revision.decide(&mut run, context, batch)?;
            trace.add(&answered, run);
            decisions.extend(answered);
        }
        for target in &self.targets[self.right_count..] {
            let Target::Profile(name) = target else { continue };
            decisions.push(self.decide_profile(revision, name, context, trace)?);
        }
        Ok(decisions)
    }

    fn decide_profile(
        &self,
        revision: &Revision,
        name: &str,
        context: &RequestContext,
        trace: &mut Trace,
    ) -> Result<Decision, PolicyFailure> {
        let offered = revision.enabled_profile(name).ok().filter(|it| it.authenticator == self.authenticator);
        let Some(profile) = offered else {
            return Ok(Decision { allowed: false, reason: "the profile is not offered to them".into(), rule: None });
        };
        let target = Target::Profile(name.into());
        let (decision, login) = target.decide_with(revision, context, &profile.questions[2], trace)?;
        Ok(if login.is_explicit_deny() { login } else { decision })
    }

    fn ask(&self, person: &Arc<Person>, circumstance: Circumstance) -> Result<Answers, FailedSide> {
        let context = circumstance.context(person);
        let mut trace = Trace::default();
        let active = self.decide(&self.scope.active, &context, &mut trace).map_err(FailedSide::Active)?;
        let candidate = self.decide(&self.scope.candidate, &context, &mut trace).map_err(FailedSide::Candidate)?;
        Ok(Answers { sides: [active, candidate], trace })
    }

    fn compare_access(&self, person: &Arc<Person>) -> Result<Vec<Change>, FailedSide> {
        if self.targets.is_empty() {
            return Ok(Vec::new());
        }
        let base = self.prober.base;
        let mut all = vec![(base, self.ask(person, base)?)];
        let trace_at = |circumstance| self.ask(person, circumstance).map(|answers| answers.trace).unwrap_or_default();
        for circumstance in self.prober.others(person, &all[0].1.trace, trace_at) {
            all.push((circumstance, self.ask(person, circumstance)?));
        }
        // No request comes from nowhere, so where the address matters only answers for some address count.
        if all.iter().any(|(circumstance, _)| circumstance.address.is_some()) {
            all.retain(|(circumstance, _)| circumstance.address.is_some());
        }

        let mut changes = Vec::new();
        for (index, target) in self.targets.iter().enumerate() {
            for (effect, was_allowed) in [(Effect::Gains, false), (Effect::Loses, true)] {
                let has_changed = |Answers { sides: [old, new], .. }: &Answers| {
                    old[index].allowed == was_allowed && new[index].allowed != was_allowed
                };
                let Some((circumstance, answers)) = all.iter().find(|(_, answers)| has_changed(answers)) else {
                    continue;
                };
                let decision = &answers.sides[1][index];
                let rule = decision.rule.as_ref().map(|rule| format!("line {}: {}", rule.line, rule.text));
                let mut difference =
                    Difference { effect, how: rule.unwrap_or(decision.reason.clone()), detail: String::new() };
                if !all.iter().all(|(_, answers)| has_changed(answers)) {
                    difference.how += if circumstance.is_own_request {
                        ", over their own requests"
                    } else {
                        ", for some addresses or times"
                    };
                    let from = circumstance.address.map(|address| format!(" from {address}")).unwrap_or_default();
                    difference.detail = format!("at {}{from}", circumstance.time);
                }
                changes.push(difference.for_one(target, person, None));
            }
        }
        Ok(changes)
    }

    fn compare_drafts(&self, name: &str, old: &Approved, new: &Approved) -> Option<Difference> {
        let mut changes = differences(Contents::of_draft(old), Contents::of_draft(new));
        changes.extend(field_change("issuer", &old.generation().issuer, &new.generation().issuer));
        changes.extend(field_change("validity", old.proposed_length(), new.proposed_length()));
        let [before, after] = self.scope.revisions().map(|it| it.profiles.get(name).is_some_and(|it| it.approval));
        changes.extend(field_change("approval", before, after));

        let fields: Vec<_> = changes.iter().map(|change| change.field.as_str()).collect();
        let difference =
            Difference { effect: Effect::Changes, how: fields.join(", "), detail: describe_changes(&changes) };
        (!changes.is_empty()).then_some(difference)
    }

    /// With no person, no one's right to it is asked about.
    fn compare_renewal(
        &self,
        held: &Held,
        person: &Arc<Person>,
        scope: ProfileScope,
    ) -> Result<Option<Difference>, String> {
        let name = &held.issued.profile;
        let [active, candidate] = self.scope.revisions();
        let Ok(old_profile) = active.enabled_profile(name) else { return Ok(None) };
        let reissue =
            Reissue::new(held, person.clone()).map_err(|error| format!("the certificate cannot be read: {error}"))?;
        let authorize = |revision| if person.is_nobody() { Ok(()) } else { reissue.authorize(revision) };
        let refused = |failure: PolicyFailure| Some(Difference::of_failure(Effect::RenewalRefused, &failure));

        let new_access = match candidate.enabled_profile(name) {
            Err(error) => Err(error.into()),
            Ok(_) if scope.changes_access => authorize(candidate),
            Ok(_) => Ok(()),
        };
        let ends_renewal = old_profile.renewable && candidate.profiles.get(name).is_some_and(|new| !new.renewable);
        if new_access.is_ok() && !scope.changes_draft {
            return Ok(None);
        }
        let Ok(old) = unless_fault(reissue.draft(active, &self.issuing))? else { return Ok(None) };
        let difference = match new_access.and_then(|()| reissue.draft(candidate, &self.issuing)) {
            Err(failure) => refused(failure),
            Ok(_) if ends_renewal => {
                Some(Difference { effect: Effect::RenewalRefused, how: "not renewable".into(), detail: String::new() })
            }
            Ok(new) => self.compare_drafts(name, &old, &new),
        };
        // What cannot be renewed today loses nothing.
        Ok(if difference.is_some() && unless_fault(authorize(active))?.is_ok() { difference } else { None })
    }

    /// For someone who has no certificate of the profile. They send a CSR that asks for nothing.
    fn compare_first_certificate(
        &self,
        name: &str,
        person: &Arc<Person>,
        key: Option<KeyType>,
    ) -> Result<Option<Difference>, String> {
        let [active, candidate] = self.scope.revisions();
        let Some(profile) = candidate.profiles.get(name).filter(|it| it.authenticator == self.authenticator) else {
            return Ok(None);
        };
        let key = key.or_else(|| profile.key_types()?.first().copied()).unwrap_or_default();
        let csr = ImaginedCsr { key, ..ImaginedCsr::default() }.contents().map_err(|error| error.to_string())?;
        let request = CertificateRequest::new(name, csr);
        let context = self.prober.base.context(person);

        let old = unless_fault(reissue::draft(active, &context, &request, &self.issuing))?;
        let difference = match (old, reissue::draft(candidate, &context, &request, &self.issuing)) {
            (Ok(old), Ok(new)) => self.compare_drafts(name, &old, &new),
            (Ok(_), Err(failure)) | (Err(_), Err(failure @ PolicyFailure::Fault(_))) => {
                Some(Difference::of_failure(Effect::Loses, &failure))
            }
            (Err(_), Ok(new)) => Some(Difference {
                effect: Effect::Gains,
                how: "no longer refused".into(),
                detail: new.subject().to_string(),
            }),
            (Err(_), Err(_)) => None,
        };
        Ok(difference.filter(|_| self.may_ever_enrol(name, person)))
    }

    /// A change may be for one kind of key alone. It would take too long to try each kind for everyone.
    fn compare_with_other_keys(&self, name: &str, person: &Arc<Person>) -> Result<Option<Difference>, String> {
        let is_enough = self.tried_with_other_keys.lock().get(name).is_some_and(|count| *count >= KEY_SAMPLE);
        if is_enough || !self.may_ever_enrol(name, person) {
            return Ok(None);
        }
        *self.tried_with_other_keys.lock().entry(name.into()).or_default() += 1;
        for key in OTHER_KEYS {
            if let Some(mut difference) = self.compare_first_certificate(name, person, Some(key))? {
                difference.how += &format!(", with a key of type {}, in a sample of people", variant_name(&key));
                return Ok(Some(difference));
            }
        }
        Ok(None)
    }

    fn may_ever_enrol(&self, name: &str, person: &Arc<Person>) -> bool {
        let ask = |circumstance: Circumstance| {
            let mut trace = Trace::default();
            let decision = self.decide_profile(&self.scope.candidate, name, &circumstance.context(person), &mut trace);
            (decision.is_ok_and(|decision| decision.allowed), trace)
        };
        let (is_allowed, trace) = ask(self.prober.base);
        is_allowed || self.prober.others(person, &trace, |it| ask(it).1).into_iter().any(|it| ask(it).0)
    }

    fn compare_certificates(
        &self,
        person: &Arc<Person>,
        certificates: &[Held],
        changes: &mut Vec<Change>,
    ) -> Result<(), String> {
        for (name, scope) in &self.scope.profiles {
            let target = Target::Profile(name.clone());
            let own: Vec<_> = certificates.iter().filter(|held| held.issued.profile == *name).collect();
            let count_before = changes.len();
            for held in &own {
                let difference = self.compare_renewal(held, person, *scope)?;
                changes.extend(difference.map(|it| it.for_one(&target, person, Some(held))));
            }
            if !scope.changes_draft || person.is_nobody() {
                continue;
            }
            if own.is_empty() {
                let difference = self.compare_first_certificate(name, person, None)?;
                changes.extend(difference.map(|it| it.for_one(&target, person, None)));
            }
            if changes.len() == count_before {
                changes.extend(self.compare_with_other_keys(name, person)?.map(|it| it.for_one(&target, person, None)));
            }
        }
        Ok(())
    }

    pub fn judge_ownerless(&self, held: &Held) -> Outcome {
        let nobody = Arc::new(Person::nobody(&self.scope.attributes()));
        let mut changes = Vec::new();
        let doubt = self.compare_certificates(&nobody, std::slice::from_ref(held), &mut changes).err();
        Outcome { about: held.issued.serial.to_string(), changes, doubt }
    }

    fn compare_all(&self, visit: &Visit, changes: &mut Vec<Change>) -> Result<(), String> {
        let person = &visit.resident.as_ref().map_err(String::clone)?.identity.person;
        match self.compare_access(person) {
            Ok(found) => changes.extend(found),
            Err(FailedSide::Active(failure)) => return Err(format!("the active revision fails: {failure}")),
            Err(FailedSide::Candidate(failure)) => {
                let change = Difference::of_failure(Effect::Faults, &failure).for_one(&self.targets[0], person, None);
                changes.push(Change { target: "access decisions".into(), ..change });
            }
        }
        self.compare_certificates(person, &visit.certificates, changes)
    }
}

impl Judge for ImpactJudge {
    type Outcome = Outcome;

    fn judge(&self, visit: Visit) -> Outcome {
        let mut changes = Vec::new();
        let doubt = self.compare_all(&visit, &mut changes).err();
        Outcome { about: visit.dn, changes, doubt }
    }
}
