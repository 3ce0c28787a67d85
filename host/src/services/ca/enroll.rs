//! Enrolment: finding out who applies, and then issuing or queueing what the policy gives them.

use std::{net::IpAddr, sync::Arc};

use super::{Ca, error::EnrollmentError, requests::Request, submission::Submission};
use crate::{
    adapters::store::certificates::Issued,
    base::{error::Result, metrics},
    engine::{
        auth::{Credentials, DirectoryUpdate},
        caller::{NoProof, Proof},
        issuers::record::Der,
        policy::{CertificateRequest, Inputs, Profile, Revision, rights::ENROLL},
    },
    model::identity::Identity,
    pki::x509::{
        self, VerifiedCsr,
        left_out::LeftOut,
        signature::{Sha1, SignatureError, WeakHash},
    },
};

/// What is applied for.
pub struct Application<'a> {
    pub profile: &'a str,
    /// PEM, base64 or DER.
    pub csr: &'a [u8],
    pub inputs: Inputs,
}

/// How an applicant shows who they are.
pub enum Applicant {
    /// For the profile's own authenticator.
    Credentials(Credentials),
    /// With none, they are anonymous.
    Proof(Option<Proof>),
    /// A form that may hold credentials among its other fields. If it holds none, the proof counts.
    Form { fields: Credentials, proof: Option<Proof> },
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

pub fn read_csr(bytes: &[u8], sha1: Sha1) -> Result<VerifiedCsr, EnrollmentError> {
    let _stage = metrics::stage("csr");
    match VerifiedCsr::read(bytes, sha1) {
        Ok(csr) => Ok(csr),
        Err(x509::Error::Signature(SignatureError::WeakHash(WeakHash::Sha1))) => Err(EnrollmentError::Sha1Request),
        Err(error) => Err(EnrollmentError::BadCsr(error)),
    }
}

impl Ca {
    pub async fn enroll(
        &self,
        application: Application<'_>,
        applicant: Applicant,
        address: IpAddr,
        repeats: OnRepeat,
    ) -> Result<Enrolled> {
        let Application { profile, csr, inputs } = application;
        let proof = self.proof_of(applicant, profile).await?;
        let is_anonymous = proof.is_none();
        let csr = self.read_csr_for(profile, csr).await?;
        let revision = self.policies.current().await?;
        let request = new_request(revision.enabled_profile(profile)?, csr, inputs)?;
        let (identity, update) = self.authenticate(&revision, profile, proof, address).await?;
        let outcome = self.submit(Submission::new(revision, identity, address, request), update, repeats).await;
        self.throttle_anonymous(is_anonymous, address, outcome)
    }

    /// Each refusal is recorded, so someone with no login must not be able to cause them without end.
    pub(super) fn throttle_anonymous<T>(&self, is_anonymous: bool, address: IpAddr, outcome: Result<T>) -> Result<T> {
        if is_anonymous && outcome.is_err() {
            self.logins.throttle.failed_at(address);
        }
        outcome
    }

    pub(super) fn admits_anonymous(&self, profile: &Profile) -> bool {
        profile.allows_anonymous && self.settings.max_anonymous_requests > 0
    }

    /// The profile is looked at only for a request that is signed with SHA-1.
    pub async fn read_csr_for(&self, profile: &str, bytes: &[u8]) -> Result<VerifiedCsr> {
        match read_csr(bytes, Sha1::Refused) {
            Err(EnrollmentError::Sha1Request) => {
                let sha1 = self.policies.current().await?.profile(profile)?.sha1_requests;
                Ok(read_csr(bytes, sha1)?)
            }
            outcome => Ok(outcome?),
        }
    }

    /// `None` if the applicant offers nothing, and the profile needs nothing.
    pub(super) async fn proof_of(&self, applicant: Applicant, profile: &str) -> Result<Option<Proof>> {
        let proof = match applicant {
            Applicant::Credentials(credentials) => Some(Proof::Password(credentials)),
            Applicant::Proof(proof) => proof,
            Applicant::Form { mut fields, proof } => {
                let wanted = self.profile(profile).await?.credentials;
                let is_wanted = |name: &str| name == "uid" || wanted.iter().any(|field| field.name == name);
                fields.0.retain(|name, value| is_wanted(name) && !value.expose().is_empty());
                if fields.0.is_empty() { proof } else { Some(Proof::Password(fields)) }
            }
        };
        if proof.is_none() && !self.policies.current().await?.profile(profile).is_ok_and(|it| self.admits_anonymous(it))
        {
            return Err(NoProof.into());
        }
        Ok(proof)
    }

    /// Also returns what must be done in the directory if the request is granted.
    pub async fn authenticate(
        &self,
        revision: &Revision,
        profile: &str,
        proof: Option<Proof>,
        address: IpAddr,
    ) -> Result<(Arc<Identity>, Option<DirectoryUpdate>)> {
        let profile = revision.enabled_profile(profile)?;
        let authenticator = self.logins.authenticator(&profile.authenticator)?;
        let (identity, update) = match &proof {
            Some(Proof::Password(credentials)) => {
                let attributes = self.policies.attributes_to_read(revision);
                self.logins.authenticate(authenticator, credentials, address, &attributes).await?
            }
            Some(proof) => (self.callers.identity(proof, address, revision).await?, None),
            None if self.admits_anonymous(profile) => {
                self.logins.throttle.check_address(address)?;
                return Ok((Arc::new(self.nobody(revision)), None));
            }
            None => return Err(NoProof.into()),
        };
        // The caller must have used this profile's own authenticator. Otherwise a token from a password login
        // would pass a profile that requires a PIN.
        if identity.person.authenticator != authenticator.name {
            return Err(EnrollmentError::WrongAuthenticator { needed: authenticator.name.clone() }.into());
        }
        Ok((identity, update))
    }

    pub(super) fn nobody(&self, revision: &Revision) -> Identity {
        Identity::nobody(&self.policies.attributes_to_read(revision))
    }

    pub(super) async fn submit(
        &self,
        submission: Submission,
        update: Option<DirectoryUpdate>,
        repeats: OnRepeat,
    ) -> Result<Enrolled> {
        let needs_approval = submission.revision.needs_approval(&submission.request);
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

pub(super) fn new_request(profile: &Profile, csr: VerifiedCsr, inputs: Inputs) -> Result<CertificateRequest> {
    Ok(CertificateRequest {
        inputs: inputs.checked(profile.inputs())?,
        subject_der: profile.whole_drafter().map(|_| Der(csr.subject_der().into())),
        ..CertificateRequest::new(&profile.name, csr.into_contents())
    })
}
