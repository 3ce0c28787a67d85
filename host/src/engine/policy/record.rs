//! A decision with all of its inputs, as it is audited and kept for replay.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    CertificateRequest, Policies, PolicyFailure, Revision,
    error::DecisionError,
    rights::{LogIn, Needs, Right},
};
use crate::{
    adapters::{
        sandbox::{Message, Run},
        store::Tx,
    },
    base::{
        digest::Digest,
        error::{Error, Result},
    },
    model::{
        contract::{Decision, Level, Question},
        event::{Event, Outcome},
        request_context::RequestContext,
    },
    pki::guard::Approved,
};

/// How many of a batch's decisions its audit record spells out.
const MOST_DESCRIBED: usize = 100;

/// What a revision is asked.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PolicyInput {
    Questions(Arc<[Question]>),
    Certificate(Arc<CertificateRequest>),
}

/// What a revision answered, in just enough detail to tell whether another run came out the same.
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
        match outcome {
            Ok(decisions) => Self::Decided(decisions.iter().map(|decision| decision.allowed).collect()),
            Err(failure) => Self::of_failure(failure),
        }
    }

    pub fn of_draft(outcome: &Result<Approved, PolicyFailure>, needs_approval: bool) -> Self {
        match outcome {
            Ok(draft) if needs_approval => Self::Queued(draft.fingerprint()),
            Ok(draft) => Self::Issued(draft.fingerprint()),
            Err(failure) => Self::of_failure(failure),
        }
    }

    fn of_failure(failure: &PolicyFailure) -> Self {
        match failure {
            PolicyFailure::Refused(_) => Self::Refused,
            PolicyFailure::Fault(_) => Self::Fault,
        }
    }
}

/// A decision as it is kept for replay. It holds no credential, and no attribute that may be secret.
#[derive(Serialize, Deserialize)]
pub struct Recorded {
    format: u32,
    pub revision: Digest,
    #[serde(rename = "situation")]
    pub context: RequestContext,
    #[serde(rename = "ask")]
    pub input: PolicyInput,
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
        input: PolicyInput,
        verdict: Verdict,
    ) -> Result<Self> {
        let event = event.by(&context).under(revision);
        let recorded = Recorded { format: 1, revision, context, input, verdict };
        let body = serde_json::to_string(&recorded).map_err(Error::internal)?;
        Ok(Self { event, body })
    }

    /// Returns the audit record's number.
    pub fn write(&self, tx: &mut Tx) -> Result<i64> {
        let seq = tx.audit(&self.event)?;
        tx.add_decision(seq, &self.body)?;
        Ok(seq)
    }
}

impl Event {
    /// A fault's cause goes to the log and the audit record, though not to the caller.
    pub fn policy_failed(self, failure: &PolicyFailure) -> Self {
        if let PolicyFailure::Fault(fault) = failure {
            tracing::error!(cause = ?fault.to_string(), "a policy failed");
        }
        let error = Error::from(failure.clone());
        self.failed(&error).detail(failure)
    }
}

/// Passes on to the server's log what the components logged.
pub fn log_messages(run: Run) {
    for Message { component, level, text } in run.messages {
        match level {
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
        let outcome = self.run_authorizer(revision.clone(), context.clone(), questions.clone()).await?;
        self.record(revision, context, questions, outcome).await
    }

    /// Whether a caller has a right. One whom a rule denies the right to log in is refused whatever they ask.
    pub async fn allows(&self, revision: &Arc<Revision>, context: &RequestContext, right: Right) -> Result<bool> {
        let login = LogIn::right(self.subsystem);
        let mut questions = vec![right.question(), login.question()];
        // The right that is asked about may itself be the right to log in.
        questions.dedup();
        let mut outcome = self.run_authorizer(revision.clone(), context.clone(), questions).await?;

        if let Ok(decisions) = &outcome
            && let Some(login_decision) = decisions.last()
            && login_decision.is_explicit_deny()
        {
            self.record(revision, context, [login.question()].into(), Ok(vec![login_decision.clone()])).await?;
            return Err(denied(context, login).under(revision.digest));
        }

        // Only the right that was asked about is recorded.
        if let Ok(decisions) = &mut outcome {
            decisions.truncate(1);
        }
        let decisions = self.record(revision, context, [right.question()].into(), outcome).await?;
        Ok(decisions.iter().all(|decision| decision.allowed))
    }

    pub async fn require(&self, revision: &Arc<Revision>, context: &RequestContext, right: Right) -> Result<()> {
        if !self.allows(revision, context, right).await? {
            return Err(denied(context, right).under(revision.digest));
        }
        Ok(())
    }

    /// The outer error means that the authorizer could not be run, so there is no outcome to record.
    async fn run_authorizer(
        &self,
        revision: Arc<Revision>,
        context: RequestContext,
        questions: impl AsRef<[Question]> + Send + 'static,
    ) -> Result<Result<Vec<Decision>, PolicyFailure>> {
        let (outcome, run) = self.sandbox.run(move |run| revision.decide(run, &context, questions.as_ref())).await?;
        log_messages(run);
        Ok(outcome)
    }

    async fn record(
        &self,
        revision: &Revision,
        context: &RequestContext,
        questions: Arc<[Question]>,
        outcome: Result<Vec<Decision>, PolicyFailure>,
    ) -> Result<Vec<Decision>> {
        let event = decision_event(&questions, &outcome);
        let verdict = Verdict::of_decisions(&outcome);
        let entry = Entry::new(event, revision.digest, context.clone(), PolicyInput::Questions(questions), verdict)?;
        self.store.write(move |tx| entry.write(tx)).await?;
        outcome.map_err(|failure| Error::from(failure).under(revision.digest))
    }
}

fn decision_event(questions: &[Question], outcome: &Result<Vec<Decision>, PolicyFailure>) -> Event {
    let event = match questions {
        [question] => Event::new("decision", question),
        several => Event::new("decision", format!("{} questions", several.len())),
    };
    let decisions = match outcome {
        Ok(decisions) => decisions,
        Err(failure) => return event.policy_failed(failure),
    };

    let all_allowed = decisions.iter().all(|decision| decision.allowed);
    let outcome = if all_allowed { Outcome::Success } else { Outcome::Denied };
    let answered = questions.iter().zip(decisions).take(MOST_DESCRIBED);
    let descriptions: Vec<_> = answered.map(|(question, decision)| describe(question, decision)).collect();
    event.outcome(outcome).detail(descriptions.join("; "))
}

fn describe(question: &Question, decision: &Decision) -> String {
    let verdict = if decision.allowed { "allow" } else { "deny" };
    match &decision.rule {
        Some(rule) => format!("{verdict} {question} by line {}", rule.line),
        None => format!("{verdict} {question}"),
    }
}

pub fn denied(context: &RequestContext, right: Right) -> Error {
    DecisionError::LacksRight { user: context.person.user.clone(), right }.into()
}
