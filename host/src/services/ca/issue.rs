//! What follows the policy's yes: the change in the directory, the signature and the commit.

use std::sync::Arc;

use super::{
    Ca,
    error::EnrollmentError,
    submission::{Claim, Evaluation, Submission},
};
use crate::{
    adapters::directory,
    adapters::store::{
        Tx,
        certificates::{Issued, Lineage},
    },
    base::error::Error,
    base::{digest::Digest, error::Result, metrics, time::Time},
    engine::{
        auth::{Authenticator, DirectoryUpdate},
        caller::LoginCertificate,
        policy::record::Entry,
    },
    model::{event::Event, owner::Owner},
    pki::{guard::Approved, x509::Certificate},
};

/// Whom a certificate is for, once the directory has been updated for it.
pub(super) struct Recipient {
    owner: Owner,
    /// A portal has made the entry, which must go again if no certificate is issued.
    is_new_entry: bool,
}

/// A signed certificate. It must not leave the server until it has been committed.
pub(super) struct Issuance {
    pub issued: Issued,
    record: Entry,
    is_for_new_entry: bool,
    /// How many earlier certificates for the key the policy was shown, if it asked for them.
    key_uses: Option<usize>,
    claim: Option<Arc<dyn Claim>>,
}

impl Issuance {
    pub fn commit(&self, tx: &mut Tx) -> Result<()> {
        let issued = &self.issued;
        require_unrevoked(tx, issued.key_digest, &issued.lineage)?;
        if let Some((shown, key)) = self.key_uses.zip(issued.key_digest)
            && tx.count_for_key(key)? != shown
        {
            return Err(EnrollmentError::KeyCertifiedMeanwhile.into());
        }
        if let Some(claim) = &self.claim {
            claim.issued(tx, issued)?;
        }
        if self.is_for_new_entry {
            tx.disown(&issued.owner.directory, &issued.owner.dn)?;
        }
        let seq = self.record.write(tx)?;
        LoginCertificate::pass_on(tx, seq, issued)?;
        tx.add_certificate(seq, issued)
    }
}

/// A key or a certificate may be revoked at any time before the commit.
fn require_unrevoked(tx: &mut Tx, key: Option<Digest>, lineage: &Lineage) -> Result<()> {
    for serial in lineage.login.iter().chain(&lineage.renews) {
        if tx.has_ended(serial)? {
            return Err(EnrollmentError::AncestorRevoked.into());
        }
    }
    if let Some(key) = key
        && tx.is_key_compromised(key)?
    {
        return Err(EnrollmentError::CompromisedKey.into());
    }
    Ok(())
}

impl Ca {
    /// What the commit would refuse is refused now, before a PIN is spent or an agent is asked.
    pub(super) async fn require_unrevoked_now(&self, submission: &Submission) -> Result<()> {
        let key = submission.request.csr.key.fingerprint();
        let lineage = submission.lineage();
        let checked = self.store.write(move |tx| Ok(require_unrevoked(tx, Some(key), &lineage))).await?;
        self.audit_refusal(submission, checked).await
    }

    /// Spends the PIN, or adds the portal's entry.
    pub(super) async fn update_directory(
        &self,
        submission: &Submission,
        update: Option<DirectoryUpdate>,
    ) -> Result<Recipient> {
        let mut owner = submission.owner.clone();
        let Some(update) = update else { return Ok(Recipient { owner, is_new_entry: false }) };
        self.require_unrevoked_now(submission).await?;
        let is_new_entry = matches!(update, DirectoryUpdate::Register(_));
        let event = submission.event(if is_new_entry { "register" } else { "spend-pin" }, &owner.dn);
        match self.authenticator_of(submission)?.apply_update(update).await {
            Ok(new_id) => owner.id = new_id.or(owner.id),
            Err(error) => {
                self.store.audit(event.failed(&error)).await?;
                return Err(error);
            }
        }
        let recipient = Recipient { owner, is_new_entry };
        if let Err(error) = self.store.audit(event).await {
            return self.conclude(submission, &recipient, Err(error)).await;
        }
        Ok(recipient)
    }

    /// The record has no profile, revision or owner yet.
    pub(super) fn sign(&self, approved: Approved) -> Result<Issued> {
        let _stage = metrics::stage("sign");
        let signer = self.issuers.signer(approved.generation())?;
        Ok(Issued {
            serial: approved.serial().clone(),
            subject: approved.subject().to_string(),
            profile: String::new(),
            revision: String::new(),
            owner: Owner::default(),
            issued_at: Time::now(),
            not_after: approved.not_after(),
            revocation: None,
            key_digest: Some(approved.key().fingerprint()),
            lineage: Lineage::default(),
            issuer: approved.generation().clone(),
            der: signer.key.sign(approved)?,
        })
    }

    /// Signs and records a certificate that no policy has a say in. `what` is for the audit log.
    pub(super) async fn issue_to_instance(&self, approved: Approved, what: &str) -> Result<Certificate> {
        let issued = self.sign(approved)?;
        let certificate = Certificate::from_der(&issued.der).map_err(Error::internal)?;
        let event = Event::new("issue", &issued.serial).detail_with_digest(what, Digest::of(&issued.der));
        let storing = self.store.write(move |tx| {
            let seq = tx.audit(&event)?;
            tx.add_certificate(seq, &issued)
        });
        storing.await?;
        Ok(certificate)
    }

    pub(super) fn sign_for(
        &self,
        approved: Approved,
        evaluation: Evaluation,
        submission: &Submission,
        recipient: &Recipient,
    ) -> Result<Issuance> {
        let issued = Issued {
            profile: submission.request.profile.clone(),
            revision: submission.revision.digest.to_string(),
            owner: recipient.owner.clone(),
            lineage: submission.lineage(),
            ..self.sign(approved)?
        };
        // The digest ties the certificate's bytes into the audit chain.
        let detail = format!("{}: {}", issued.profile, issued.subject);
        let event = Event::new("issue", &issued.serial).detail_with_digest(&detail, Digest::of(&issued.der));
        let key_uses = evaluation.key_uses();
        Ok(Issuance {
            issued,
            record: evaluation.into_record(event)?,
            is_for_new_entry: recipient.is_new_entry,
            key_uses,
            claim: submission.claim.clone(),
        })
    }

    /// Records why a certificate was not issued after all, and takes back the entry that was made for it.
    pub(super) async fn conclude<T>(
        &self,
        submission: &Submission,
        recipient: &Recipient,
        outcome: Result<T>,
    ) -> Result<T> {
        if outcome.is_err()
            && recipient.is_new_entry
            && let Err(error) = self.unregister(self.authenticator_of(submission)?, &recipient.owner).await
        {
            tracing::error!(dn = ?recipient.owner.dn, "an entry that got no certificate may be left over: {error}");
        }
        self.audit_refusal(submission, outcome).await
    }

    pub(super) async fn unregister(&self, authenticator: &Authenticator, applicant: &Owner) -> Result<()> {
        authenticator.directory.delete(&directory::Entry::new(&applicant.dn)).await?;
        self.store.audit(Event::new("unregister", &applicant.dn)).await
    }

    pub(super) fn authenticator_of(&self, submission: &Submission) -> Result<&Authenticator> {
        self.logins.authenticator(&submission.identity.person.authenticator)
    }

    pub(super) async fn audit_refusal<T>(&self, submission: &Submission, outcome: Result<T>) -> Result<T> {
        if let Err(error) = &outcome
            && !error.code().is_fault()
        {
            self.store.audit(submission.event("issue", &submission.request.profile).failed(error)).await?;
        }
        outcome
    }
}
