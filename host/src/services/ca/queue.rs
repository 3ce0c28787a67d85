//! The queue of requests: adding to it, reading it, and ending a request with no certificate.

use super::{
    Ca, Enrolled,
    draft::QueuedDraft,
    error::{EnrollmentError, RequestError},
    requester::{MOST_PENDING, Requester},
    requests::{AgentAction, Request, Status, close},
    submission::{Evaluation, Submission},
};
use crate::{
    adapters::store::{
        Page, Paging,
        certificates::{self, Issued},
    },
    base::{
        error::{Code, Error, Result},
        time::{Period, Time},
    },
    engine::{
        auth::{DirectoryUpdate, Kind, Lookup},
        caller::{Caller, Recheck},
        policy::rights::{APPROVE, LIST_ALL_REQUESTS},
    },
    model::event::Event,
    pki::guard::Approved,
};

/// For how long a client that polls is told of a request that has been closed.
const POLLED_FOR: Period = Period::days(1);

impl Ca {
    pub(super) async fn queue(
        &self,
        submission: &Submission,
        approved: &Approved,
        evaluation: Evaluation,
        update: Option<DirectoryUpdate>,
    ) -> Result<Request> {
        let requester = Requester::of(&submission.identity, submission.address);
        let most_anonymous = self.settings.max_anonymous_requests;
        let is_registration = matches!(update, Some(DirectoryUpdate::Register(_)));
        self.store.read(move |db| requester.require_room(db, is_registration, most_anonymous)).await?;
        self.require_unrevoked_now(submission).await?;
        // A PIN is spent now, but an entry is made only on approval.
        let mut registration = None;
        if let Some(DirectoryUpdate::Register(new)) = update {
            registration = Some(self.authenticator_of(submission)?.defer(new).await?);
        } else {
            self.update_directory(submission, update).await?;
        }
        let draft = QueuedDraft::new(approved, evaluation.context.now);
        let request = Request::new(submission, &approved.describe(), draft, registration);
        let event = Event::new("request", &request.id).detail(format!("{}: {}", request.profile, request.subject));
        let record = evaluation.into_record(event)?;
        let claim = submission.claim.clone();
        let queueing = self.store.write(move |tx| {
            if let Some(claim) = &claim {
                claim.queued(tx, &request.id)?;
            }
            request.requester().require_room(tx, is_registration, most_anonymous)?;
            let seq = record.write(tx)?;
            tx.put(seq, &request)?;
            Ok(request.clone())
        });
        queueing.await
    }

    /// What became of the same request, if it was made before.
    pub(super) async fn earlier_request(&self, submission: &Submission) -> Result<Option<Enrolled>> {
        let keys = Requester::of(&submission.identity, submission.address).keys();
        let paging = Paging { before: None, limit: Some(2 * MOST_PENDING) };
        let recent = self.store.read(move |db| db.list::<Request>(None, &keys, paging)).await?.items;
        let Some(request) = recent.into_iter().find(|request| request.is_same_as(submission)) else { return Ok(None) };
        if request.closed.as_ref().is_some_and(|closed| Time::now() >= closed.at + POLLED_FOR) {
            return Ok(None);
        }
        match (request.status, &request.serial) {
            (Status::Pending, _) => Ok(Some(Enrolled::Pending(Box::new(request)))),
            (Status::Rejected, _) => Err(EnrollmentError::Rejected.into()),
            (_, Some(serial)) => {
                let issued = self.certificate(serial).await?;
                let is_valid = issued.status(Time::now()) == certificates::Status::Valid;
                let left_out = request.draft.map(|draft| draft.left_out).unwrap_or_default();
                Ok(is_valid.then(|| Enrolled::Issued(Box::new(issued), left_out)))
            }
            _ => Ok(None),
        }
    }

    /// With no check of who asks.
    pub async fn find_request(&self, id: &str) -> Result<Request> {
        let id = id.to_owned();
        self.store.lookup(move |db| db.get(&id)).await
    }

    /// The certificate that a request has led to, with no check of who asks.
    pub async fn certificate_for(&self, request: &Request) -> Result<Issued> {
        self.certificate(request.serial.as_ref().ok_or(RequestError::NotIssued(request.status))?).await
    }

    pub async fn request(&self, caller: &Caller, id: &str) -> Result<Request> {
        let request = self.find_request(id).await?;
        if !request.identity.owner.is(&caller.identity.owner) {
            caller.require(LIST_ALL_REQUESTS).await?;
        }
        Ok(request)
    }

    pub async fn requests(
        &self,
        caller: &Caller,
        only_own: bool,
        status: Option<Status>,
        paging: Paging,
    ) -> Result<Page<Request>> {
        if !only_own {
            caller.require(LIST_ALL_REQUESTS).await?;
        }
        let keys = if only_own { caller.identity.owner.keys() } else { Vec::new() };
        self.store.read(move |db| db.list(status.map(Status::name), &keys, paging)).await
    }

    pub async fn reject(&self, caller: &Caller, id: &str, comment: String) -> Result<Request> {
        self.dismiss(caller, id, AgentAction::Reject, comment).await
    }

    /// Anyone may cancel their own request, and an agent may cancel any.
    pub async fn cancel(&self, caller: &Caller, id: &str, comment: String) -> Result<Request> {
        self.dismiss(caller, id, AgentAction::Cancel, comment).await
    }

    async fn dismiss(&self, caller: &Caller, id: &str, action: AgentAction, comment: String) -> Result<Request> {
        let request = self.find_request(id).await?;
        let acts_as_owner = action == AgentAction::Cancel && request.identity.owner.is(&caller.identity.owner);
        let caller = caller.rechecked(if acts_as_owner { Recheck::Waived } else { Recheck::Required }).await?;
        if !acts_as_owner {
            caller.require(APPROVE).await?;
        }
        request.require_pending()?;
        self.remove_early_entry(&request).await?;
        let agent = caller.clone();
        caller.write(move |tx| close(tx, &agent, &request.id, &action, &comment)).await
    }

    /// With version 1 of the database, a portal made the applicant's entry before the request was approved.
    async fn remove_early_entry(&self, request: &Request) -> Result<()> {
        let Some(authenticator) = self.logins.authenticators.get(&request.identity.person.authenticator) else {
            return Ok(());
        };
        if authenticator.settings.kind != Kind::Portal || request.draft.is_some() || request.renews().is_some() {
            return Ok(());
        }
        let applicant = authenticator.look_up(Lookup::ByOwner(&request.identity.owner), &[]).await;
        match applicant.map_err(Error::from) {
            Ok(applicant) => self.unregister(authenticator, &applicant.owner).await,
            Err(gone) if gone.code() == Code::InvalidCredentials => Ok(()),
            Err(error) => Err(error),
        }
    }
}
