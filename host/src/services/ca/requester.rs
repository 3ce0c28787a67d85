//! Whom a waiting request is filed under, and how many each may have.

use std::net::IpAddr;

use super::{
    error::EnrollmentError,
    requests::{Request, Status},
};
use crate::{
    adapters::store::{Db, Paging},
    base::error::Result,
    engine::auth::{address_block, portal},
    model::{identity::Identity, owner::Owner, serial::Serial},
};

pub(super) const MOST_PENDING: usize = 100;
/// So that one address cannot fill the queue that all anonymous callers share.
const MOST_PENDING_FOR_ADDRESS: usize = 20;
const ANONYMOUS: &str = "anonymous";

pub(super) enum Requester {
    Entry(Owner),
    /// They hold a certificate whose owner is not known.
    Holder(Serial),
    Anonymous(IpAddr),
}

impl Requester {
    pub fn of(identity: &Identity, address: IpAddr) -> Self {
        match &identity.certificate {
            _ if !identity.person.is_nobody() => Self::Entry(identity.owner.clone()),
            Some(serial) => Self::Holder(serial.clone()),
            None => Self::Anonymous(address_block(address)),
        }
    }

    /// The colon keeps these apart from the key of an entry, whatever its directory is called.
    pub fn key(&self) -> String {
        match self {
            Self::Entry(owner) => owner.key(),
            Self::Holder(serial) => format!("holder:{serial}"),
            Self::Anonymous(address) => format!("{ANONYMOUS}:{address}"),
        }
    }

    /// All that their requests may be filed under.
    pub fn keys(&self) -> Vec<String> {
        match self {
            Self::Entry(owner) => owner.keys(),
            other => vec![other.key()],
        }
    }

    /// It is asked before anything is spent on the request, and again when it is stored.
    pub fn require_room(&self, db: &mut Db, is_registration: bool, most_anonymous: u32) -> Result<()> {
        let pending = Status::Pending.name();
        let is_anonymous = matches!(self, Self::Anonymous(_));
        let most = if is_anonymous { MOST_PENDING_FOR_ADDRESS } else { MOST_PENDING };
        let own = db.list::<Request>(Some(pending), &self.keys(), Paging { before: None, limit: Some(most - 1) })?;
        if is_registration && !own.items.is_empty() {
            return Err(portal::name_taken());
        }
        if own.next.is_some() {
            return Err(EnrollmentError::TooManyPending(most).into());
        }
        if is_anonymous
            && db.count_with_owner_prefix::<Request>(pending, &format!("{ANONYMOUS}:"))? >= most_anonymous.into()
        {
            return Err(EnrollmentError::AnonymousQueueFull.into());
        }
        Ok(())
    }
}
