//! Enrolment and renewal: authenticate, run the policy, sign, commit.

use std::{net::IpAddr, sync::Arc};

use super::{Ca, requests::Request};
use crate::{
    adapters::{
        sandbox::Situation,
        store::{
            Tx,
            audit::Event,
            certificates::{Issued, Lineage},
            owners::Owner,
        },
    },
    base::{
        digest::Digest,
        error::{Code, Error, Result},
    },
    engine::{
        auth::{Authenticator, Credentials, Identity, Obligation, Sought},
        caller::Proof,
        policy::{
            Ask, Profile, Revision, Stages,
            record::{Entry, Verdict, log_messages},
            rights::ENROLL,
        },
    },
    model::oid,
    pki::{
        guard::Approved,
        x509::{Certificate, CsrContents, VerifiedCsr},
    },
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
#[derive(Clone)]
pub(super) struct Submission {
    pub revision: Arc<Revision>,
    pub identity: Arc<Identity>,
    pub address: IpAddr,
    pub profile: String,
    pub wish: Arc<CsrContents>,
    pub lineage: Lineage,
}

impl Submission {
    pub fn situation(&self) -> Situation {
        Situation::new(self.identity.person.clone(), Some(self.address))
    }

    fn event(&self, event: &'static str, target: impl ToString) -> Event {
        Event::new(event, target).by_name(&self.identity.person.user, Some(self.address))
    }
}

/// One run of the policy on a request, with all that is needed to record it.
pub(super) struct Judgement {
    revision: Digest,
    situation: Situation,
    ask: Ask,
    verdict: Verdict,
}

impl Judgement {
    pub fn entry(self, event: Event) -> Result<Entry> {
        Entry::new(event, self.revision, self.situation, self.ask, self.verdict)
    }
}

/// What has been done in the directory for a request.
pub(super) struct Fulfilled {
    pub owner: Owner,
    /// A portal has made the entry, which must go again if no certificate is issued.
    pub is_new_entry: bool,
}

/// A key or a certificate may be revoked at any time before the commit.
fn require_standing(tx: &mut Tx, key: Option<Digest>, lineage: &Lineage) -> Result<()> {
    for serial in lineage.login.iter().chain(&lineage.renews) {
        if tx.has_ended(serial)? {
            return Err(
                Code::Conflict.because("the certificate that this request rests on has been revoked, or its key has")
            );
        }
    }
    if let Some(key) = key
        && tx.is_key_compromised(key)?
    {
        return Err(Code::GuardRefused.because("the key has been revoked as compromised; make a new one"));
    }
    Ok(())
}

pub(super) fn commit_certificate(tx: &mut Tx, entry: &Entry, issued: &Issued, is_new_entry: bool) -> Result<()> {
    require_standing(tx, issued.key_digest, &issued.lineage)?;
    if is_new_entry {
        tx.disown(&issued.owner.directory, &issued.owner.dn)?;
    }
    let seq = entry.write(tx)?;
    tx.add_certificate(seq, issued)
}

impl Ca {
    pub fn read_csr(bytes: &[u8]) -> Result<VerifiedCsr> {
        let _stage = crate::base::metrics::stage("csr");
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
        let (submission, obligation) = self.admit(profile, csr.into_contents(), applicant, address).await?;
        self.submit(submission, obligation, repeats).await
    }

    async fn admit(
        &self,
        profile: &str,
        wish: CsrContents,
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
            Applicant::Proof(proof) => (self.node.identify(proof, address, revision.clone()).await?.identity, None),
        };
        // The caller must have used this profile's own authenticator. Otherwise a token from a password login
        // would pass a profile that requires a PIN.
        if identity.person.authenticator != authenticator.name {
            return Err(Code::Unauthenticated
                .because(format!("this profile needs credentials for the authenticator `{}`", authenticator.name)));
        }
        let lineage = Lineage { login: identity.certificate.clone(), renews: None };
        Ok((
            Submission { revision, identity, address, profile: profile.into(), wish: Arc::new(wish), lineage },
            obligation,
        ))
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
            let identity = authenticator.look_up(Sought::Owner(&issued.owner), &attributes).await?;
            Ok((issued.profile, Arc::new(identity)))
        };
        let (profile, identity) = self.node.audited(old, address, owner.await).await?;
        let wish = Arc::new(CsrContents {
            key: csr.map_or(old.key.clone(), |csr| csr.into_contents().key),
            ..same_again(old)
        });
        let lineage = Lineage { login: None, renews: Some(old.serial.clone()) };
        self.submit(Submission { revision, identity, address, profile, wish, lineage }, None, repeats).await
    }

    /// For an owner who logs in, and does not present the certificate. The key stays the same.
    pub async fn renew_for_owner(&self, old: Issued, applicant: Applicant, address: IpAddr) -> Result<Enrolled> {
        let wish = same_again(&Certificate::from_der(&old.der).map_err(Error::internal)?);
        let (mut submission, obligation) = self.admit(&old.profile, wish, applicant, address).await?;
        submission.lineage.renews = Some(old.serial.clone());
        renewable(&submission.revision, &old)?;
        if old.revocation.is_some() || !old.owner.is(&submission.identity.owner) {
            let error = Code::AccessDenied.because("the certificate is revoked, or is not yours");
            self.node.audit(submission.event("issue", &old.serial).failed(&error)).await?;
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
        let needs_approval = submission.revision.profile(&submission.profile)?.approval;
        if repeats == Repeats::Poll
            && needs_approval
            && let Some(earlier) = self.earlier_request(&submission).await?
        {
            self.node.policies.require(&submission.revision, &submission.situation(), ENROLL).await?;
            return Ok(earlier);
        }
        let (approved, judgement) = self.judge(&submission).await?;
        if needs_approval {
            let request = self.queue(&submission, &approved, judgement, obligation).await?;
            return Ok(Enrolled::Pending(Box::new(request)));
        }
        let fulfilled = self.fulfil(&submission, obligation).await?;
        let owner = fulfilled.owner.clone();
        let is_new_entry = fulfilled.is_new_entry;
        let issuing = async {
            let issued = Arc::new(self.sign_for(approved, &submission, owner)?);
            let entry = judgement.entry(issue_event(&issued))?;
            let stored = issued.clone();
            self.node.store.write(move |tx| commit_certificate(tx, &entry, &stored, is_new_entry)).await?;
            Ok(Enrolled::Issued(Box::new(Arc::unwrap_or_clone(issued))))
        };
        self.conclude(&submission, fulfilled, issuing.await).await
    }

    async fn queue(
        &self,
        submission: &Submission,
        approved: &Approved,
        judgement: Judgement,
        obligation: Option<Obligation>,
    ) -> Result<Request> {
        let owner = submission.identity.owner.clone();
        let is_registration = matches!(obligation, Some(Obligation::Register(_)));
        self.node.store.read(move |db| Request::require_room(db, &owner, is_registration)).await?;
        self.require_standing_now(submission).await?;
        let registration = match obligation {
            Some(Obligation::Register(new)) => Some(self.authenticator_of(submission)?.defer(new).await?),
            other => self.fulfil(submission, other).await.map(|_| None)?,
        };
        let draft = self.queued_draft(submission, approved, judgement.situation.now)?;
        let request = Request::new(submission, &approved.describe(), draft, registration);
        let entry = judgement
            .entry(Event::new("request", &request.id).detail(format!("{}: {}", request.profile, request.subject)))?;
        let queueing = self.node.store.write(move |tx| {
            Request::require_room(tx, &request.identity.owner, is_registration)?;
            let seq = entry.write(tx)?;
            tx.put(seq, &request)?;
            Ok(request.clone())
        });
        queueing.await
    }

    /// What the commit would refuse is refused now, before a PIN is spent or an agent is asked.
    async fn require_standing_now(&self, submission: &Submission) -> Result<()> {
        let key = submission.wish.key.fingerprint();
        let lineage = submission.lineage.clone();
        let checked = self.node.store.write(move |tx| Ok(require_standing(tx, Some(key), &lineage))).await?;
        self.record_refusal(submission, checked).await
    }

    async fn record_refusal<T>(&self, submission: &Submission, outcome: Result<T>) -> Result<T> {
        if let Some(error) = outcome.as_ref().err().filter(|error| !error.code().is_fault()) {
            self.node.audit(submission.event("issue", &submission.profile).failed(error)).await?;
        }
        outcome
    }

    fn authenticator_of(&self, submission: &Submission) -> Result<&Authenticator> {
        self.node.logins.authenticator(&submission.identity.person.authenticator)
    }

    pub(super) async fn fulfil(&self, submission: &Submission, obligation: Option<Obligation>) -> Result<Fulfilled> {
        let mut owner = submission.identity.owner.clone();
        let Some(obligation) = obligation else { return Ok(Fulfilled { owner, is_new_entry: false }) };
        self.require_standing_now(submission).await?;
        let is_new_entry = matches!(obligation, Obligation::Register(_));
        let event = submission.event(if is_new_entry { "register" } else { "spend-pin" }, &owner.dn);
        match self.authenticator_of(submission)?.fulfil(obligation).await {
            Ok(new_id) => {
                owner.id = new_id.or(owner.id);
                let fulfilled = Fulfilled { owner, is_new_entry };
                match self.node.audit(event).await {
                    Ok(()) => Ok(fulfilled),
                    Err(error) => self.conclude(submission, fulfilled, Err(error)).await,
                }
            }
            Err(error) => {
                self.node.audit(event.failed(&error)).await?;
                Err(error)
            }
        }
    }

    /// Records why a certificate was not issued after all, and takes back the entry that was made for it.
    pub(super) async fn conclude<T>(
        &self,
        submission: &Submission,
        fulfilled: Fulfilled,
        outcome: Result<T>,
    ) -> Result<T> {
        if outcome.is_err()
            && fulfilled.is_new_entry
            && let Err(error) = self.unregister(self.authenticator_of(submission)?, &fulfilled.owner).await
        {
            tracing::error!(dn = ?fulfilled.owner.dn, "an entry that got no certificate may be left over: {error}");
        }
        self.record_refusal(submission, outcome).await
    }

    pub(super) async fn unregister(&self, authenticator: &Authenticator, applicant: &Owner) -> Result<()> {
        authenticator.directory.delete(&applicant.dn).await?;
        self.node.audit(Event::new("unregister", &applicant.dn)).await
    }

    pub(super) fn sign_for(&self, approved: Approved, submission: &Submission, owner: Owner) -> Result<Issued> {
        let issued = self.sign(approved, &submission.profile, submission.revision.digest.to_string(), owner)?;
        Ok(Issued { lineage: submission.lineage.clone(), ..issued })
    }

    /// Runs the policy. It records a refusal itself.
    pub(super) async fn judge(&self, submission: &Submission) -> Result<(Approved, Judgement)> {
        let Submission { revision, profile, wish, .. } = submission;
        let situation = submission.situation();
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
        let judgement = Judgement { revision: revision.digest, situation, ask, verdict };
        match outcome {
            Ok(approved) => Ok((approved, judgement)),
            Err(stop) => {
                let entry = judgement.entry(Event::new("issue", profile).stopped(&stop))?;
                self.node.store.write(move |tx| entry.write(tx)).await?;
                Err(Error::from(stop).under(revision.digest))
            }
        }
    }
}

/// The digest ties the certificate's bytes into the audit chain.
pub(super) fn issue_event(issued: &Issued) -> Event {
    let detail = format!("{}: {}", issued.profile, issued.subject);
    Event::new("issue", &issued.serial).detail_with_digest(&detail, Digest::of(&issued.der))
}

fn renewable<'a>(revision: &'a Revision, issued: &Issued) -> Result<&'a Profile> {
    let profile = revision.profiles.get(&issued.profile).filter(|profile| profile.renewable);
    profile.ok_or_else(|| Code::AccessDenied.because("the certificate's profile is not renewable"))
}

/// A wish for a certificate's own names and key.
fn same_again(old: &Certificate) -> CsrContents {
    let extensions =
        old.extensions.iter().filter(|extension| extension.oid == oid::SUBJECT_ALT_NAME).cloned().collect();
    CsrContents { subject: old.subject.clone(), key: old.key.clone(), extensions }
}
