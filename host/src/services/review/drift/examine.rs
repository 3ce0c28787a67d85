//! Whether one certificate would be issued again. Whatever cannot be told for sure is unknown.

use std::{cmp::Reverse, sync::Arc};

use super::DriftSettings;
use crate::{
    adapters::{
        directory::{DirectoryError, Entry},
        store::holdings::Held,
    },
    base::{background::in_background, text},
    engine::{
        auth::{Authenticator, Rejection, Resident, Whereabouts, locks::Lock},
        policy::{Issuing, PolicyFailure, Profile, Revision},
    },
    model::{drift::DriftCause, oid, person::Person},
    services::review::{
        Reviews,
        item::FieldChange,
        reissue::{Contents, Reissue, differences},
        scan::{Judge, NICENESS, Visit, for_anyone},
    },
};

pub(super) enum Verdict {
    Holds,
    Drifted { cause: DriftCause, detail: String, changes: Vec<FieldChange> },
    Unknown(String),
}

fn drifted(cause: DriftCause, detail: impl ToString) -> Verdict {
    Verdict::Drifted { cause, detail: detail.to_string(), changes: Vec::new() }
}

impl Verdict {
    fn cause(&self) -> Option<DriftCause> {
        if let Self::Drifted { cause, .. } = self { Some(*cause) } else { None }
    }
}

pub(super) struct Examiner {
    revision: Arc<Revision>,
    issuing: Issuing,
    settings: DriftSettings,
    /// False if no group at all can be seen, though the directory is meant to have some.
    sees_groups: bool,
}

impl Reviews {
    pub(super) async fn examiner(&self, revision: &Arc<Revision>, authenticator: &Authenticator) -> Arc<Examiner> {
        Arc::new(Examiner {
            revision: revision.clone(),
            issuing: self.policies.issuing(),
            settings: self.drift.clone().unwrap_or_default(),
            sees_groups: authenticator.directory.reader().shows_its_groups().await.unwrap_or(false),
        })
    }
}

impl Examiner {
    /// It blocks. Of several causes it gives the one with the strongest action, and of those the first.
    fn examine(&self, resident: &Resident, held: &Held) -> Verdict {
        let dn = &resident.identity.owner.dn;
        let mut verdicts = self.ask_policy(&resident.identity.person, held);
        match resident.lock {
            Some(Lock::Disabled) => {
                verdicts.insert(0, drifted(DriftCause::Disabled, format!("{dn} is disabled or has expired")))
            }
            Some(Lock::LockedOut) => {
                verdicts.push(drifted(DriftCause::LockedOut, format!("{dn} is locked out after wrong passwords")))
            }
            None => {}
        }
        verdicts.retain(|verdict| !matches!(verdict, Verdict::Holds));
        let action = |verdict: &Verdict| verdict.cause().map(|cause| self.settings.action(&held.issued.profile, cause));
        verdicts
            .into_iter()
            .min_by_key(|verdict| Reverse(action(verdict).unwrap_or_default()))
            .unwrap_or(Verdict::Holds)
    }

    /// Whether they may have it, and then whether it would be the same.
    fn ask_policy(&self, person: &Arc<Person>, held: &Held) -> Vec<Verdict> {
        let profile = match self.revision.enabled_profile(&held.issued.profile) {
            Ok(profile) => profile,
            Err(missing) => return vec![drifted(DriftCause::Refused, missing)],
        };
        let reissue = match Reissue::new(held, person.clone()) {
            Ok(reissue) => reissue,
            Err(error) => return vec![Verdict::Unknown(format!("the certificate cannot be read: {error}"))],
        };
        match self.ask_authorizer(&reissue, person) {
            unknown @ Verdict::Unknown(_) => vec![unknown],
            access => vec![access, self.compare(&reissue, profile, person)],
        }
    }

    fn ask_authorizer(&self, reissue: &Reissue, person: &Person) -> Verdict {
        match reissue.authorize(&self.revision).map_err(|failure| of_failure(DriftCause::NotAllowed, failure)) {
            Ok(()) => Verdict::Holds,
            Err(Verdict::Drifted { .. }) if !self.sees_groups => {
                Verdict::Unknown("Kennel sees no group at all, so it may have lost the right to".into())
            }
            Err(Verdict::Drifted { cause, detail, .. }) => drifted(
                cause,
                format!("{detail}, with the groups [{}]", text::shortened(&person.group_names().join(", "), 500)),
            ),
            Err(unknown) => unknown,
        }
    }

