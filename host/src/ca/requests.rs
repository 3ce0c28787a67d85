//! Requests that wait for an agent.

use std::{net::IpAddr, sync::Arc};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Ca, Enrolled,
    enroll::{Grounds, Submission, issue_event},
};
use crate::{
    auth::{Identity, Sought},
    error::{Code, Result},
    node::Caller,
    policy::rights::{APPROVE, LIST_ALL_REQUESTS},
    store::{
        Page, Paging, Tx,
        certificates::{self, Owner},
        records::Record,
    },
    time::{Period, Time},
    x509::{Serial, csr::Wish, show::Description},
};

const MOST_PENDING: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[schema(as = RequestStatus)]
pub enum Status {
    Pending,
    Complete,
    Rejected,
    Canceled,
}

impl Status {
    pub fn name(self) -> &'static str {
        ["pending", "complete", "rejected", "canceled"][self as usize]
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Request {
    pub id: String,
    pub status: Status,
    pub profile: String,
    pub created: Time,
    /// What the policy made of it then, and what the agent approves.
    pub subject: String,
    pub alt_names: Option<String>,
    pub closed: Option<Closing>,
    pub serial: Option<Serial>,
    pub identity: Arc<Identity>,
    owner_key: String,
    address: IpAddr,
    wish: Arc<Wish>,
    grounds: Grounds,
}

/// Who ended a request.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Closing {
    pub by: String,
    pub at: Time,
    pub comment: String,
}

impl Record for Request {
    const KIND: &'static str = "request";

    fn id(&self) -> String {
        self.id.clone()
    }

    fn status(&self) -> &str {
        self.status.name()
    }

    fn owner(&self) -> &str {
        &self.owner_key
    }
}

/// A decimal number, as Dogtag's clients need, that cannot be guessed.
pub fn new_id() -> String {
    (u64::from_be_bytes(crate::secret::random()) >> 2 | 1 << 62).to_string()
}

fn key(owner: &Owner) -> String {
    format!("{}/{}", owner.directory, owner.dn.to_ascii_lowercase())
}

impl Request {
    pub(super) fn new(submission: &Submission, draft: &Description) -> Self {
        Self {
            id: new_id(),
            status: Status::Pending,
            profile: submission.profile.clone(),
            created: Time::now(),
            subject: draft.subject.clone(),
            alt_names: draft.extension("subjectAltName").map(String::from),
            closed: None,
            serial: None,
            identity: submission.identity.clone(),
            owner_key: key(&submission.identity.owner),
            address: submission.address,
            wish: submission.wish.clone(),
            grounds: submission.grounds.clone(),
        }
    }

    fn require_pending(&self) -> Result<()> {
        match self.status {
            Status::Pending => Ok(()),
            status => Err(Code::Conflict.because(format!("the request is {} already", status.name()))),
        }
    }
}

/// Looks again inside the transaction, so that of two agents only one ends a request.
fn close(
    tx: &mut Tx,
    caller: &Caller,
    id: &str,
    status: Status,
    comment: &str,
    serial: Option<Serial>,
) -> Result<Request> {
    let request: Request = tx.get(id)?;
    request.require_pending()?;
    let closed = Closing { by: caller.user().into(), at: Time::now(), comment: crate::text::shortened(comment, 1000) };
    let seq =
        tx.audit(&caller.event(["", "approve", "reject", "cancel"][status as usize], id).detail(&closed.comment))?;
    let request = Request { status, closed: Some(closed), serial, ..request };
    tx.put(seq, &request).map(|()| request)
}

impl Ca {
    pub(super) async fn require_room_in_queue(&self, owner: &Owner) -> Result<()> {
        let (owner, paging) = (key(owner), Paging { before: None, limit: Some(MOST_PENDING - 1) });
        match self.node.store.read(move |db| db.list::<Request>(Some("pending"), Some(&owner), paging)).await?.next {
            Some(_) => {
                Err(Code::Throttled.because(format!("you have {MOST_PENDING} requests pending, which is the limit")))
            }
            None => Ok(()),
        }
    }

