//! A request that waits for an agent, as it is stored.

use std::{net::IpAddr, sync::Arc};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{draft::QueuedDraft, error::RequestError, requester::Requester, submission::Submission};
use crate::{
    adapters::store::{
        Tx,
        certificates::Lineage,
        owners::Owned,
        records::{Record, new_id},
    },
    base::{error::Result, text, time::Time},
    engine::{
        auth::portal::Registration,
        caller::Caller,
        issuers::record::Der,
        policy::{
            CertificateRequest, Inputs, Revision,
            request::{Mandate, Renewal},
        },
    },
    model::{event::Event, identity::Identity, owner::Owner, serial::Serial},
    pki::x509::{CsrContents, description::Description},
};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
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
        match self {
            Self::Pending => "pending",
            Self::Complete => "complete",
            Self::Rejected => "rejected",
            Self::Canceled => "canceled",
        }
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
    pub closed: Option<RequestClosure>,
    pub serial: Option<Serial>,
    pub identity: Arc<Identity>,
    /// Absent in a request from version 1 of the database.
    pub draft: Option<QueuedDraft>,
    /// A portal applicant's entry, until the request is closed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) registration: Option<Registration>,
    address: IpAddr,
    #[serde(rename = "wish")]
    csr: Arc<CsrContents>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    subject_der: Option<Der>,
    #[serde(default, skip_serializing_if = "Inputs::is_empty")]
    pub inputs: Inputs,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) renewal: Option<Renewal>,
    #[serde(rename = "grounds")]
    lineage: Lineage,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    has_ordered_names: bool,
}

/// Who ended a request.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Closing)]
pub struct RequestClosure {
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
        self.requester().key()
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
            profile: submission.request.profile.clone(),
            created: Time::now(),
            subject: names.subject.clone(),
            alt_names: names.extension("subjectAltName").map(String::from),
            closed: None,
            serial: None,
            identity: submission.identity.clone(),
            draft: Some(draft),
            registration,
            address: submission.address,
            csr: submission.request.csr.clone(),
            subject_der: submission.request.subject_der.clone(),
            inputs: submission.request.inputs.clone(),
            renewal: submission.request.renewal.clone(),
            lineage: submission.lineage(),
            has_ordered_names: submission.request.has_ordered_names,
        }
    }

    pub(super) fn requester(&self) -> Requester {
        Requester::of(&self.identity, self.address)
    }

    /// The same request again, from the requester as they are today.
    pub(super) fn resubmit(&self, revision: Arc<Revision>, today: Identity) -> Submission {
        let request = CertificateRequest {
            subject_der: self.subject_der.clone(),
            inputs: self.inputs.clone(),
            renewal: self.renewal.clone(),
            has_ordered_names: self.has_ordered_names,
            ..CertificateRequest::new(&self.profile, CsrContents::clone(&self.csr))
        };
        let identity = Arc::new(Identity { certificate: self.lineage.login.clone(), ..today });
        Submission { renews: self.lineage.renews.clone(), ..Submission::new(revision, identity, self.address, request) }
    }

    /// `submission` is one from a requester that this request is filed under.
    pub(super) fn is_same_as(&self, submission: &Submission) -> bool {
        self.profile == submission.request.profile
            && self.csr == submission.request.csr
            && self.inputs == submission.request.inputs
            && self.lineage.renews == submission.renews
            && (self.identity.person.is_nobody() || self.identity.owner.is(&submission.identity.owner))
    }

    pub(super) fn mandate(&self) -> Option<&Mandate> {
        self.renewal.as_ref()?.mandate.as_ref()
    }

    /// The certificate that it renews.
    pub fn renews(&self) -> Option<&Serial> {
        self.lineage.renews.as_ref()
    }

    pub(super) fn set_owner(&mut self, owner: Owner) {
        Arc::make_mut(&mut self.identity).owner = owner;
    }

    pub(super) fn require_pending(&self) -> Result<()> {
        match self.status {
            Status::Pending => Ok(()),
            status => Err(RequestError::Closed(status).into()),
        }
    }
}

/// How a request ends.
#[derive(Clone, PartialEq)]
pub(super) enum AgentAction {
    Approve(Serial),
    Reject,
    Cancel,
}

/// Looks again inside the transaction, so that of two agents only one ends a request.
pub(super) fn close(tx: &mut Tx, caller: &Caller, id: &str, action: &AgentAction, comment: &str) -> Result<Request> {
    let request: Request = tx.get(id)?;
    request.require_pending()?;
    close_pending(tx, request, action, comment, |event| caller.event(event, id))
}

/// For a request whose grounds have gone. One that is closed already stays as it is.
pub fn cancel_if_pending(tx: &mut Tx, id: &str, comment: &str, cause: &Event) -> Result<()> {
    let request: Request = tx.get(id)?;
    if request.status == Status::Pending {
        let record_as = |event| Event { event, target: id.into(), ..cause.clone() };
        close_pending(tx, request, &AgentAction::Cancel, comment, record_as)?;
    }
    Ok(())
}

fn close_pending(
    tx: &mut Tx,
    mut request: Request,
    action: &AgentAction,
    comment: &str,
    record_as: impl FnOnce(&'static str) -> Event,
) -> Result<Request> {
    let (event, status, serial) = match action {
        AgentAction::Approve(serial) => ("approve", Status::Complete, Some(serial.clone())),
        AgentAction::Reject => ("reject", Status::Rejected, None),
        AgentAction::Cancel => ("cancel", Status::Canceled, None),
    };
    if request.registration.is_some() && serial.is_none() {
        // No entry was made, and whoever gets the name later has no claim to this application.
        request.change_owners(Owner::mark_as_removed);
    }
    let event = record_as(event);
    let closed = RequestClosure { by: event.actor.clone(), at: Time::now(), comment: text::shortened(comment, 1000) };
    let seq = tx.audit(&event.detail(&closed.comment))?;
    let request = Request { status, closed: Some(closed), serial, registration: None, ..request };
    tx.put(seq, &request)?;
    Ok(request)
}
