//! What ties a binding, and then its account, to someone in the directory.

use std::{net::IpAddr, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{Acme, error::AcmeError};
use crate::{
    base::error::Result,
    engine::{
        auth::{Lookup, Rejection},
        policy::Revision,
    },
    model::{event::Event, identity::Identity, owner::Owner, serial::Serial},
};

#[derive(Clone, Serialize, Deserialize)]
pub struct Grant {
    pub owner: Owner,
    pub profile: String,
    /// The one that the owner logged in with.
    pub(super) authenticator: String,
    /// The client certificate that they logged in with.
    pub(super) login: Option<Serial>,
}

impl Grant {
    pub(super) fn event(&self, event: &'static str, target: impl ToString, address: IpAddr) -> Event {
        Event::new(event, target).by_name(&self.owner.user, Some(address))
    }
}

impl Acme {
    /// The owner as the directory has them now. That they have gone is recorded, as a login that failed.
    pub(super) async fn owner_today(
        &self,
        grant: &Grant,
        revision: &Revision,
        address: IpAddr,
    ) -> Result<Arc<Identity>> {
        let outcome = self.read_owner(grant, revision).await;
        if let Err(error) = &outcome
            && !error.code().is_fault()
        {
            self.store.audit(grant.event("login", "acme", address).failed(error)).await?;
        }
        outcome
    }

    /// The same, for using the profile. It must still have the authenticator that the owner has passed.
    pub(super) async fn applicant_today(
        &self,
        grant: &Grant,
        revision: &Revision,
        address: IpAddr,
    ) -> Result<Arc<Identity>> {
        if revision.enabled_profile(&grant.profile)?.authenticator != grant.authenticator {
            return Err(AcmeError::AuthenticatorChanged.into());
        }
        self.require_fit_authenticator(&grant.authenticator)?;
        self.owner_today(grant, revision, address).await
    }

    /// A PIN is good for one certificate, and an account would turn it into any number.
    pub(super) fn require_fit_authenticator(&self, name: &str) -> Result<()> {
        use crate::engine::auth::Kind::*;
        match self.logins.authenticator(name)?.settings.kind {
            Password | DirectBind => Ok(()),
            Pin | Portal => Err(AcmeError::UnfitAuthenticator(name.into()).into()),
        }
    }

    async fn read_owner(&self, grant: &Grant, revision: &Revision) -> Result<Arc<Identity>> {
        let authenticator = self.logins.authenticators.get(&grant.authenticator);
        let Some(authenticator) = authenticator.filter(|it| it.settings.directory == grant.owner.directory) else {
            return Err(AcmeError::AuthenticatorChanged.into());
        };
        let attributes = self.policies.attributes_to_read(revision);
        let identity = match authenticator.look_up(Lookup::ByOwner(&grant.owner), &attributes).await {
            Ok(identity) => identity,
            Err(failure @ (Rejection::Directory(_) | Rejection::Other(_))) => return Err(failure.into()),
            Err(_) => return Err(AcmeError::OwnerGone(grant.owner.user.clone()).into()),
        };
        Ok(Arc::new(Identity { certificate: self.standing_login(grant).await?, ..identity }))
    }

    /// Whoever stole a login certificate's key may have bound accounts with it, so they fall with it, and what they
    /// order counts among its descendants. A certificate that was only superseded or the like takes nothing with it.
    async fn standing_login(&self, grant: &Grant) -> Result<Option<Serial>> {
        let Some(serial) = &grant.login else { return Ok(None) };
        let login = self.ca.certificate(serial).await?;
        let is_key_compromised = match login.key_digest {
            Some(key) => self.store.lookup(move |db| db.is_key_compromised(key)).await?,
            None => false,
        };
        if is_key_compromised || login.revocation.is_some_and(|it| it.is_hold() || it.reason.is_compromise()) {
            return Err(AcmeError::LoginCompromised.into());
        }
        Ok(login.revocation.is_none().then_some(login.serial))
    }
}