    /// What became of the same request, unless it was closed over a day ago.
    pub(super) async fn earlier_request(&self, submission: &Submission) -> Result<Option<Enrolled>> {
        let (owner, paging) = (key(&submission.identity.owner), Paging { before: None, limit: Some(2 * MOST_PENDING) });
        let recent = self.node.store.read(move |db| db.list::<Request>(None, Some(&owner), paging)).await?.items;
        let same = recent.into_iter().find(|request| {
            request.profile == submission.profile
                && request.wish == submission.wish
                && request.grounds.renews == submission.grounds.renews
        });
        let is_fresh =
            |request: &Request| request.closed.as_ref().is_none_or(|closed| Time::now() < closed.at + Period::days(1));
        let Some(request) = same.filter(is_fresh) else { return Ok(None) };
        match (request.status, &request.serial) {
            (Status::Pending, _) => Ok(Some(Enrolled::Pending(Box::new(request)))),
            (Status::Rejected, _) => Err(Code::AccessDenied.because("an agent rejected this request")),
            (_, Some(serial)) => Ok(Some(self.certificate(serial).await?)
                .filter(|issued| issued.status(Time::now()) == certificates::Status::Valid)
                .map(|issued| Enrolled::Issued(Box::new(issued)))),
            _ => Ok(None),
        }
    }

    /// With no check of who asks.
    pub async fn find_request(&self, id: &str) -> Result<Request> {
        let id = id.to_owned();
        self.node.store.lookup(move |db| db.get(&id)).await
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
        let owner = only_own.then(|| key(&caller.identity.owner));
        self.node.store.read(move |db| db.list(status.map(Status::name), owner.as_deref(), paging)).await
    }

    /// The directory and the policy are asked again, and must still give the names that were queued.
    pub async fn approve(&self, caller: &Caller, id: &str, comment: String) -> Result<Request> {
        let request = self.find_request(id).await?;
        // Another authenticator may know the same entry by another name.
        let is_own = request.identity.owner.is(&caller.identity.owner);
        caller.require_over(if is_own { caller.user() } else { &request.identity.person.user }, APPROVE).await?;
        request.require_pending()?;
        let (logins, revision) = (&self.node.logins, caller.revision.clone());
        let stale = |why: &str| Code::Conflict.because(format!("{why}; reject the request, and have it made again"));
        let authenticator = logins.authenticator(&revision.profile(&request.profile)?.authenticator)?;
        if authenticator.name != request.identity.person.authenticator {
            return Err(stale("the profile now uses another authenticator"));
        }
        let fresh = authenticator.look_up(Sought::Dn(&request.identity.owner.dn), &revision.attributes).await;
        let identity = match fresh.map_err(crate::error::Error::from) {
            Err(gone) if gone.code() == Code::InvalidCredentials => {
                return Err(stale("the requester has left the directory, or is locked"));
            }
            // An anonymous search may see less of the entry than its owner did.
            Ok(_) if authenticator.directory.is_anonymous() => {
                match logins.complete(request.identity.clone(), &revision.attributes).await {
                    Err(unread) if unread.code() == Code::Unauthenticated => {
                        return Err(stale("the policy now reads an attribute that only the requester can see"));
                    }
                    completed => completed?,
                }
            }
            fresh => Arc::new(fresh?),
        };
        let Request { id, address, profile, wish, grounds, .. } = request;
        let submission = Submission { revision, identity, address, profile, wish, grounds };
        let (approved, record) = self.judge(&submission).await?;
        let draft = approved.describe(&self.node.policies.issuing.issuer);
        if draft.subject != request.subject || draft.extension("subjectAltName") != request.alt_names.as_deref() {
            return Err(stale("the certificate would now have other names than were queued"));
        }
        let issued = self.sign(
            approved,
            &submission.profile,
            caller.revision.digest.to_string(),
            submission.identity.owner.clone(),
        )?;
        let (entry, caller) = (record(issue_event(&issued))?, caller.clone());
        self.node
            .store
            .write(move |tx| {
                let closed = close(tx, &caller, &id, Status::Complete, &comment, Some(issued.serial.clone()))?;
                submission.grounds.require_standing(tx)?;
                entry.write(tx).and_then(|seq| tx.add_certificate(seq, &issued)).map(|()| closed)
            })
            .await
    }

    /// Anyone may cancel their own. All else is for agents.
    pub async fn dismiss(&self, caller: &Caller, id: &str, status: Status, comment: String) -> Result<Request> {
        let request = self.find_request(id).await?;
        if status != Status::Canceled || !request.identity.owner.is(&caller.identity.owner) {
            caller.require(APPROVE).await?;
        }
        let caller = caller.clone();
        self.node.store.write(move |tx| close(tx, &caller, &request.id, status, &comment, None)).await
    }
}
