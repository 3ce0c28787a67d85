//! External account bindings (RFC 8555, 7.3.4): a key with which someone who has logged in can open one account.

use std::net::IpAddr;

use aws_lc_rs::hmac;
use serde::{Deserialize, Serialize};

use super::{Acme, error::AcmeError, grant::Grant, message::KeyHolder, random_id};
use crate::{
    adapters::store::{owners::Owned, records::Record},
    base::{base64, digest::Digest, error::Result, secret::Secret, time::Time},
    engine::{
        caller::Proof,
        policy::{DecisionError, rights::ENROLL},
    },
    model::{owner::Owner, request_context::RequestContext},
    pki::jose::{JoseError, Jwk, Jws},
};

/// The HMAC key comes from the key id and the salt. The store has the salt, and only a digest of the key id, so
/// reading the store gives no one a binding.
#[derive(Serialize, Deserialize)]
pub struct Binding {
    kid_digest: Digest,
    salt: String,
    pub(super) grant: Grant,
    pub(super) expires: Time,
}

pub struct NewBinding {
    pub kid: String,
    /// In base64url.
    pub hmac_key: Secret,
    pub expires: Time,
}

impl Record for Binding {
    const KIND: &'static str = "acme-binding";

    fn id(&self) -> String {
        self.kid_digest.to_string()
    }

    fn owner(&self) -> String {
        self.grant.owner.key()
    }
}

impl Owned for Binding {
    fn change_owners(&mut self, change: impl Fn(&mut Owner)) {
        change(&mut self.grant.owner);
    }

    fn owners(&self) -> Vec<Owner> {
        vec![self.grant.owner.clone()]
    }
}

impl Binding {
    fn hmac_key(&self, kid: &str) -> hmac::Tag {
        hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, self.salt.as_bytes()), kid.as_bytes())
    }

    /// What the audit log calls it.
    pub(super) fn name(&self) -> String {
        self.kid_digest.short()
    }
}

fn unusable(cause: impl ToString) -> AcmeError {
    AcmeError::BadBinding(cause.to_string())
}

impl Acme {
    /// A password is checked by the profile's own authenticator, so a host can log in with its own entry.
    pub async fn bind(&self, profile: &str, proof: Proof, address: IpAddr) -> Result<NewBinding> {
        let revision = self.policies.current().await?;
        let authenticator = revision.enabled_profile(profile)?.authenticator.clone();
        self.require_fit_authenticator(&authenticator)?;
        let (identity, _) = self.ca.authenticate(&revision, profile, Some(proof), address).await?;
        let login = identity.certificate.clone();
        let grant = Grant { owner: identity.owner.clone(), profile: profile.into(), authenticator, login };

        // Each order will do the same, so whatever would stop them all is found out now.
        let today = self.owner_today(&grant, &revision, address).await?;
        let context = RequestContext::new(today.person.clone(), Some(address));
        self.policies.require(&revision, &context, ENROLL).await?;
        let [_, may_use_profile, _] = revision.profile(profile)?.questions.clone();
        let decisions = self.policies.decide(&revision, &context, vec![may_use_profile]).await?;
        if !decisions.iter().all(|decision| decision.allowed) {
            let user = today.person.user.clone();
            return Err(DecisionError::MayNotUseProfile { user, profile: profile.into() }.into());
        }

        let kid = random_id();
        let expires = Time::now() + self.settings.binding_lifetime;
        let binding = Binding { kid_digest: Digest::of(&kid), salt: random_id(), grant, expires };
        let hmac_key = Secret::new(base64::encode_url(binding.hmac_key(&kid)));
        let event = binding.grant.event("acme-bind", binding.name(), address).under(revision.digest).detail(profile);
        let rate = self.accounts_rate(&binding.grant.owner);
        let storing = self.store.write(move |tx| {
            identity.require_login_not_ended(tx)?;
            rate.take(tx)?;
            let seq = tx.audit(&event)?;
            tx.put(seq, &binding)
        });
        storing.await?;
        Ok(NewBinding { kid, hmac_key, expires })
    }

    /// The binding that `proof` is made with, if it is for the holder's key and for this directory.
    pub(super) async fn verify_binding(&self, proof: &Jws, holder: &KeyHolder) -> Result<Binding> {
        let header = proof.header().map_err(unusable)?;
        let kid = header.kid.as_deref().ok_or_else(|| unusable("its header lacks `kid`"))?;
        if header.nonce.is_some() {
            return Err(unusable("its header must not have a nonce").into());
        }
        if header.url.as_ref() != Some(&holder.url) {
            return Err(unusable("its `url` is not the request's").into());
        }

        let id = Digest::of(kid).to_string();
        let found = self.store.lookup(move |db| db.find::<Binding>(&id)).await?;
        let binding = found.filter(|binding| Time::now() < binding.expires).ok_or(AcmeError::UnknownBinding)?;
        let payload = match proof.verify_mac(&header, binding.hmac_key(kid).as_ref()) {
            Ok(payload) => payload,
            Err(JoseError::Mismatch) => return Err(AcmeError::WrongBindingKey.into()),
            Err(error) => return Err(unusable(error).into()),
        };

        let bound_key = serde_json::from_slice::<Jwk>(&payload).ok().and_then(|jwk| jwk.public_key().ok());
        if bound_key.as_ref() != Some(&holder.key) {
            return Err(unusable("its payload is not the account's key").into());
        }
        if binding.grant.profile != holder.profile {
            return Err(AcmeError::BindingForOtherProfile(binding.grant.profile).into());
        }
        Ok(binding)
    }
}
