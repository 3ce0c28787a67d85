//! A request whose sender is known, and what the policy makes of it.

use std::{net::IpAddr, sync::Arc};

use super::{Ca, error::EnrollmentError};
use crate::{
    adapters::{
        sandbox::Run,
        store::{
            Store, Tx,
            certificates::{Issued, Lineage},
        },
    },
    base::{
        digest::Digest,
        error::{Error, Result},
        limits,
    },
    engine::policy::{
        CertificateRequest, PolicyFailure, PolicyInput, Revision, Stages,
        record::{Entry, Verdict, log_messages},
    },
    model::{
        contract::profile::KeyUse, event::Event, identity::Identity, owner::Owner, request_context::RequestContext,
        serial::Serial,
    },
    pki::{guard::Approved, x509::Certificate},
};

#[derive(Clone)]
pub(super) struct Submission {
    pub revision: Arc<Revision>,
    pub identity: Arc<Identity>,
    pub address: IpAddr,
    pub request: Arc<CertificateRequest>,
    pub renews: Option<Serial>,
    /// Whose the certificate will be. That is the requester, unless they renew what is not theirs.
    pub owner: Owner,
    pub claim: Option<Arc<dyn Claim>>,
}

/// Something that a submission uses up, such as an ACME order. It is settled in the transaction that stores the
/// outcome, and nothing is stored if that fails. So one claim never leads to two certificates.
pub trait Claim: Send + Sync {
    fn issued(&self, tx: &mut Tx, certificate: &Issued) -> Result<()>;
    fn queued(&self, tx: &mut Tx, request_id: &str) -> Result<()>;
}

/// One run of the policy on a submission, with all that is needed to record it.
pub(super) struct Evaluation {
    revision: Digest,
    pub context: RequestContext,
    request: Arc<CertificateRequest>,
    verdict: Verdict,
}

impl Submission {
    pub fn new(revision: Arc<Revision>, identity: Arc<Identity>, address: IpAddr, request: CertificateRequest) -> Self {
        let owner = identity.owner.clone();
        Self { revision, owner, identity, address, request: Arc::new(request), renews: None, claim: None }
    }

    pub fn request_mut(&mut self) -> &mut CertificateRequest {
        Arc::make_mut(&mut self.request)
    }

    pub fn context(&self) -> RequestContext {
        RequestContext::new(self.identity.person.clone(), Some(self.address))
    }

    pub fn lineage(&self) -> Lineage {
        Lineage { login: self.identity.certificate.clone(), renews: self.renews.clone() }
    }

    pub fn event(&self, event: &'static str, target: impl ToString) -> Event {
        Event::new(event, target).by_name(&self.identity.person.user, Some(self.address))
    }
}

impl Evaluation {
    /// The audit record, with the inputs for replay.
    pub fn into_record(self, event: Event) -> Result<Entry> {
        Entry::new(event, self.revision, self.context, PolicyInput::Certificate(self.request), self.verdict)
    }

    /// How many earlier certificates for the key the policy was shown, if it asked for them.
    pub fn key_uses(&self) -> Option<usize> {
        self.request.key_history.as_ref().map(Vec::len)
    }
}

impl Ca {
    /// Runs the policy and the guard. It records a refusal itself.
    pub(super) async fn evaluate(&self, submission: &Submission) -> Result<(Approved, Evaluation)> {
        let revision = &submission.revision;
        let context = submission.context();
        let request = self.with_key_history(submission).await?;
        let (outcome, run) = self.run_policy(revision.clone(), request.clone(), context.clone()).await?;
        log_messages(run);
        let verdict = Verdict::of_draft(&outcome, revision.needs_approval(&request));
        let evaluation = Evaluation { revision: revision.digest, context, request, verdict };
        match outcome {
            Ok(approved) => {
                // A key that is out of service must be found out before a PIN is spent.
                self.issuers.signer(approved.generation())?;
                Ok((approved, evaluation))
            }
            Err(failure) => {
                let record =
                    evaluation.into_record(Event::new("issue", &submission.request.profile).policy_failed(&failure))?;
                self.store.write(move |tx| record.write(tx)).await?;
                Err(Error::from(failure).under(revision.digest))
            }
        }
    }

    /// The same run, with nothing recorded.
    pub(super) async fn draft(
        &self,
        submission: &Submission,
        context: RequestContext,
    ) -> Result<Result<Approved, PolicyFailure>> {
        let request = self.with_key_history(submission).await?;
        Ok(self.run_policy(submission.revision.clone(), request, context).await?.0)
    }

    async fn run_policy(
        &self,
        revision: Arc<Revision>,
        request: Arc<CertificateRequest>,
        context: RequestContext,
    ) -> Result<(Result<Approved, PolicyFailure>, Run)> {
        let issuing = self.policies.issuing();
        let drafting = move |run: &mut Run| revision.draft(run, &mut Stages::default(), &context, &request, &issuing);
        self.policies.sandbox.run(drafting).await
    }

    async fn with_key_history(&self, submission: &Submission) -> Result<Arc<CertificateRequest>> {
        let mut request = submission.request.clone();
        if submission.revision.profile(&request.profile)?.needs_key_history() {
            let history = key_history(&self.store, request.csr.key.fingerprint()).await?;
            Arc::make_mut(&mut request).key_history = Some(history);
        }
        Ok(request)
    }
}

/// Every certificate that has been issued for a key.
pub async fn key_history(store: &Store, key: Digest) -> Result<Vec<KeyUse>> {
    let reading = store.lookup(move |db| {
        if db.count_for_key(key)? > limits::KEY_HISTORY {
            return Err(EnrollmentError::OverusedKey.into());
        }
        db.certificates_for_key(key)
    });
    let mut uses = Vec::new();
    for issued in reading.await? {
        let subject = Certificate::from_der(&issued.der).map_err(Error::internal)?.subject;
        uses.push(KeyUse { subject, not_after: issued.not_after.unsigned(), revoked: issued.revocation.is_some() });
    }
    Ok(uses)
}
