//! Acting on a survey: noting what is new, releasing what holds again, and holding or revoking what is due.

use std::collections::HashMap;

use super::{
    examine::{Examined, Verdict},
    settings::{Action, DriftSettings},
    survey::Survey,
};
use crate::{
    adapters::store::{Tx, rates::RateWindow, records::Record},
    base::{
        error::Result,
        limits,
        text::variant_name,
        time::{Period, Time},
    },
    model::{
        drift::{DriftCause, DriftMark},
        event::{Event, Outcome},
        revocation::{Reason, Revocation},
        serial::Serial,
    },
    services::{
        ca::{release_in, revoke_in},
        review::{
            Reviews,
            item::{Finding, Item},
            job::Actions,
            running::Report,
        },
    },
};

/// The counter that keeps many small runs from doing what one large run may not.
const RECENT_ACTIONS: &str = "drift_actions";
const RECENT: Period = Period::hours(1);

/// On whose word a run acts.
pub(super) struct Authority {
    /// That of the run's start. Each action is recorded as the same actor's.
    pub event: Event,
    /// How many certificates an agent has let it act on, in place of the usual limits.
    pub confirmed: Option<u64>,
}

impl Authority {
    fn event(&self, event: &'static str, target: impl ToString) -> Event {
        Event { event, target: target.to_string(), ..self.event.clone() }
    }
}

/// A certificate whose grace period has ended.
struct Due {
    serial: Serial,
    cause: DriftCause,
    action: Action,
}

#[derive(Default)]
struct Plan {
    due: Vec<Due>,
    due_by_profile: HashMap<String, u64>,
    /// Those on hold whose cause is now one that is only reported.
    to_release: Vec<Serial>,
    in_grace: u64,
}

fn evidence_of(finding: &Finding) -> String {
    format!("{}: {}", variant_name(&finding.cause), finding.evidence())
}

/// Only these two are found after all the other causes have been ruled out.
fn hides_no_other(cause: DriftCause) -> bool {
    matches!(cause, DriftCause::Differs | DriftCause::LockedOut)
}

/// Starts the grace period of each finding. A hold that drift has placed stays its own.
fn mark_all(tx: &mut Tx, findings: &[(DriftMark, Event)]) -> Result<()> {
    for (mark, event) in findings {
        let is_held = tx.find::<DriftMark>(&mark.id())?.is_some_and(|old| old.is_held);
        let seq = tx.audit(event)?;
        tx.put(seq, &DriftMark { is_held, ..mark.clone() })?;
    }
    Ok(())
}

/// Returns false if someone else has changed the certificate's status since it was marked.
fn act(tx: &mut Tx, due: &Due, reason: Reason, event: &Event) -> Result<bool> {
    let Some(mark) = tx.find::<DriftMark>(&due.serial.to_string())? else { return Ok(false) };
    let revocation = tx.certificate(&due.serial)?.and_then(|issued| issued.revocation);
    if revocation.is_some() && !(mark.is_held && revocation.is_some_and(Revocation::is_hold)) {
        return Ok(false);
    }
    if revocation.is_some() && due.action == Action::Hold {
        return Ok(false);
    }
    revoke_in(tx, &due.serial, reason, event)?;
    if due.action == Action::Hold {
        let seq = tx.audit_head()?.seq;
        tx.put(seq, &DriftMark { is_held: true, ..mark })?;
    }
    let window = tx.rate_window(RECENT_ACTIONS, RECENT)?;
    tx.set_rate_window(RECENT_ACTIONS, &RateWindow { used: window.used + 1, ..window })?;
    Ok(true)
}

/// Returns whether it has released a hold.
fn clear(tx: &mut Tx, serial: &Serial, event: &Event) -> Result<bool> {
    let Some(mark) = tx.find::<DriftMark>(&serial.to_string())? else { return Ok(false) };
    // A certificate whose key has been compromised meanwhile stays on hold.
    let is_released = mark.is_held && release_in(tx, serial, event)?.is_ok();
    tx.remove::<DriftMark>(&mark.id())?;
    Ok(is_released)
}

