//! Approving a request. The directory and the policy are asked again, and must still give what was queued.

use std::sync::Arc;

use super::{
    Ca,
    draft::QueuedDraft,
    error::Staleness,
    requests::{AgentAction, Request, close},
    submission::Submission,
};
use crate::{
    base::{error::Result, time::Time},
    engine::{
        auth::{Authenticator, DirectoryUpdate, Lookup, Rejection},
        caller::{Caller, Recheck},
        policy::{
            Revision,
            profile::RenewalKind,
            record::{Recorded, Verdict},
            rights::APPROVE,
        },
    },
    model::oid,
    model::{identity::Identity, oid::Oid, person::Person, request_context::RequestContext},
    pki::guard::Approved,
};

static OF_THE_ISSUER: [Oid; 3] =
    [oid::AUTHORITY_KEY_IDENTIFIER, oid::AUTHORITY_INFO_ACCESS, oid::CRL_DISTRIBUTION_POINTS];

impl Ca {
    pub async fn approve(&self, caller: &Caller, id: &str, comment: String) -> Result<Request> {
        let request = self.find_request(id).await?;
        let caller = caller.rechecked(Recheck::Required).await?;
        caller.require_over(&request.identity.owner, APPROVE).await?;
        request.require_pending()?;
        let (submission, update) = self.resubmit(&request, caller.revision.clone()).await?;
        let (approved, evaluation) = self.evaluate(&submission).await?;
        self.require_as_queued(&request, &submission, &approved).await?;

        let recipient = self.update_directory(&submission, update).await?;
        let issuing = async {
            let issuance = self.sign_for(approved, evaluation, &submission, &recipient)?;
            let action = AgentAction::Approve(issuance.issued.serial.clone());
            let agent = caller.clone();
            let commit = caller.write(move |tx| {
                let mut closed = close(tx, &agent, &request.id, &action, &comment)?;
                if closed.mandate().is_none() {
                    closed.set_owner(issuance.issued.owner.clone());
                    tx.replace(&closed)?;
                }
                issuance.commit(tx)?;
                Ok(closed)
            });
            commit.await
        };
        self.conclude(&submission, &recipient, issuing.await).await
    }

    async fn resubmit(
        &self,
        request: &Request,
        revision: Arc<Revision>,
    ) -> Result<(Submission, Option<DirectoryUpdate>)> {
        let (identity, update) = self.requester_of(request, &revision).await?;
        let mut submission = request.resubmit(revision, identity);
        if let Some((serial, then)) = request.renews().zip(request.mandate()) {
            let old = self.renewable(serial).await?;
            self.renew_by_mandate(&mut submission, &old, then.profile.as_deref(), true).await?;
        }
        Ok((submission, update))
    }

    async fn requester_of(
        &self,
        request: &Request,
        revision: &Revision,
    ) -> Result<(Identity, Option<DirectoryUpdate>)> {
        if request.identity.person.is_nobody() {
            return Ok((self.nobody(revision), None));
        }
        let governing = request.mandate().and_then(|mandate| mandate.profile.as_ref());
        let mut profile = revision.enabled_profile(governing.unwrap_or(&request.profile))?;
        // A holder logs in with nothing, and is looked up as the certificate's owner.
        if profile.renewal_kind() == Some(RenewalKind::ByHolder) {
            profile = revision.enabled_profile(&request.profile)?;
        }
        let authenticator = self.logins.authenticator(&profile.authenticator)?;
        if authenticator.name != request.identity.person.authenticator {
            return Err(Staleness::OtherAuthenticator.into());
        }
        let Some(registration) = request.registration.clone() else {
            return Ok((requester_today(authenticator, &request.identity, &revision.attributes).await?, None));
        };
        let entry = authenticator.resume(registration).await?.ok_or(Staleness::SealedPasswordLost)?;
        let identity = authenticator.identify_applicant(&entry, &revision.attributes).await?;
        Ok((identity, Some(DirectoryUpdate::Register(entry))))
    }

    async fn require_as_queued(&self, request: &Request, submission: &Submission, approved: &Approved) -> Result<()> {
        let description = approved.describe();
        if description.subject != request.subject
            || description.extension("subjectAltName") != request.alt_names.as_deref()
        {
            return Err(Staleness::OtherNames.into());
        }
        let Some(queued) = &request.draft else { return self.require_as_recorded(request, submission).await };
        let now = QueuedDraft::new(approved, Time::now());
        if now.is_same_as(queued) {
            return Ok(());
        }
        // A component may put the time in an extension of its own, which then differs with nothing changed. So do the
        // issuer's key identifier and URLs after a rollover.
        let may_differ = |name: &str| name.parse::<Oid>().is_ok() || OF_THE_ISSUER.iter().any(|oid| oid.name() == name);
        if queued.changed_extensions(&now).all(may_differ)
            && let Some(then) = self.draft_as_of(submission, queued.drafted_at).await?
            && QueuedDraft::new(&then, queued.drafted_at).is_same_as(queued)
        {
            return Ok(());
        }
        Err(Staleness::OtherDraft { changes: queued.changes(&now) }.into())
    }

    /// Version 1 of the database kept only the names with a request. The rest is in its record for replay, as
    /// long as that is kept.
    async fn require_as_recorded(&self, request: &Request, submission: &Submission) -> Result<()> {
        let id = request.id.clone();
        let reading = self.store.lookup(move |db| match db.origin_of::<Request>(&id)? {
            Some(seq) => db.decision::<Recorded>(seq),
            None => Ok(None),
        });
        let Some(Recorded { verdict: Verdict::Queued(fingerprint), context, .. }) = reading.await? else {
            return Ok(());
        };
        match self.draft_as_of(submission, context.now).await? {
            Some(draft) if draft.fingerprint() == fingerprint => Ok(()),
            _ => Err(Staleness::OtherFingerprint.into()),
        }
    }

    /// What today's policy and entry would have given at another time.
    async fn draft_as_of(&self, submission: &Submission, at: Time) -> Result<Option<Approved>> {
        let outcome = self.draft(submission, RequestContext { now: at, ..submission.context() }).await?;
        Ok(outcome.ok())
    }
}

async fn requester_today(authenticator: &Authenticator, then: &Identity, declared: &[String]) -> Result<Identity> {
    let now = match authenticator.look_up(Lookup::ByOwner(&then.owner), declared).await {
        Ok(identity) => identity,
        Err(failure @ (Rejection::Directory(_) | Rejection::Other(_))) => return Err(failure.into()),
        Err(_) => return Err(Staleness::RequesterGone.into()),
    };
    if !authenticator.directory.is_anonymous() {
        return Ok(now);
    }
    // An anonymous search may see less of the entry than its owner did.
    let mut person = Person::clone(&now.person);
    for (name, values) in &now.person.attributes {
        if !then.person.knows(name) && values.is_empty() {
            return Err(Staleness::HiddenAttribute.into());
        }
        if now.person.is_hidden(name) {
            person.copy_attribute(name, &then.person);
        }
    }
    let missing_groups = then.person.groups.iter().filter(|group| !person.groups.contains(group));
    for dn in missing_groups.filter_map(|group| group.dn.as_ref()) {
        if !authenticator.directory.reader().sees(dn, "(objectClass=*)").await? {
            return Err(Staleness::HiddenGroup.into());
        }
    }
    Ok(Identity { person: Arc::new(person), ..now })
}
