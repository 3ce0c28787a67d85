//! A request from someone who has been authenticated, and what the policy makes of it.

use std::{net::IpAddr, sync::Arc};

use super::Ca;
use crate::{
    adapters::{sandbox::Run, store::certificates::Lineage},
    base::{
        digest::Digest,
        error::{Error, Result},
    },
    engine::policy::{
        PolicyFailure, PolicyInput, Revision, Stages,
        record::{Entry, Verdict, log_messages},
    },
    model::{event::Event, identity::Identity, request_context::RequestContext, serial::Serial},
    pki::{guard::Approved, x509::CsrContents},
};

#[derive(Clone)]
pub(super) struct Submission {
    pub revision: Arc<Revision>,
    pub identity: Arc<Identity>,
    pub address: IpAddr,
    pub profile: String,
    pub csr: Arc<CsrContents>,
    pub renews: Option<Serial>,
}

/// One run of the policy on a submission, with all that is needed to record it.
pub(super) struct Evaluation {
    revision: Digest,
    pub context: RequestContext,
    input: PolicyInput,
    verdict: Verdict,
}

impl Submission {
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
        Entry::new(event, self.revision, self.context, self.input, self.verdict)
    }
}

impl Ca {
    /// Runs the policy and the guard. It records a refusal itself.
    pub(super) async fn evaluate(&self, submission: &Submission) -> Result<(Approved, Evaluation)> {
        let Submission { revision, profile, csr, .. } = submission;
        let context = submission.context();
        let (outcome, run) = self.draft(submission, context.clone()).await?;
        log_messages(run);
        let evaluation = Evaluation {
            revision: revision.digest,
            context,
            input: PolicyInput::Certificate { profile: profile.clone(), csr: csr.clone() },
            verdict: Verdict::of_draft(&outcome, revision.profile(profile)?.approval),
        };
        match outcome {
            Ok(approved) => {
                // A key that is out of service must be found out before a PIN is spent.
                self.issuers.signer(approved.generation())?;
                Ok((approved, evaluation))
            }
            Err(failure) => {
                let record = evaluation.into_record(Event::new("issue", profile).policy_failed(&failure))?;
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
    ) -> Result<(Result<Approved, PolicyFailure>, Run)> {
        let Submission { revision, profile, csr, .. } = submission.clone();
        let issuing = self.policies.issuing();
        let drafting =
            move |run: &mut Run| revision.draft(run, &mut Stages::default(), &context, &profile, &csr, &issuing);
        self.policies.sandbox.run(drafting).await
    }
}
