//! Whether one certificate would be issued again. Whatever cannot be told for sure is unknown.

use std::sync::Arc;

use crate::{
    adapters::{directory::DirectoryError, store::holdings::Held},
    base::background::in_background,
    engine::{
        auth::{Authenticator, Resident, Whereabouts, locks::Lock},
        policy::{Issuing, PolicyFailure, Revision},
    },
    model::{drift::DriftCause, oid, person::Person},
    services::review::{
        item::FieldChange,
        reissue::{Contents, Reissue, differences},
        scan::{Judge, NICENESS, Visit},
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

pub(super) struct Examiner {
    revision: Arc<Revision>,
    issuing: Issuing,
    /// False if no group at all can be seen, though the directory is meant to have some.
    sees_groups: bool,
}

impl Examiner {
    pub async fn new(revision: Arc<Revision>, issuing: Issuing, authenticator: &Authenticator) -> Self {
        let sees_groups = authenticator.directory.reader().shows_its_groups().await.unwrap_or(false);
        Self { revision, issuing, sees_groups }
    }

    /// It blocks. A lockout comes last, so that it never hides a cause that is acted on.
    fn examine(&self, resident: &Resident, held: &Held) -> Verdict {
        let dn = &resident.identity.owner.dn;
        if resident.lock == Some(Lock::Disabled) {
            return drifted(DriftCause::Disabled, format!("{dn} is disabled or has expired"));
        }
        match self.ask_policy(&resident.identity.person, held) {
            Verdict::Holds if resident.lock.is_some() => {
                drifted(DriftCause::LockedOut, format!("{dn} is locked out after wrong passwords"))
            }
            verdict => verdict,
        }
    }

    fn ask_policy(&self, person: &Arc<Person>, held: &Held) -> Verdict {
        let profile = match self.revision.enabled_profile(&held.issued.profile) {
            Ok(profile) => profile,
            Err(missing) => return drifted(DriftCause::Refused, missing),
        };
        let reissue = match Reissue::new(held, person.clone()) {
            Ok(reissue) => reissue,
            Err(error) => return Verdict::Unknown(format!("the certificate cannot be read: {error}")),
        };
        match reissue.authorize(&self.revision) {
            Ok(()) => {}
            Err(PolicyFailure::Refused(_)) if !self.sees_groups => {
                return Verdict::Unknown("Kennel sees no group at all, so it may have lost the right to".into());
            }
            Err(failure) => return of_failure(DriftCause::NotAllowed, failure),
        }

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

    /// Looks for the owner afresh, with all the searches of a login. `gap` says why the directory may be incomplete.
    /// Only an outage is an error.
    pub async fn examine_alone(
        self: Arc<Self>,
        authenticator: &Authenticator,
        held: Held,
        gap: Option<&str>,
    ) -> Result<Examined, DirectoryError> {
        let dn = &held.issued.owner.dn;
        let attributes = &self.revision.attributes;
        let verdict = match (authenticator.whereabouts(&held.issued.owner, attributes).await, gap) {
            (Ok(Whereabouts::Present(entry)), _) => match authenticator.resident(&entry, attributes).await {
                Ok(resident) => {
                    let copy = held.clone();
                    let examining = in_background(NICENESS, move || self.examine(&resident, &copy));
                    examining.await.unwrap_or_else(|error| Verdict::Unknown(error.to_string()))
                }
                Err(rejection) => Verdict::Unknown(rejection.to_string()),
            },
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
        Ok(Examined { held, verdict })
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
}

impl Judge for Examiner {
    type Outcome = Vec<Examined>;

    fn judge(&self, visit: Visit) -> Vec<Examined> {
        let examine = |held: Held| {
            let verdict = match &visit.resident {
                Ok(resident) => self.examine(resident, &held),
                Err(rejection) => Verdict::Unknown(rejection.to_string()),
            };
            Examined { held, verdict }
        };
        visit.certificates.into_iter().map(examine).collect()
    }
}
