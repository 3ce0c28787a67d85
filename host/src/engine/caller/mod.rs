//! Who a request comes from, and what they may do.

mod identify;
mod login_certificates;

use std::{net::IpAddr, sync::Arc};

use futures_util::future::BoxFuture;

use crate::{
    adapters::store::Tx,
    base::{
        error::{Cause, Code, Error, Result},
        secret::Secret,
    },
    engine::{
        auth::Credentials,
        policy::{
            Author, Authority, Revision,
            rights::{Needs, Right},
        },
    },
    model::{event::Event, identity::Identity, owner::Owner, request_context::RequestContext},
    pki::x509::Certificate,
};

pub use identify::Callers;
pub use login_certificates::LoginCertificate;

#[derive(Debug, thiserror::Error)]
#[error("authenticate with HTTP Basic, a bearer token or a client certificate")]
pub struct NoProof;

impl Cause for NoProof {
    fn code(&self) -> Code {
        Code::Unauthenticated
    }
}

/// What a caller offers to show who they are.
#[derive(Clone)]
pub enum Proof {
    Password(Credentials),
    Token(Secret),
    /// TLS has shown that they hold its key.
    Certificate(Arc<Certificate>),
}

/// An authenticated caller, and the revision that their whole request uses.
#[derive(Clone)]
pub struct Caller {
    callers: Arc<Callers>,
    pub identity: Arc<Identity>,
    pub address: IpAddr,
    pub revision: Arc<Revision>,
    proof: Proof,
    /// The right that let them in to the route.
    admitted_by: Option<Right>,
    /// True for a token, whose entry was read at login, until [`Caller::rechecked`] has settled that.
    needs_recheck: bool,
}

/// Whether a token's entry and groups are read again before its holder changes something.
#[derive(Clone, Copy, PartialEq)]
pub enum Recheck {
    Required,
    /// For an agent's revocation, which must not have to wait for a directory that is down.
    IfDirectoryIsUp,
    /// For giving up something of one's own.
    Waived,
}

impl Caller {
    pub fn user(&self) -> &str {
        &self.identity.person.user
    }

    pub fn proof(&self) -> &Proof {
        &self.proof
    }

    /// The right that `N` stands for on this instance.
    pub fn right<N: Needs>(&self) -> Right {
        N::right(self.callers.subsystem)
    }

    pub fn context(&self) -> RequestContext {
        RequestContext::new(self.identity.person.clone(), Some(self.address))
    }

    pub fn author(&self) -> Author {
        Author { identity: self.identity.clone(), address: self.address, authority: Arc::new(self.clone()) }
    }

    pub fn event(&self, event: &'static str, target: impl ToString) -> Event {
        Event::new(event, target).by_name(self.user(), Some(self.address)).under(self.revision.digest)
    }

    /// Requires the right to a route, and keeps it for [`confirm`](Self::confirm).
    pub async fn admit(self, right: Right) -> Result<Self> {
        self.require(right).await?;
        Ok(Self { admitted_by: Some(right), ..self })
    }

    pub async fn require(&self, right: Right) -> Result<()> {
        self.callers.policies.require(&self.revision, &self.context(), right).await
    }

    /// For acting on what `requester` asked for: `user_origreq` then has its meaning.
    pub async fn require_over(&self, requester: &Owner, right: Right) -> Result<()> {
        // Another authenticator may know the same entry by another name.
        let requester = if requester.may_be(&self.identity.owner) { self.user() } else { &requester.user };
        let context = RequestContext { original_requester: Some(requester.into()), ..self.context() };
        self.callers.policies.require(&self.revision, &context, right).await
    }

    pub async fn may(&self, right: Right) -> Result<bool> {
        self.callers.policies.allows(&self.revision, &self.context(), right).await
    }

    /// Checks the login and the route's right again, as they stand now. It is for what may come long after the
    /// request began: a large body, or a compilation.
    pub async fn confirm(&self) -> Result<()> {
        let caller = self.callers.identify(self.proof.clone(), self.address).await?;
        let caller = caller.rechecked(Recheck::Required).await?;
        caller.require_if_any(self.admitted_by).await
    }

    async fn require_if_any(&self, right: Option<Right>) -> Result<()> {
        match right {
            Some(right) => self.require(right).await,
            None => Ok(()),
        }
    }

    /// The caller as the directory has them now, and not as a token remembers them.
    pub async fn rechecked(&self, recheck: Recheck) -> Result<Self> {
        let mut caller = Self { needs_recheck: false, ..self.clone() };
        if !self.needs_recheck || recheck == Recheck::Waived {
            return Ok(caller);
        }

        let reading = self.callers.logins.main().read_again(&self.identity, &self.revision.attributes);
        let person = match reading.await.map_err(Error::from) {
            Ok(person) => person,
            Err(error) if error.code() == Code::DirectoryUnavailable && recheck == Recheck::IfDirectoryIsUp => {
                return Ok(caller);
            }
            Err(error) => return Err(error),
        };
        caller.identity = Arc::new(Identity { person, ..Identity::clone(&self.identity) });
        caller.require_if_any(self.admitted_by).await?;
        Ok(caller)
    }

    /// Commits a change on the caller's behalf, unless their certificate or token has ended meanwhile. A token's
    /// right is checked again first. Any other login has been checked since the request's body came.
    pub async fn write<T: Send + 'static>(
        &self,
        mut work: impl FnMut(&mut Tx) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let identity = self.rechecked(Recheck::Required).await?.identity;
        let writing = self.callers.store.write(move |tx| {
            identity.require_login_not_ended(tx)?;
            work(tx)
        });
        writing.await
    }
}

impl Authority for Caller {
    fn confirm(&self) -> BoxFuture<'_, Result<()>> {
        Box::pin(Caller::confirm(self))
    }
}
