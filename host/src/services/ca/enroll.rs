//! Enrolment: finding out who applies, and then issuing or queueing what the policy gives them.

use std::{net::IpAddr, sync::Arc};

use super::{Ca, error::EnrollmentError, requests::Request, submission::Submission};
use crate::{
    adapters::store::certificates::Issued,
    base::{error::Result, metrics},
    engine::{
        auth::{Credentials, DirectoryUpdate},
        caller::{NoProof, Proof},
        policy::rights::ENROLL,
    },
    pki::x509::{
        self, CsrContents, VerifiedCsr,
        left_out::LeftOut,
        signature::{Sha1, SignatureError, WeakHash},
    },
};

/// How an applicant shows who they are.
pub enum Applicant {
    /// For the profile's own authenticator.
    Credentials(Credentials),
    Proof(Proof),
    /// A form that may hold credentials among its other fields. If it holds none, the proof counts.
    Form {
        fields: Credentials,
        proof: Option<Proof>,
    },
}

/// What it means when the same request comes again for a profile that needs approval.
#[derive(Clone, Copy, PartialEq)]
pub enum OnRepeat {
    NewRequest,
    /// That is how EST asks what became of it.
    Poll,
}

pub enum Enrolled {
    /// With what the certificate leaves out of the request.
    Issued(Box<Issued>, Vec<LeftOut>),
    Pending(Box<Request>),
}

pub fn read_csr(bytes: &[u8], sha1: Sha1) -> Result<CsrContents, EnrollmentError> {
    let _stage = metrics::stage("csr");
    match VerifiedCsr::read(bytes, sha1) {
        Ok(csr) => Ok(csr.into_contents()),
        Err(x509::Error::Signature(SignatureError::WeakHash(WeakHash::Sha1))) => Err(EnrollmentError::Sha1Request),
        Err(error) => Err(EnrollmentError::BadCsr(error)),
    }
}

impl Ca {
    /// `csr` is PEM, base64 or DER.
    pub async fn enroll(
        &self,
        profile: &str,
        csr: &[u8],
        applicant: Applicant,
        address: IpAddr,
        repeats: OnRepeat,
    ) -> Result<Enrolled> {
        let proof = self.proof_of(applicant, profile).await?;
        let csr = self.read_csr_for(profile, csr).await?;
        let (submission, update) = self.authenticate(profile, csr, proof, address).await?;
        self.submit(submission, update, repeats).await
    }

    /// The profile is looked at only for a request that is signed with SHA-1.
    pub(super) async fn read_csr_for(&self, profile: &str, bytes: &[u8]) -> Result<CsrContents> {
        match read_csr(bytes, Sha1::Refused) {
            Err(EnrollmentError::Sha1Request) => {
                let sha1 = self.policies.current().await?.profile(profile)?.sha1_requests;
                Ok(read_csr(bytes, sha1)?)
            }
            outcome => Ok(outcome?),
        }
    }

    pub(super) async fn proof_of(&self, applicant: Applicant, profile: &str) -> Result<Proof> {
        match applicant {
            Applicant::Credentials(credentials) => Ok(Proof::Password(credentials)),
            Applicant::Proof(proof) => Ok(proof),
            Applicant::Form { mut fields, proof } => {
                let wanted = self.profile(profile).await?.credentials;
                let is_wanted = |name: &str| name == "uid" || wanted.iter().any(|field| field.name == name);
                fields.0.retain(|name, value| is_wanted(name) && !value.expose().is_empty());
                if fields.0.is_empty() { Ok(proof.ok_or(NoProof)?) } else { Ok(Proof::Password(fields)) }
            }
        }
    }

    /// Also returns what must be done in the directory if the request is granted.
    pub(super) async fn authenticate(
        &self,
        profile: &str,
        csr: CsrContents,
        proof: Proof,
        address: IpAddr,
    ) -> Result<(Submission, Option<DirectoryUpdate>)> {
        let revision = self.policies.current().await?;
        let authenticator = self.logins.authenticator(&revision.profile(profile)?.authenticator)?;
        let (identity, update) = match &proof {
            Proof::Password(credentials) => {
                let attributes = self.policies.attributes_to_read(&revision);
                self.logins.authenticate(authenticator, credentials, address, &attributes).await?
            }
            _ => (self.callers.identity(&proof, address, &revision).await?, None),
        };
        // The caller must have used this profile's own authenticator. Otherwise a token from a password login
        // would pass a profile that requires a PIN.
        if identity.person.authenticator != authenticator.name {
            return Err(EnrollmentError::WrongAuthenticator { needed: authenticator.name.clone() }.into());
        }
        let submission =
            Submission { revision, identity, address, profile: profile.into(), csr: Arc::new(csr), renews: None };
        Ok((submission, update))
    }

    pub(super) async fn submit(
        &self,
        submission: Submission,
        update: Option<DirectoryUpdate>,
        repeats: OnRepeat,
    ) -> Result<Enrolled> {
        let needs_approval = submission.revision.profile(&submission.profile)?.approval;
        if repeats == OnRepeat::Poll
            && needs_approval
            && let Some(earlier) = self.earlier_request(&submission).await?
        {
            self.policies.require(&submission.revision, &submission.context(), ENROLL).await?;
            return Ok(earlier);
        }
        let (approved, evaluation) = self.evaluate(&submission).await?;
        if needs_approval {
            let request = self.queue(&submission, &approved, evaluation, update).await?;
            return Ok(Enrolled::Pending(Box::new(request)));
        }
        let left_out = approved.left_out().to_vec();
        let recipient = self.update_directory(&submission, update).await?;
        let issuing = async {
            let issuance = Arc::new(self.sign_for(approved, evaluation, &submission, &recipient)?);
            let stored = issuance.clone();
            self.store.write(move |tx| stored.commit(tx)).await?;
            Ok(Enrolled::Issued(Box::new(issuance.issued.clone()), left_out))
        };
        self.conclude(&submission, &recipient, issuing.await).await
    }
}
