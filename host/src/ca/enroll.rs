//! Enrolment and renewal: authenticate, run the policy, sign, commit.

use std::{net::IpAddr, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{Ca, requests::Request};
use crate::{
    auth::{Credentials, Identity, Obligation, Sought},
    error::{Code, Error, Result},
    guard::Approved,
    node::Proof,
    policy::{
        Ask, Profile, Revision, Stages,
        record::{Entry, Verdict, log_messages},
    },
    sandbox::Situation,
    store::{Tx, audit::Event, certificates::Issued},
    x509::{Certificate, Serial, VerifiedCsr, csr::Wish, oid},
};

pub enum Applicant {
    /// For the profile's own authenticator.
    Credentials(Credentials),
    Proof(Proof),
}

/// What it means when the same request comes again for a profile that needs approval.
#[derive(Clone, Copy, PartialEq)]
pub enum Repeats {
    AreNew,
    /// That is how EST asks what became of it.
    Poll,
}

pub enum Enrolled {
    Issued(Box<Issued>),
    Pending(Box<Request>),
}

/// A request from someone who has been authenticated.
pub(super) struct Submission {
    pub revision: Arc<Revision>,
    pub identity: Arc<Identity>,
    pub address: IpAddr,
    pub profile: String,
    pub wish: Arc<Wish>,
    pub grounds: Grounds,
}

/// The certificates that a request rests on. Revoking either ends it, even in the queue.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Grounds {
    login: Option<Serial>,
    pub renews: Option<Serial>,
}

impl Grounds {
    pub fn require_standing(&self, tx: &mut Tx) -> Result<()> {
        match tx.is_any_revoked(self.login.iter().chain(&self.renews))? {
            true => Err(Code::Conflict.because("the certificate that this request rests on has been revoked")),
            false => Ok(()),
        }
    }
}

impl Ca {
    pub fn read_csr(bytes: &[u8]) -> Result<VerifiedCsr> {
        let _stage = crate::metrics::stage("csr");
        VerifiedCsr::read(bytes).map_err(|why| Code::BadCsr.because(format!("the CSR cannot be used: {why}")))
    }

    pub async fn enroll(
        &self,
        profile: &str,
        csr: VerifiedCsr,
        applicant: Applicant,
        address: IpAddr,
        repeats: Repeats,
    ) -> Result<Enrolled> {
        let (submission, obligation) = self.admit(profile, csr.into_wish(), applicant, address).await?;
        self.submit(submission, obligation, repeats).await
    }

    async fn admit(
        &self,
        profile: &str,
        wish: Wish,
        applicant: Applicant,
        address: IpAddr,
    ) -> Result<(Submission, Option<Obligation>)> {
        let (logins, revision) = (&self.node.logins, self.node.policies.current().await?);
        let authenticator = logins.authenticator(&revision.profile(profile)?.authenticator)?;
        let (identity, obligation) = match applicant {
            Applicant::Credentials(credentials) | Applicant::Proof(Proof::Password(credentials)) => {
                logins
                    .authenticate(
                        authenticator,
                        &credentials,
                        address,
                        &self.node.policies.attributes_to_read(&revision),
                    )
                    .await?
            }
            Applicant::Proof(proof) => (self.node.identify(&proof, address, revision.clone()).await?.identity, None),
        };
        // Or a plain login would get round a profile's PIN.
        if identity.person.authenticator != authenticator.name {
            return Err(Code::Unauthenticated
                .because(format!("this profile needs credentials for the authenticator `{}`", authenticator.name)));
        }
        let (grounds, wish) = (Grounds { login: identity.certificate.clone(), renews: None }, Arc::new(wish));
        Ok((Submission { revision, identity, address, profile: profile.into(), wish, grounds }, obligation))
    }

    /// Runs today's policy on the owner's entry as it is today. A CSR gives only a new key.
    pub async fn renew(
        &self,
        old: &Certificate,
        csr: Option<VerifiedCsr>,
        address: IpAddr,
        repeats: Repeats,
    ) -> Result<Enrolled> {
        let revision = self.node.policies.current().await?;
        let owner = async {
            let issued = self.node.issued(old).await?;
            let authenticator = self.node.logins.authenticator(&renewable(&revision, &issued)?.authenticator)?;
            if authenticator.settings.directory != issued.owner.directory {
                return Err(Code::AccessDenied.because("the certificate's profile now uses another directory"));
            }
            let attributes = self.node.policies.attributes_to_read(&revision);
            Ok((issued.profile, authenticator.look_up(Sought::Dn(&issued.owner.dn), &attributes).await?))
        };
        let (profile, identity) = self.node.audited(old, address, owner.await).await?;
        let wish = Arc::new(Wish { key: csr.map_or(old.key.clone(), |csr| csr.into_wish().key), ..same_again(old) });
        let (identity, grounds) = (Arc::new(identity), Grounds { login: None, renews: Some(old.serial.clone()) });
        self.submit(Submission { revision, identity, address, profile, wish, grounds }, None, repeats).await
    }

