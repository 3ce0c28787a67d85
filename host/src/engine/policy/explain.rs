//! A dry run, told stage by stage. Nothing is signed, and no PIN is spent.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Issuing, PolicyFailure, PolicyInput, Profile, Revision, Stages, profile::Drafter, source::MANIFEST};
use crate::{
    adapters::sandbox::{Message, Run},
    base::{digest::Digest, error::Result, problem::Problem},
    model::{
        contract::{Decision, Name, Question},
        request_context::RequestContext,
    },
    pki::{guard::Finding, x509::description::Description},
};

/// An authorizer's answer.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Answer {
    pub allowed: bool,
    pub reason: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule: Option<CitedRule>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct CitedRule {
    pub file: String,
    pub line: u32,
    pub text: String,
}

impl Revision {
    /// Adds to a decision the name of the file that its rule is in.
    pub fn cite(&self, decision: Decision) -> Answer {
        let file = self.acl_file.as_deref().unwrap_or(MANIFEST);
        let rule = decision.rule.map(|rule| CitedRule { file: file.into(), line: rule.line, text: rule.text });
        Answer { allowed: decision.allowed, reason: decision.reason, rule }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Step {
    /// `authorize`, `subject`, `extensions`, `profile` or `guard`.
    pub stage: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub component: Option<String>,
    pub passed: bool,
    pub detail: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule: Option<CitedRule>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Explanation {
    pub revision: Digest,
    pub user: String,
    pub groups: Vec<String>,
    pub allowed: bool,
    /// A component failed, as opposed to refusing.
    pub fault: bool,
    pub needs_approval: bool,
    pub steps: Vec<Step>,
    pub findings: Vec<Finding>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub certificate: Option<Description>,
    /// What the components logged.
    pub messages: Vec<Message>,
    /// What is doubtful in the policy itself.
    pub warnings: Vec<Problem>,
}

/// What came of running a revision on one input.
#[derive(Default)]
struct DryRun<'a> {
    questions: &'a [Question],
    /// `None` if no certificate was asked for.
    profile: Option<&'a Profile>,
    stages: Stages,
    certificate: Option<Description>,
    failure: Option<PolicyFailure>,
}

impl Revision {
    pub fn explain(
        &self,
        run: &mut Run,
        context: &RequestContext,
        input: &PolicyInput,
        issuing: &Issuing,
    ) -> Result<Explanation> {
        let dry_run = self.dry_run(run, context, input, issuing)?;
        let mut steps = self.authorization_steps(&dry_run);
        for next in dry_run.issuance_steps() {
            // Nothing runs after a step that fails.
            if steps.iter().all(|step| step.passed) {
                steps.push(next);
            }
        }

        Ok(Explanation {
            revision: self.digest,
            user: context.person.user.clone(),
            groups: context.person.group_names(),
            allowed: steps.iter().all(|step| step.passed),
            fault: matches!(dry_run.failure, Some(PolicyFailure::Fault(_))),
            needs_approval: dry_run.profile.is_some_and(|profile| profile.approval),
            steps,
            findings: dry_run.stages.findings.unwrap_or_default(),
            certificate: dry_run.certificate,
            messages: std::mem::take(&mut run.messages),
            warnings: self.warnings.clone(),
        })
    }

    /// Fails only if the input names an unknown profile, or has an invalid expression.
    fn dry_run<'a>(
        &'a self,
        run: &mut Run,
        context: &RequestContext,
        input: &'a PolicyInput,
        issuing: &Issuing,
    ) -> Result<DryRun<'a>> {
        let mut dry_run = DryRun::default();
        match input {
            PolicyInput::Questions(questions) => {
                dry_run.questions = questions;
                match self.decide(run, context, questions) {
                    Ok(decisions) => dry_run.stages.decisions = decisions,
                    Err(PolicyFailure::Refused(invalid)) => return Err(invalid),
                    Err(fault) => dry_run.failure = Some(fault),
                }
            }
            PolicyInput::Certificate(request) => {
                let profile = self.profile(&request.profile)?;
                dry_run.questions = &profile.questions;
                dry_run.profile = Some(profile);
                match self.draft(run, &mut dry_run.stages, context, request, issuing) {
                    Ok(approved) => dry_run.certificate = Some(approved.describe()),
                    Err(failure) => dry_run.failure = Some(failure),
                }
            }
        }
        Ok(dry_run)
    }

    /// One step for each decision, or a single failed step if the authorizer gave none.
    fn authorization_steps(&self, dry_run: &DryRun) -> Vec<Step> {
        let mut steps = Vec::new();
        for (question, decision) in dry_run.questions.iter().zip(&dry_run.stages.decisions) {
            let answer = self.cite(decision.clone());
            steps.push(Step {
                stage: "authorize".into(),
                component: Some(self.authorizer.name.clone()),
                passed: answer.allowed,
                detail: format!("{question}: {}", answer.reason),
                rule: answer.rule,
            });
        }
        if steps.is_empty() {
            steps.push(dry_run.step("authorize", Some(&self.authorizer.name), None));
        }
        steps
    }
}

impl DryRun<'_> {
    fn issuance_steps(&self) -> Vec<Step> {
        let Some(profile) = self.profile else { return Vec::new() };
        let subject = self.stages.subject.as_ref().map(describe_subject);
        let extensions = self.stages.extensions.map(|count| format!("{count} proposed"));
        let guard = if self.failure.is_none() { Some("within the limits".into()) } else { None };

        let mut steps = Vec::new();
        match &profile.drafter {
            Drafter::InParts { subject: first, extensions: second, .. } => {
                steps.push(self.step("subject", Some(&first.name), subject));
                steps.push(self.step("extensions", Some(&second.name), extensions));
            }
            Drafter::Whole(whole) => {
                if let Some(component) = &whole.subject {
                    steps.push(self.step("subject", Some(&component.name), subject));
                }
                let draft = self.stages.whole_draft.as_ref().zip(self.stages.extensions);
                let draft = draft.map(|(name, count)| format!("{}, with {count} extensions", describe_subject(name)));
                steps.push(self.step("profile", Some(&whole.policy.name), draft));
            }
            Drafter::Renewal(_) => steps.push(self.step("profile", None, None)),
        }
        steps.push(self.step("guard", None, guard));
        steps
    }

    /// `result` is what the stage gave. A stage that gave nothing has failed, and its detail is the run's failure.
    fn step(&self, stage: &str, component: Option<&str>, result: Option<String>) -> Step {
        let passed = result.is_some();
        let detail = match (result, &self.failure) {
            (Some(result), _) => result,
            (None, Some(failure)) => failure.to_string(),
            (None, None) => String::new(),
        };
        Step { stage: stage.into(), component: component.map(String::from), passed, detail, rule: None }
    }
}

fn describe_subject(subject: &Name) -> String {
    if subject.rdns.is_empty() { "(empty)".into() } else { subject.to_string() }
}
