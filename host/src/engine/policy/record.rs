//! A decision with all of its inputs, as it is audited and kept for replay.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Policies, PolicyFailure, Revision,
    rights::{LogIn, Needs, Right},
};
use crate::{
    adapters::{sandbox::Run, store::Tx},
    base::{
        digest::Digest,
        error::{Code, Error, Result},
    },
    model::{
        contract::{Decision, Level, Question},
        event::{Event, Outcome},
        request_context::RequestContext,
    },
    pki::{guard::Approved, x509::CsrContents},
};

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PolicyInput {
    Questions(Arc<[Question]>),
    Certificate {
        profile: String,
        #[serde(rename = "wish")]
        csr: Arc<CsrContents>,
    },
}

/// What came of it, in just enough detail to tell whether another run came out the same.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Decided(Vec<bool>),
    Issued(Digest),
    Queued(Digest),
    Refused,
    Fault,
}

impl Verdict {
    pub fn of_decisions(outcome: &Result<Vec<Decision>, PolicyFailure>) -> Self {
        outcome.as_ref().map_or_else(Self::of_stop, |decisions| {
            Self::Decided(decisions.iter().map(|decision| decision.allowed).collect())
        })
    }

    pub fn of_draft(outcome: &Result<Approved, PolicyFailure>, needs_approval: bool) -> Self {
        outcome.as_ref().map_or_else(Self::of_stop, |draft| {
            if needs_approval { Self::Queued(draft.fingerprint()) } else { Self::Issued(draft.fingerprint()) }
        })
    }

    fn of_stop(stop: &PolicyFailure) -> Self {
        if matches!(stop, PolicyFailure::Fault(_)) { Self::Fault } else { Self::Refused }
    }
}

/// It holds no credential, and no attribute that may be secret.
#[derive(Serialize, Deserialize)]
pub struct Recorded {
    format: u32,
    pub revision: Digest,
    #[serde(rename = "situation")]
    pub context: RequestContext,
    pub ask: PolicyInput,
    pub verdict: Verdict,
}

/// A decision that is ready to be written.
pub struct Entry {
    pub event: Event,
    body: String,
}

impl Entry {
    pub fn new(
        event: Event,
        revision: Digest,
        context: RequestContext,
        ask: PolicyInput,
        verdict: Verdict,
    ) -> Result<Self> {
        let event = event.by(&context).under(revision);
        Ok(Self {
            event,
            body: serde_json::to_string(&Recorded { format: 1, revision, context, ask, verdict })
                .map_err(Error::internal)?,
        })
    }

    /// Returns the audit record's number.
    pub fn write(&self, tx: &mut Tx) -> Result<i64> {
        let seq = tx.audit(&self.event)?;
        tx.add_decision(seq, &self.body).map(|()| seq)
    }
}

impl Event {
    /// A fault's cause goes to the log and the audit record, though not to the caller.
    pub fn stopped(self, stop: &PolicyFailure) -> Self {
        if let PolicyFailure::Fault(fault) = stop {
            tracing::error!(cause = ?fault.to_string(), "a policy failed");
        }
        self.failed(&stop.clone().into()).detail(stop)
    }
}

pub fn log_messages(run: Run) {
    for message in run.messages {
        let (component, text) = (message.component, message.text);
        match message.level {
            Level::Debug => tracing::debug!(component, ?text, "policy log"),
            Level::Info => tracing::info!(component, ?text, "policy log"),
            Level::Warn | Level::Error => tracing::warn!(component, ?text, "policy log"),
        }
    }
}

impl Policies {
    /// Answers only once the decision is durably recorded.
    pub async fn decide(
        &self,
        revision: &Arc<Revision>,
        context: &RequestContext,
        questions: Vec<Question>,
    ) -> Result<Vec<Decision>> {
        let questions: Arc<[Question]> = questions.into();
        let inputs = (revision.clone(), context.clone(), questions.clone());
        let (outcome, run) = self.sandbox.run(move |run| inputs.0.decide(run, &inputs.1, &inputs.2)).await?;
        log_messages(run);
        self.record(revision, context, questions, outcome).await
    }

    /// Whether a caller has a right. One whom a rule denies the right to log in is refused whatever they ask.
    pub async fn allows(&self, revision: &Arc<Revision>, context: &RequestContext, right: Right) -> Result<bool> {
        let login = LogIn::right(self.subsystem);
        let mut questions = vec![right.question(), login.question()];
        questions.dedup();
        let inputs = (revision.clone(), context.clone());
        let (outcome, run) = self.sandbox.run(move |run| inputs.0.decide(run, &inputs.1, &questions)).await?;
        log_messages(run);
        let login_deny =
            outcome.as_ref().ok().and_then(|decisions| decisions.last()).filter(|it| it.is_explicit_deny());
        if let Some(deny) = login_deny {
            self.record(revision, context, [login.question()].into(), Ok(vec![deny.clone()])).await?;
            return Err(denied(context, login).under(revision.digest));
        }
        let outcome = outcome.map(|decisions| decisions.into_iter().take(1).collect());
        let decisions = self.record(revision, context, [right.question()].into(), outcome).await?;
        Ok(decisions.iter().all(|decision| decision.allowed))
    }

    async fn record(
        &self,
        revision: &Revision,
        context: &RequestContext,
        questions: Arc<[Question]>,
        outcome: Result<Vec<Decision>, PolicyFailure>,
    ) -> Result<Vec<Decision>> {
        let describe = |(question, decision): (&Question, &Decision)| {
            let line = decision.rule.as_ref().map_or(String::new(), |rule| format!(" by line {}", rule.line));
            format!("{} {question}{line}", if decision.allowed { "allow" } else { "deny" })
        };
        let event = match &questions[..] {
            [question] => Event::new("decision", question),
            several => Event::new("decision", format!("{} questions", several.len())),
        };
        let event = match &outcome {
            Ok(decisions) => {
                let outcome =
                    if decisions.iter().all(|decision| decision.allowed) { Outcome::Success } else { Outcome::Denied };
                event
                    .outcome(outcome)
                    .detail(questions.iter().zip(decisions).take(100).map(describe).collect::<Vec<_>>().join("; "))
            }
            Err(stop) => event.stopped(stop),
        };
        let entry = Entry::new(
            event,
            revision.digest,
            context.clone(),
            PolicyInput::Questions(questions),
            Verdict::of_decisions(&outcome),
        )?;
        self.store.write(move |tx| entry.write(tx)).await?;
        outcome.map_err(|stop| Error::from(stop).under(revision.digest))
    }

    pub async fn require(&self, revision: &Arc<Revision>, context: &RequestContext, right: Right) -> Result<()> {
        if self.allows(revision, context, right).await? {
            Ok(())
        } else {
            Err(denied(context, right).under(revision.digest))
        }
    }
}

pub fn denied(context: &RequestContext, Right(resource, right): Right) -> Error {
    Code::AccessDenied.because(format!("{} lacks the right `{right}` on {resource}", context.person.user))
}
