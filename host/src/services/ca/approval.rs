//! Approving a request. The directory and the policy are asked again, and must still give what was queued.

use std::sync::Arc;

use super::{
    Ca,
    draft::QueuedDraft,
    enroll::{Submission, issue_event},
    requests::{Request, Status, close},
};
use crate::{
    adapters::sandbox::{Person, Situation},
    base::{
        error::{Code, Error, Result},
        time::Time,
    },
    engine::{
        auth::{Authenticator, Identity, Obligation, Rejection, Sought},
        caller::{Caller, Recheck},
        policy::{
            Stages,
            record::{Recorded, Verdict},
            rights::APPROVE,
        },
    },
    pki::guard::Approved,
};

fn stale(why: &str) -> Error {
    Code::Conflict.because(format!("{why}; reject the request, and have it made again"))
}

impl Ca {
    pub async fn approve(&self, caller: &Caller, id: &str, comment: String) -> Result<Request> {
        let request = self.find_request(id).await?;
        let caller = &caller.rechecked(Recheck::Required).await?;
        caller.require_over(&request.identity.owner, APPROVE).await?;
        request.require_pending()?;
        let revision = caller.revision.clone();
        let authenticator = self.node.logins.authenticator(&revision.profile(&request.profile)?.authenticator)?;
        if authenticator.name != request.identity.person.authenticator {
            return Err(stale("the profile now uses another authenticator"));
        }
        let mut obligation = None;
        let identity = match request.registration.clone() {
            None => self.requester_today(authenticator, &request.identity, &revision.attributes).await?,
            Some(registration) => {
                let new = authenticator.resume(registration).await?;
                let new = new.ok_or_else(|| {
                    stale("the service account's password, which sealed the applicant's, has changed")
                })?;
                let identity = authenticator.identify_applicant(&new, &revision.attributes).await?;
                obligation = Some(Obligation::Register(new));
                identity
            }
        };
        let submission = request.resubmit(revision, Arc::new(identity));
        let (approved, judgement) = self.judge(&submission).await?;
        self.require_as_queued(&request, &submission, &approved).await?;

        let fulfilled = self.fulfil(&submission, obligation).await?;
        let owner = fulfilled.owner.clone();
        let is_new_entry = fulfilled.is_new_entry;
        let issuing = async {
            let issued = self.sign_for(approved, &submission, owner)?;
            let entry = judgement.entry(issue_event(&issued))?;
            let agent = caller.clone();
            let commit = caller.write(move |tx| {
                let mut closed =
                    close(tx, &agent, &request.id, Status::Complete, &comment, Some(issued.serial.clone()))?;
                closed.set_owner(issued.owner.clone());
                tx.replace(&closed)?;
                super::enroll::commit_certificate(tx, &entry, &issued, is_new_entry)?;
                Ok(closed)
            });
            commit.await
        };
        self.conclude(&submission, fulfilled, issuing.await).await
    }

    async fn requester_today(
        &self,
        authenticator: &Authenticator,
        then: &Arc<Identity>,
        declared: &[String],
    ) -> Result<Identity> {
        let mut now = match authenticator.look_up(Sought::Owner(&then.owner), declared).await {
            Ok(identity) => identity,
            Err(failure @ (Rejection::Directory(_) | Rejection::Other(_))) => return Err(failure.into()),
            Err(_) => return Err(stale("the requester has left the directory, or is locked")),
        };
        if !authenticator.directory.is_anonymous() {
            return Ok(now);
        }
        // An anonymous search may see less of the entry than its owner did.
        let mut person = Person::clone(&now.person);
        for (name, values) in &now.person.attributes {
            if !then.person.knows(name) && values.is_empty() {
                return Err(stale("the policy now reads an attribute that only the requester can see"));
            }
            if now.person.is_hidden(name) {
                person.copy_attribute(name, &then.person);
            }
        }
        for group in then
            .person
            .groups
            .iter()
            .filter(|group| !person.groups.contains(group))
            .filter_map(|group| group.dn.as_ref())
        {
            if !authenticator.directory.reader().sees(group, "(objectClass=*)").await? {
                return Err(stale("a group of the requester's is gone, or is hidden from anonymous searches"));
            }
        }
        now.person = Arc::new(person);
        Ok(now)
    }

    async fn require_as_queued(&self, request: &Request, submission: &Submission, approved: &Approved) -> Result<()> {
        let description = approved.describe();
        if description.subject != request.subject
            || description.extension("subjectAltName") != request.alt_names.as_deref()
        {
            return Err(stale("the certificate would now have other names than were queued"));
        }
        let Some(queued) = &request.draft else { return self.require_as_recorded(request, submission).await };
        let now = self.queued_draft(submission, approved, Time::now())?;
        if now.is_same_as(queued) {
            return Ok(());
        }
        // A component may put the time in an extension of its own, which then differs with nothing changed.
        if queued.changed_extensions(&now).all(|name| name.starts_with(|first: char| first.is_ascii_digit()))
            && let Some(then) = self.redraft(submission, queued.drafted_at).await?
            && self.queued_draft(submission, &then, queued.drafted_at)?.is_same_as(queued)
        {
            return Ok(());
        }
        Err(stale(&format!("the certificate would now differ from the one that was queued ({})", queued.changes(&now))))
    }

    /// Version 1 of the database kept only the names with a request. The rest is in its record for replay, as
    /// long as that is kept.
    async fn require_as_recorded(&self, request: &Request, submission: &Submission) -> Result<()> {
        let id = request.id.clone();
        let reading = self.node.store.lookup(move |db| match db.origin_of::<Request>(&id)? {
            Some(seq) => db.decision::<Recorded>(seq),
            None => Ok(None),
        });
        let Some(Recorded { verdict: Verdict::Queued(fingerprint), situation, .. }) = reading.await? else {
            return Ok(());
        };
        match self.redraft(submission, situation.now).await? {
            Some(draft) if draft.fingerprint() == fingerprint => Ok(()),
            _ => Err(stale("the certificate would now differ from the one that was queued")),
        }
    }

    pub(super) fn queued_draft(&self, submission: &Submission, approved: &Approved, at: Time) -> Result<QueuedDraft> {
        let validity = submission.revision.profile(&submission.profile)?.validity;
        Ok(QueuedDraft::new(approved, validity, at))
    }

    /// What today's policy and entry would have given at another time.
    async fn redraft(&self, submission: &Submission, at: Time) -> Result<Option<Approved>> {
        let submission = submission.clone();
        let situation = Situation { now: at, ..submission.situation() };
        let issuing = self.node.policies.issuing.clone();
        let drafting = self.node.policies.sandbox.run(move |run| {
            let Submission { revision, profile, wish, .. } = &submission;
            revision.draft(run, &mut Stages::default(), &situation, profile, wish, &issuing)
        });
        Ok(drafting.await?.0.ok())
    }
}
