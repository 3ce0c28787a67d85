//! From a password, a token or a client certificate to a caller.

use std::{net::IpAddr, sync::Arc};

use super::{Caller, Proof};
use crate::{
    adapters::store::{Store, certificates::Issued},
    base::{
        error::{Cause, Code, Result},
        time::Time,
    },
    engine::{
        auth::{Logins, Lookup},
        policy::{Policies, Revision},
    },
    model::{event::Event, identity::Identity, oid, subsystem::Subsystem},
    pki::x509::{Certificate, certificate::Unusable},
};

/// Finds out who sent a request.
pub struct Callers {
    pub(super) store: Store,
    pub(super) logins: Arc<Logins>,
    pub(super) policies: Arc<Policies>,
    pub(super) subsystem: Subsystem,
}

/// Why a client certificate proves nothing.
#[derive(Debug, thiserror::Error)]
enum CertificateRefusal {
    #[error("the client certificate is not for clientAuth")]
    NotForClients,
    #[error("the client certificate is not from a profile that has `login = true`")]
    NotForLogin,
    #[error("the client certificate was not issued here")]
    Foreign,
    #[error("the client certificate is revoked")]
    Revoked,
    #[error("the client certificate is for a key that has been revoked as compromised")]
    CompromisedKey,
    #[error("the client certificate {0}")]
    Unfit(Unusable),
}

impl Cause for CertificateRefusal {
    fn code(&self) -> Code {
        Code::InvalidCredentials
    }
}

/// What the store has under a certificate's serial number, and under its key.
struct StoredStatus {
    issued: Option<Issued>,
    is_key_compromised: bool,
}

impl Callers {
    pub fn new(store: &Store, logins: &Arc<Logins>, policies: &Arc<Policies>, subsystem: Subsystem) -> Arc<Self> {
        Arc::new(Self { store: store.clone(), logins: logins.clone(), policies: policies.clone(), subsystem })
    }

    /// The caller's whole request uses the revision that is active now.
    pub async fn identify(self: &Arc<Self>, proof: Proof, address: IpAddr) -> Result<Caller> {
        let revision = self.policies.current().await?;
        let identity = self.identity(&proof, address, &revision).await?;
        let needs_recheck = matches!(proof, Proof::Token(_));
        Ok(Caller { callers: self.clone(), identity, address, revision, proof, admitted_by: None, needs_recheck })
    }

    /// The identity comes with the attributes that the revision reads.
    pub async fn identity(&self, proof: &Proof, address: IpAddr, revision: &Revision) -> Result<Arc<Identity>> {
        match proof {
            Proof::Token(token) => {
                let at_login = self.logins.sessions.find(token).await?;
                self.logins.complete(at_login, &revision.attributes).await
            }
            Proof::Password(credentials) => {
                let attributes = self.policies.attributes_to_read(revision);
                let (identity, _) =
                    self.logins.authenticate(self.logins.main(), credentials, address, &attributes).await?;
                Ok(identity)
            }
            Proof::Certificate(certificate) => {
                let holder = self.certificate_holder(certificate, revision).await;
                self.audit_refusal(certificate, address, holder).await
            }
        }
    }

    /// Records a client certificate that was not accepted.
    pub async fn audit_refusal<T>(&self, certificate: &Certificate, address: IpAddr, outcome: Result<T>) -> Result<T> {
        if let Err(error) = &outcome {
            let event = Event::new("login", &certificate.serial).by_name("", Some(address)).failed(error);
            self.store.audit(event).await?;
        }
        outcome
    }

    /// The store or the directory says whose certificate it is. What its subject says counts for nothing.
    async fn certificate_holder(&self, certificate: &Certificate, revision: &Revision) -> Result<Arc<Identity>> {
        let main = self.logins.main();
        let attributes = self.policies.attributes_to_read(revision);
        if !certificate.allows_purpose(&oid::CLIENT_AUTH) {
            return Err(CertificateRefusal::NotForClients.into());
        }

        // Only the CA has a record of the certificate. The other services look for the entry that holds it.
        if self.subsystem != Subsystem::Ca {
            certificate.check_validity(Time::now()).map_err(CertificateRefusal::Unfit)?;
            let identity = main.look_up(Lookup::ByCertificate(certificate), &attributes).await?;
            return Ok(Arc::new(identity));
        }

        let mut issued = self.good_certificate(certificate).await?;
        let has_login_profile = revision.profiles.get(&issued.profile).is_some_and(|profile| profile.login);
        let is_for_login = (has_login_profile && issued.owner.is_known())
            || self.is_login_certificate(&mut issued, certificate).await?;
        if !is_for_login || issued.owner.directory != main.settings.directory {
            return Err(CertificateRefusal::NotForLogin.into());
        }
        let identity = main.look_up(Lookup::ByOwner(&issued.owner), &attributes).await?;
        Ok(Arc::new(Identity { certificate: Some(issued.serial), ..identity }))
    }

    /// The record of a client certificate that this CA issued, and that is good now.
    pub async fn good_certificate(&self, certificate: &Certificate) -> Result<Issued> {
        let serial = certificate.serial.clone();
        let key = certificate.key.fingerprint();
        let reading = self.store.lookup(move |db| {
            let issued = db.certificate(&serial)?;
            if issued.as_ref().is_some_and(|issued| !issued.is_from_policy() && issued.revocation.is_none()) {
                db.require_no_unfinished_import()?;
            }
            let is_key_compromised = db.is_key_compromised(key)?;
            Ok(StoredStatus { issued, is_key_compromised })
        });
        let stored = reading.await?;

        // Another CA may have used the same serial number, so the whole certificate is compared.
        let issued = match stored.issued {
            Some(issued) if issued.der == certificate.der => issued,
            _ => return Err(CertificateRefusal::Foreign.into()),
        };
        certificate.check_validity(Time::now()).map_err(CertificateRefusal::Unfit)?;
        if issued.revocation.is_some() {
            return Err(CertificateRefusal::Revoked.into());
        }
        if stored.is_key_compromised {
            return Err(CertificateRefusal::CompromisedKey.into());
        }
        Ok(issued)
    }
}
