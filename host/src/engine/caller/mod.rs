//! Who a request comes from, and what they may do.

use std::{net::IpAddr, sync::Arc};

use futures_util::future::BoxFuture;

use crate::{
    adapters::{
        sandbox::Situation,
        store::{Tx, audit::Event, certificates::Issued, owners::Owner},
    },
    app::{config::Subsystem, instance::Node},
    base::{
        error::{Code, Error, Result},
        secret::Secret,
        time::Time,
    },
    engine::{
        auth::{Credentials, Identity, Sought},
        policy::{Author, Authority, Revision, rights::Right},
    },
    model::oid,
    pki::x509::Certificate,
};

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
    pub node: Arc<Node>,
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

impl Node {
    pub async fn identify(self: &Arc<Self>, proof: Proof, address: IpAddr, revision: Arc<Revision>) -> Result<Caller> {
        let identity = match &proof {
            Proof::Token(token) => {
                self.logins.complete(self.logins.sessions.find(token).await?, &revision.attributes).await?
            }
            Proof::Password(credentials) => {
                let attributes = self.policies.attributes_to_read(&revision);
                self.logins.authenticate(self.logins.main(), credentials, address, &attributes).await?.0
            }
            Proof::Certificate(certificate) => {
                self.audited(certificate, address, self.holder(certificate, &revision).await).await?
            }
        };
        let needs_recheck = matches!(proof, Proof::Token(_));
        Ok(Caller { node: self.clone(), identity, address, revision, proof, admitted_by: None, needs_recheck })
    }

    /// Records a client certificate that was not accepted.
    pub async fn audited<T>(&self, certificate: &Certificate, address: IpAddr, outcome: Result<T>) -> Result<T> {
        if let Err(error) = &outcome {
            self.audit(Event::new("login", &certificate.serial).by_name("", Some(address)).failed(error)).await?;
        }
        outcome
    }

    /// The store or the directory says whose it is. What its subject says counts for nothing.
    async fn holder(&self, certificate: &Certificate, revision: &Revision) -> Result<Arc<Identity>> {
        let main = self.logins.main();
        let attributes = self.policies.attributes_to_read(revision);
        if !certificate.allows_purpose(&oid::CLIENT_AUTH) {
            return Err(unacceptable("is not for clientAuth"));
        }
        if self.config.subsystem() != Subsystem::Ca {
            certificate.check_validity(Time::now()).map_err(unacceptable)?;
            return Ok(Arc::new(main.look_up(Sought::Holder(certificate), &attributes).await?));
        }
        let issued = self.issued(certificate).await?;
        if !revision.profiles.get(&issued.profile).is_some_and(|profile| profile.login)
            || issued.owner.directory != main.settings.directory
        {
            return Err(unacceptable("is not from a profile that has `login = true`"));
        }
        let identity = main.look_up(Sought::Owner(&issued.owner), &attributes).await?;
        Ok(Arc::new(Identity { certificate: Some(issued.serial), ..identity }))
    }

    /// The record of a certificate that this CA issued, and that is good now.
    pub async fn issued(&self, certificate: &Certificate) -> Result<Issued> {
        let serial = certificate.serial.clone();
        let key = certificate.key.fingerprint();
        let reading = self.store.lookup(move |db| Ok((db.certificate(&serial)?, db.is_key_compromised(key)?)));
        let (issued, is_compromised) = reading.await?;
        let issued = issued.filter(|issued| issued.der == certificate.der);
        let issued = issued.ok_or_else(|| unacceptable("was not issued here"))?;
        certificate.check_validity(Time::now()).map_err(unacceptable)?;
        if issued.revocation.is_some() {
            return Err(unacceptable("is revoked"));
        }
        if is_compromised {
            return Err(unacceptable("is for a key that has been revoked as compromised"));
        }
        Ok(issued)
    }
}

fn unacceptable(why: impl std::fmt::Display) -> Error {
    Code::InvalidCredentials.because(format!("the client certificate {why}"))
}

impl Caller {
    pub fn user(&self) -> &str {
        &self.identity.person.user
    }

    pub fn situation(&self) -> Situation {
        Situation::new(self.identity.person.clone(), Some(self.address))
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
        self.node.policies.require(&self.revision, &self.situation(), right).await
    }

    /// For acting on what `requester` asked for: `user_origreq` then has its meaning.
    pub async fn require_over(&self, requester: &Owner, right: Right) -> Result<()> {
        // Another authenticator may know the same entry by another name.
        let requester = if requester.may_be(&self.identity.owner) { self.user() } else { &requester.user };
        let situation = Situation { original_requester: Some(requester.into()), ..self.situation() };
        self.node.policies.require(&self.revision, &situation, right).await
    }

    pub async fn may(&self, right: Right) -> Result<bool> {
        self.node.policies.allows(&self.revision, &self.situation(), right).await
    }

    /// Checks the login and the route's right again, as they stand now. It is for what may come long after the
    /// request began: a large body, or a compilation.
    pub async fn confirm(&self) -> Result<()> {
        let revision = self.node.policies.current().await?;
        let again = self.node.identify(self.proof.clone(), self.address, revision).await?;
        again.rechecked(Recheck::Required).await?.require_again(self.admitted_by).await
    }

    async fn require_again(&self, right: Option<Right>) -> Result<()> {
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
        let reading = self.node.logins.main().read_again(&self.identity, &self.revision.attributes);
        let person = match reading.await.map_err(Error::from) {
            Ok(person) => person,
            Err(down) if down.code() == Code::DirectoryUnavailable && recheck == Recheck::IfDirectoryIsUp => {
                return Ok(caller);
            }
            Err(error) => return Err(error),
        };
        caller.identity = Arc::new(Identity { person, ..Identity::clone(&self.identity) });
        caller.require_again(self.admitted_by).await?;
        Ok(caller)
    }

    /// Commits a change on the caller's behalf, unless their certificate or token has ended meanwhile. A token's
    /// right is checked again first. Any other login has been checked since the request's body came.
    pub async fn write<T: Send + 'static>(
        &self,
        mut work: impl FnMut(&mut Tx) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let identity = self.rechecked(Recheck::Required).await?.identity;
        self.node.store.write(move |tx| identity.require_standing(tx).and_then(|()| work(tx))).await
    }
}

impl Authority for Caller {
    fn confirm(&self) -> BoxFuture<'_, Result<()>> {
        Box::pin(Caller::confirm(self))
    }
}