    /// For an owner who logs in, and does not present the certificate. The key stays the same.
    pub async fn renew_for_owner(&self, old: Issued, applicant: Applicant, address: IpAddr) -> Result<Enrolled> {
        let wish = same_again(&Certificate::from_der(&old.der).map_err(Error::internal)?);
        let (mut submission, obligation) = self.admit(&old.profile, wish, applicant, address).await?;
        submission.grounds.renews = Some(old.serial.clone());
        renewable(&submission.revision, &old)?;
        if old.revocation.is_some() || !old.owner.is(&submission.identity.owner) {
            let error = Code::AccessDenied.because("the certificate is revoked, or is not yours");
            self.node
                .audit(
                    Event::new("issue", &old.serial)
                        .by_name(&submission.identity.person.user, Some(address))
                        .failed(&error),
                )
                .await?;
            return Err(error);
        }
        self.submit(submission, obligation, Repeats::AreNew).await
    }

    async fn submit(
        &self,
        submission: Submission,
        obligation: Option<Obligation>,
        repeats: Repeats,
    ) -> Result<Enrolled> {
        if repeats == Repeats::Poll
            && submission.revision.profile(&submission.profile)?.approval
            && let Some(earlier) = self.earlier_request(&submission).await?
        {
            return Ok(earlier);
        }
        let (approved, record) = self.judge(&submission).await?;
        let Submission { revision, identity, profile, address, .. } = &submission;
        let needs_approval = revision.profile(profile)?.approval;
        if needs_approval {
            self.require_room_in_queue(&identity.owner).await?;
        }
        if let Some(obligation) = obligation {
            let what = if matches!(obligation, Obligation::SpendPin { .. }) { "spend-pin" } else { "register" };
            let event = Event::new(what, &identity.owner.dn).by_name(&identity.person.user, Some(*address));
            let fulfilled = self.node.logins.authenticator(&identity.person.authenticator)?.fulfil(obligation).await;
            self.node.audit(fulfilled.as_ref().err().into_iter().fold(event, Event::failed)).await?;
            fulfilled?;
        }
        if needs_approval {
            let request = Request::new(&submission, &approved.describe(&self.node.policies.issuing.issuer));
            let entry = record(Event::new("request", &request.id).detail(format!("{profile}: {}", request.subject)))?;
            let queue = self
                .node
                .store
                .write(move |tx| entry.write(tx).and_then(|seq| tx.put(seq, &request)).map(|()| request.clone()));
            return Ok(Enrolled::Pending(Box::new(queue.await?)));
        }
        let issued = Arc::new(self.sign(approved, profile, revision.digest.to_string(), identity.owner.clone())?);
        let (entry, stored, grounds) = (record(issue_event(&issued))?, issued.clone(), submission.grounds);
        let commit = self.node.store.write(move |tx| {
            grounds.require_standing(tx)?;
            entry.write(tx).and_then(|seq| tx.add_certificate(seq, &stored))
        });
        commit.await?;
        Ok(Enrolled::Issued(Box::new(Arc::unwrap_or_clone(issued))))
    }

    /// Records a refusal itself. For a draft that passes, it returns what makes the record.
    pub(super) async fn judge(
        &self,
        submission: &Submission,
    ) -> Result<(Approved, impl FnOnce(Event) -> Result<Entry> + use<>)> {
        let Submission { revision, identity, address, profile, wish, .. } = submission;
        let (situation, digest) = (Situation::new(identity.person.clone(), Some(*address)), revision.digest);
        let inputs =
            (revision.clone(), situation.clone(), profile.clone(), wish.clone(), self.node.policies.issuing.clone());
        let drafting = self.node.policies.sandbox.run(move |run| {
            let (revision, situation, profile, wish, issuing) = &inputs;
            revision.draft(run, &mut Stages::default(), situation, profile, wish, issuing)
        });
        let (outcome, run) = drafting.await?;
        log_messages(run);
        let verdict = Verdict::of_draft(&outcome, revision.profile(profile)?.approval);
        let ask = Ask::Certificate { profile: profile.clone(), wish: wish.clone() };
        let record = move |event| Entry::new(event, digest, situation, ask, verdict);
        match outcome {
            Ok(approved) => Ok((approved, record)),
            Err(stop) => {
                let entry = record(Event::new("issue", profile).stopped(&stop))?;
                self.node.store.write(move |tx| entry.write(tx)).await?;
                Err(Error::from(stop).under(digest))
            }
        }
    }
}

/// The digest ties the certificate's bytes into the audit chain.
pub(super) fn issue_event(issued: &Issued) -> Event {
    Event::new("issue", &issued.serial).detail(format!(
        "{}: {} sha256:{}",
        issued.profile,
        issued.subject,
        crate::digest::Digest::of(&issued.der)
    ))
}

fn renewable<'a>(revision: &'a Revision, issued: &Issued) -> Result<&'a Profile> {
    let profile = revision.profiles.get(&issued.profile).filter(|profile| profile.renewable);
    profile.ok_or_else(|| Code::AccessDenied.because("the certificate's profile is not renewable"))
}

/// A wish for a certificate's own names and key.
fn same_again(old: &Certificate) -> Wish {
    let extensions =
        old.extensions.iter().filter(|extension| extension.oid == oid::SUBJECT_ALT_NAME).cloned().collect();
    Wish { subject: old.subject.clone(), key: old.key.clone(), extensions }
}