    fn compare(&self, reissue: &Reissue, profile: &Profile, person: &Person) -> Verdict {
        let mut read = profile.drafting_components().flat_map(|component| &component.manifest().attributes);
        if let Some(hidden) = read.find(|attribute| person.is_hidden(attribute)) {
            return Verdict::Unknown(format!("Kennel may not read the owner's `{hidden}`"));
        }
        let today = match reissue.draft(&self.revision, &self.issuing) {
            Ok(today) => today,
            Err(failure) => return of_failure(DriftCause::Refused, failure),
        };
        let old = Contents { subject: &reissue.old.subject, extensions: &reissue.old.extensions };
        let mut changes = differences(old, Contents::of_draft(&today));
        if changes.iter().any(|change| change.field != "subject" && change.field != oid::SUBJECT_ALT_NAME.name()) {
            let with_the_time = reissue.fields_with_the_time(&self.revision, &self.issuing, &today);
            changes.retain(|change| !with_the_time.contains(&change.field));
        }
        if changes.is_empty() {
            return Verdict::Holds;
        }
        Verdict::Drifted { cause: DriftCause::Differs, detail: String::new(), changes }
    }

    async fn examine_in_background(self: &Arc<Self>, resident: Resident, held: &Held) -> Verdict {
        let examiner = self.clone();
        let held = held.clone();
        let examining = in_background(NICENESS, move || examiner.examine(&resident, &held));
        examining.await.unwrap_or_else(|error| Verdict::Unknown(error.to_string()))
    }

    /// A wrong group base looks as if people had left their groups. So it asks again with the groups outside that base.
    async fn examine_entry(
        self: &Arc<Self>,
        authenticator: &Authenticator,
        entry: &Entry,
        held: &Held,
    ) -> Result<Verdict, Rejection> {
        let attributes = &self.revision.attributes;
        let verdict = self.examine_in_background(authenticator.resident(entry, attributes).await?, held).await;
        if !matches!(verdict.cause(), Some(DriftCause::NotAllowed | DriftCause::Refused | DriftCause::Differs)) {
            return Ok(verdict);
        }
        let wider = authenticator.resident_with_groups_anywhere(entry, attributes).await?;
        let other = self.examine_in_background(wider, held).await;
        let is_lifted = matches!(other, Verdict::Holds)
            || other.cause() > verdict.cause()
            || other.cause() == Some(DriftCause::LockedOut);
        if is_lifted {
            return Ok(Verdict::Unknown(
                "it depends on a group that is outside the base in which groups are looked for".into(),
            ));
        }
        Ok(verdict)
    }

    /// Looks for the owner afresh, with all the searches of a login. `gap` says why the directory may be incomplete.
    /// Only an outage is an error.
    pub async fn examine_alone(
        self: Arc<Self>,
        authenticator: &Authenticator,
        held: Held,
        gap: Option<&str>,
    ) -> Result<Examined, DirectoryError> {
        let dn = &held.issued.owner.dn;
        let mut seen_at = None;
        let verdict = match (authenticator.whereabouts(&held.issued.owner, &self.revision.attributes).await, gap) {
            (Ok(Whereabouts::Present(entry)), _) => {
                seen_at = Some(entry.dn.clone());
                let examining = self.examine_entry(authenticator, &entry, &held);
                examining.await.unwrap_or_else(|rejection| Verdict::Unknown(for_anyone(&rejection, &entry)))
            }
            (Ok(Whereabouts::Excluded { why, .. }), _) => {
                drifted(DriftCause::Disabled, format!("the owner's entry: {why}"))
            }
            (Ok(Whereabouts::Unknown(why)), _) => Verdict::Unknown(format!("the owner's entry: {why}")),
            (Ok(Whereabouts::Gone | Whereabouts::Replaced), Some(gap)) => Verdict::Unknown(gap.into()),
            (Ok(Whereabouts::Gone), None) => drifted(DriftCause::Gone, format!("{dn} is no longer in the directory")),
            (Ok(Whereabouts::Replaced), None) => {
                drifted(DriftCause::Replaced, format!("another entry has the DN {dn}"))
            }
            (Err(error), _) if error.is_outage() => return Err(error),
            (Err(error), _) => Verdict::Unknown(error.to_string()),
        };
        Ok(Examined { held, verdict, seen_at })
    }
}

/// An issuer that cannot issue says nothing about a certificate, any more than a component that crashes.
fn of_failure(cause: DriftCause, failure: PolicyFailure) -> Verdict {
    match failure {
        PolicyFailure::Refused(error) if error.code().status() == 403 => drifted(cause, error),
        other => Verdict::Unknown(other.to_string()),
    }
}

pub(super) struct Examined {
    pub held: Held,
    pub verdict: Verdict,
    /// The owner's DN, if they are among the people.
    pub seen_at: Option<String>,
}

impl Examined {
    /// Only [`Examiner::examine_alone`] can tell a lost group from a wrong group base.
    pub fn needs_a_closer_look(&self) -> bool {
        self.verdict.cause() == Some(DriftCause::NotAllowed)
    }
}

impl Judge for Examiner {
    type Outcome = Vec<Examined>;

    fn judge(&self, visit: Visit) -> Vec<Examined> {
        let examine = |held: Held| {
            let verdict = match &visit.resident {
                Ok(resident) => self.examine(resident, &held),
                Err(reason) => Verdict::Unknown(reason.clone()),
            };
            Examined { held, verdict, seen_at: Some(visit.dn.clone()) }
        };
        visit.certificates.into_iter().map(examine).collect()
    }
}