impl Reviews {
    pub(super) async fn enforce(
        &self,
        settings: &DriftSettings,
        authority: &Authority,
        survey: Survey,
        report: &Report,
    ) -> Result<Actions> {
        let plan = self.note_findings(settings, authority, &survey, report).await?;
        let mut actions = Actions { in_grace: plan.in_grace, ..Actions::default() };
        for serial in survey.cleared.iter().chain(&plan.to_release) {
            actions.released += u64::from(self.clear_mark(settings, authority, &survey.marks[serial]).await?);
        }
        self.forget_expired(&survey).await?;
        self.note_moves(&survey).await?;

        if let Some(why) = self.reason_to_stop(settings, authority, &survey, &plan).await? {
            actions.stopped = plan.due.len() as u64;
            self.ask_an_agent(authority, actions.stopped, why).await?;
            return Ok(actions);
        }
        for due in plan.due {
            let counter = if due.action == Action::Hold { &mut actions.held } else { &mut actions.revoked };
            *counter += u64::from(self.act_if_confirmed(authority, due).await?);
        }
        self.store.write(|tx| tx.set(super::STOPPED_AT, 0)).await?;
        Ok(actions)
    }

    async fn note_findings(
        &self,
        settings: &DriftSettings,
        authority: &Authority,
        survey: &Survey,
        report: &Report,
    ) -> Result<Plan> {
        let now = self.clock.trusted_now();
        let mut plan = Plan::default();
        for number in 0..report.summary.pages {
            let mut new = Vec::new();
            for item in self.stored_items(&report.job, number).await? {
                let Item::Drift(finding) = item else { continue };
                let Finding { serial, cause, not_after, .. } = finding.clone();
                let old = survey.marks.get(&serial);
                let action = settings.action(&finding.profile, cause);
                if old.is_some_and(|old| old.is_held) && action == Action::Report && hides_no_other(cause) {
                    plan.to_release.push(serial);
                    continue;
                }
                let since = old.filter(|old| old.cause == cause).map(|old| old.since);
                if since.is_none() {
                    let event = authority.event("drift", &serial).detail(evidence_of(&finding));
                    new.push((
                        DriftMark { serial: serial.clone(), cause, since: now, not_after, is_held: false },
                        event,
                    ));
                }

                if action == Action::Report || (action == Action::Hold && finding.held) {
                    continue;
                }
                if now < since.unwrap_or(now) + settings.grace(&finding.profile) {
                    plan.in_grace += 1;
                } else {
                    plan.due.push(Due { serial, cause, action });
                    *plan.due_by_profile.entry(finding.profile).or_default() += 1;
                }
            }
            if !new.is_empty() {
                self.store.write(move |tx| mark_all(tx, &new)).await?;
            }
        }
        Ok(plan)
    }

    async fn reason_to_stop(
        &self,
        settings: &DriftSettings,
        authority: &Authority,
        survey: &Survey,
        plan: &Plan,
    ) -> Result<Option<String>> {
        let due = plan.due.len() as u64;
        if let Some(most) = authority.confirmed {
            return Ok((due > most).then(|| format!("only {most} were confirmed")));
        }
        let recent = self.store.lookup(|db| db.rate_window(RECENT_ACTIONS, RECENT)).await?.used.unsigned_abs();
        if due > 0 && due + recent > settings.max_certificates {
            return Ok(Some(format!("with {recent} this hour, that is past `drift.max_certificates`")));
        }
        let is_past_share = |(profile, due): &(&String, &u64)| {
            let valid = survey.count_by_profile.get(*profile).copied().unwrap_or(0);
            **due * 100 > valid * u64::from(settings.max_percent)
        };
        let past_share = plan.due_by_profile.iter().find(is_past_share);
        Ok(past_share.map(|(profile, _)| format!("for the profile `{profile}`, that is past `drift.max_percent`")))
    }

