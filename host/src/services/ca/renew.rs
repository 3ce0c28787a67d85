//! Renewal. It runs today's policy on the owner's entry as it is today.

use std::{net::IpAddr, sync::Arc};

use super::{Applicant, Ca, Enrolled, OnRepeat, error::EnrollmentError, submission::Submission};
use crate::{
    adapters::store::certificates::Issued,
    base::error::{Error, Result},
    engine::{
        auth::Lookup,
        policy::{Profile, Revision},
    },
    model::{identity::Identity, oid, serial::Serial},
    pki::x509::{Certificate, CsrContents, left_out},
};

impl Ca {
    /// Renews the client certificate that was presented. A CSR gives only a new key.
    pub async fn renew(
        &self,
        presented: Option<&Certificate>,
        csr: Option<&[u8]>,
        address: IpAddr,
        repeats: OnRepeat,
    ) -> Result<Enrolled> {
        let old = presented.ok_or(EnrollmentError::NothingPresented)?;
        let revision = self.policies.current().await?;
        let holder = self.holder_today(old, &revision).await;
        let (issued, identity) = self.callers.audit_refusal(old, address, holder).await?;

        let mut asked = None;
        let mut contents = contents_of(old);
        if let Some(csr) = csr {
            let request = self.read_csr_for(&issued.profile, csr).await?;
            contents.key = request.key.clone();
            asked = Some(request);
        }
        let submission = Submission {
            revision,
            identity: Arc::new(identity),
            address,
            profile: issued.profile,
            csr: Arc::new(contents),
            renews: Some(issued.serial),
        };
        let mut enrolled = self.submit(submission, None, repeats).await?;
        if let Some(asked) = asked
            && let Enrolled::Issued(issued, left_out) = &mut enrolled
        {
            let new = Certificate::from_der(&issued.der).map_err(Error::internal)?;
            for item in left_out::compare(&asked, &new.subject, &new.extensions) {
                if !left_out.contains(&item) {
                    left_out.push(item);
                }
            }
        }
        Ok(enrolled)
    }

    /// Renews a certificate for the same key. Its owner either presents it, or logs in.
    pub async fn renew_by_serial(
        &self,
        serial: &Serial,
        presented: Option<&Certificate>,
        applicant: Applicant,
        address: IpAddr,
    ) -> Result<Enrolled> {
        if presented.is_some_and(|presented| presented.serial == *serial) {
            return self.renew(presented, None, address, OnRepeat::NewRequest).await;
        }
        let old = self.certificate(serial).await?;
        let proof = self.proof_of(applicant, &old.profile).await?;
        let contents = contents_of(&Certificate::from_der(&old.der).map_err(Error::internal)?);
        let (mut submission, update) = self.authenticate(&old.profile, contents, proof, address).await?;
        submission.renews = Some(serial.clone());
        renewable_profile(&submission.revision, &old)?;
        if old.revocation.is_some() || !old.owner.is(&submission.identity.owner) {
            let error = EnrollmentError::RevokedOrForeign.into();
            self.store.audit(submission.event("issue", serial).failed(&error)).await?;
            return Err(error);
        }
        self.submit(submission, update, OnRepeat::NewRequest).await
    }

    async fn holder_today(&self, certificate: &Certificate, revision: &Revision) -> Result<(Issued, Identity)> {
        let issued = self.callers.good_certificate(certificate).await?;
        let authenticator = self.logins.authenticator(&renewable_profile(revision, &issued)?.authenticator)?;
        if authenticator.settings.directory != issued.owner.directory {
            return Err(EnrollmentError::DirectoryChanged.into());
        }
        let attributes = self.policies.attributes_to_read(revision);
        let identity = authenticator.look_up(Lookup::ByOwner(&issued.owner), &attributes).await?;
        Ok((issued, identity))
    }
}

fn renewable_profile<'a>(revision: &'a Revision, issued: &Issued) -> Result<&'a Profile, EnrollmentError> {
    revision.profiles.get(&issued.profile).filter(|profile| profile.renewable).ok_or(EnrollmentError::NotRenewable)
}

/// What a CSR for the certificate's own names and key would hold.
fn contents_of(old: &Certificate) -> CsrContents {
    let alt_names = old.extensions.iter().filter(|extension| extension.oid == oid::SUBJECT_ALT_NAME);
    CsrContents { subject: old.subject.clone(), key: old.key.clone(), extensions: alt_names.cloned().collect() }
}
