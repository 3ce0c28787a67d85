//! Requests that wait for an agent.

use std::{net::IpAddr, sync::Arc};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Ca, Enrolled, draft::QueuedDraft, enroll::Submission};
use crate::{
    adapters::store::{
        Db, Page, Paging, Tx,
        certificates::{self, Lineage},
        owners::Owner,
        records::Record,
    },
    base::{
        error::{Code, Result},
        time::{Period, Time},
    },
    engine::{
        auth::{
            Identity, Kind, Sought,
            portal::{self, Registration},
        },
        caller::{Caller, Recheck},
        policy::{
            Revision,
            rights::{APPROVE, LIST_ALL_REQUESTS},
        },
    },
    model::serial::Serial,
    pki::x509::{CsrContents, description::Description},
    services::owners::Owned,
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
    /// Absent in a request from version 1 of the database.
    pub draft: Option<QueuedDraft>,
    /// A portal applicant's entry, until the request is closed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) registration: Option<Registration>,
    address: IpAddr,
    wish: Arc<CsrContents>,
    #[serde(rename = "grounds")]
    lineage: Lineage,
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

    fn owner(&self) -> String {
        self.identity.owner.key()
    }
}

impl Owned for Request {
    fn change_owners(&mut self, change: impl Fn(&mut Owner)) {
        change(&mut Arc::make_mut(&mut self.identity).owner);
    }

    fn owners(&self) -> Vec<Owner> {
        vec![self.identity.owner.clone()]
    }
}

/// A decimal number, as Dogtag's clients need, that cannot be guessed.
pub fn new_id() -> String {
    (u64::from_be_bytes(crate::base::secret::random()) >> 2 | 1 << 62).to_string()
}

impl Request {
    pub(super) fn new(
        submission: &Submission,
        names: &Description,
        draft: QueuedDraft,
        registration: Option<Registration>,
    ) -> Self {
        Self {
            id: new_id(),
            status: Status::Pending,
            profile: submission.profile.clone(),
            created: Time::now(),
            subject: names.subject.clone(),
            alt_names: names.extension("subjectAltName").map(String::from),
            closed: None,
            serial: None,
            identity: submission.identity.clone(),
            draft: Some(draft),
            registration,
            address: submission.address,
            wish: submission.wish.clone(),
            lineage: submission.lineage.clone(),
        }
    }

    pub(super) fn resubmit(&self, revision: Arc<Revision>, identity: Arc<Identity>) -> Submission {
        let Self { address, profile, wish, lineage, .. } = self.clone();
        Submission { revision, identity, address, profile, wish, lineage }
    }

    pub(super) fn set_owner(&mut self, owner: Owner) {
        Arc::make_mut(&mut self.identity).owner = owner;
    }

    /// It is asked before anything is spent on the request, and again when it is stored.
    pub(super) fn require_room(db: &mut Db, owner: &Owner, is_registration: bool) -> Result<()> {
        let paging = Paging { before: None, limit: Some(MOST_PENDING - 1) };
        let pending = db.list::<Request>(Some(Status::Pending.name()), &owner.keys(), paging)?;
        if is_registration && !pending.items.is_empty() {
            return Err(portal::taken());
        }
        if pending.next.is_some() {
            return Err(
                Code::Throttled.because(format!("you have {MOST_PENDING} requests pending, which is the limit"))
            );
        }
        Ok(())
    }

    pub(super) fn require_pending(&self) -> Result<()> {
        match self.status {
            Status::Pending => Ok(()),
            status => Err(Code::Conflict.because(format!("the request is {} already", status.name()))),
        }
    }
}

/// Looks again inside the transaction, so that of two agents only one ends a request.
pub(super) fn close(
    tx: &mut Tx,
    caller: &Caller,
    id: &str,
    status: Status,
    comment: &str,
    serial: Option<Serial>,
) -> Result<Request> {
    let mut request: Request = tx.get(id)?;
    request.require_pending()?;
    if request.registration.is_some() && serial.is_none() {
        // No entry was made, and whoever gets the name later has no claim to this application.
        request.change_owners(Owner::mark_as_removed);
    }
    let closed =
        Closing { by: caller.user().into(), at: Time::now(), comment: crate::base::text::shortened(comment, 1000) };
    let seq =
        tx.audit(&caller.event(["", "approve", "reject", "cancel"][status as usize], id).detail(&closed.comment))?;
    let request = Request { status, closed: Some(closed), serial, registration: None, ..request };
    tx.put(seq, &request).map(|()| request)
}

impl Ca {
    /// What became of the same request, unless it was closed over a day ago.
    pub(super) async fn earlier_request(&self, submission: &Submission) -> Result<Option<Enrolled>> {
        let owner = &submission.identity.owner;
        let keys = owner.keys();
        let paging = Paging { before: None, limit: Some(2 * MOST_PENDING) };
        let recent = self.node.store.read(move |db| db.list::<Request>(None, &keys, paging)).await?.items;
        let same = recent.into_iter().find(|request| {
            request.profile == submission.profile
                && request.wish == submission.wish
                && request.lineage.renews == submission.lineage.renews
                && request.identity.owner.is(owner)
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
        let keys = if only_own { caller.identity.owner.keys() } else { Vec::new() };
        self.node.store.read(move |db| db.list(status.map(Status::name), &keys, paging)).await
    }

    /// Anyone may cancel their own. All else is for agents.
    pub async fn dismiss(&self, caller: &Caller, id: &str, status: Status, comment: String) -> Result<Request> {
        let request = self.find_request(id).await?;
        let acts_as_owner = status == Status::Canceled && request.identity.owner.is(&caller.identity.owner);
        let caller = &caller.rechecked(if acts_as_owner { Recheck::Waived } else { Recheck::Required }).await?;
        if !acts_as_owner {
            caller.require(APPROVE).await?;
        }
        request.require_pending()?;
        self.remove_early_entry(&request).await?;
        let agent = caller.clone();
        caller.write(move |tx| close(tx, &agent, &request.id, status, &comment, None)).await
    }

    /// With version 1 of the database, a portal made the applicant's entry before the request was approved.
    async fn remove_early_entry(&self, request: &Request) -> Result<()> {
        let Some(authenticator) = self.node.logins.authenticators.get(&request.identity.person.authenticator) else {
            return Ok(());
        };
        if authenticator.settings.kind != Kind::Portal || request.draft.is_some() || request.lineage.renews.is_some() {
            return Ok(());
        }
        match authenticator
            .look_up(Sought::Owner(&request.identity.owner), &[])
            .await
            .map_err(crate::base::error::Error::from)
        {
            Ok(applicant) => self.unregister(authenticator, &applicant.owner).await,
            Err(gone) if gone.code() == Code::InvalidCredentials => Ok(()),
            Err(error) => Err(error),
        }
    }
}