    /// It is recorded again only if the number has changed.
    async fn ask_an_agent(&self, authority: &Authority, due: u64, why: String) -> Result<()> {
        let event = authority.event("drift-stop", due).outcome(Outcome::Denied).detail(format!("{due} are due; {why}"));
        let asking = self.store.write(move |tx| {
            if tx.setting(super::STOPPED_AT)? != Some(due) {
                tx.audit(&event)?;
            }
            tx.set(super::STOPPED_AT, due)
        });
        asking.await
    }

    /// The survey may be minutes old and rests on an index, so nothing is done on its word alone.
    async fn examine_afresh(&self, serial: &Serial) -> Result<Option<Examined>> {
        let serial = serial.clone();
        let Some(held) = self.store.lookup(move |db| db.held(&serial)).await? else { return Ok(None) };
        let revision = self.policies.current().await?;
        let Some(authenticator) = revision.authenticator_for(&self.logins, &held.issued.profile, &held.issued.owner)
        else {
            return Ok(None);
        };
        let examiner = self.examiner(&revision, authenticator).await;
        Ok(Some(examiner.examine_alone(authenticator, held, None).await?))
    }

    async fn act_if_confirmed(&self, authority: &Authority, due: Due) -> Result<bool> {
        let finding = self.examine_afresh(&due.serial).await?.and_then(Examined::into_finding);
        let Some(finding) = finding.filter(|finding| finding.cause == due.cause) else { return Ok(false) };
        let reason = match (due.action, due.cause) {
            (Action::Hold, _) => Reason::CertificateHold,
            (_, DriftCause::Gone | DriftCause::Replaced | DriftCause::Differs) => Reason::AffiliationChanged,
            _ => Reason::PrivilegeWithdrawn,
        };
        let event = authority.event("revoke", &due.serial).detail(format!(
            "{}, for drift: {}",
            reason.name(),
            evidence_of(&finding)
        ));
        let has_acted = self.store.write(move |tx| act(tx, &due, reason, &event)).await?;
        self.logins.sessions.forget_recent();
        Ok(has_acted)
    }

    /// Returns whether it has released a hold.
    async fn clear_mark(&self, settings: &DriftSettings, authority: &Authority, mark: &DriftMark) -> Result<bool> {
        if mark.is_held {
            let is_clear =
                self.examine_afresh(&mark.serial).await?.is_some_and(|Examined { held, verdict, .. }| match verdict {
                    Verdict::Holds => true,
                    Verdict::Drifted { cause, .. } => {
                        hides_no_other(cause) && settings.action(&held.issued.profile, cause) == Action::Report
                    }
                    Verdict::Unknown(_) => false,
                });
            if !is_clear {
                return Ok(false);
            }
        }
        let detail = format!("for drift: the cause `{}` has gone away", variant_name(&mark.cause));
        let event = authority.event("release", &mark.serial).detail(detail);
        let serial = mark.serial.clone();
        self.store.write(move |tx| clear(tx, &serial, &event)).await
    }

    /// Whether an entry has gone is judged by the place where it was last seen.
    async fn note_moves(&self, survey: &Survey) -> Result<()> {
        for moves in survey.moves.chunks(limits::PAGE) {
            let moves = moves.to_vec();
            self.store.write(move |tx| moves.iter().try_for_each(|(seq, dn)| tx.set_owner_dn(*seq, dn))).await?;
        }
        Ok(())
    }

    async fn forget_expired(&self, survey: &Survey) -> Result<()> {
        let now: Time = self.clock.trusted_now();
        let expired: Vec<_> = survey.marks.values().filter(|mark| mark.not_after < now).map(Record::id).collect();
        self.store.write(move |tx| expired.iter().try_for_each(|id| tx.remove::<DriftMark>(id))).await
    }
}
