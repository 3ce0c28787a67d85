//! A dry run, told stage by stage. Nothing is signed, and no PIN is spent.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Issuing, PolicyFailure, PolicyInput, Revision, Stages};
use crate::{
    adapters::sandbox::{Message, Run},
    base::{digest::Digest, problem::Problem},
    model::{
        contract::{Decision, Question},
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
    pub fn cite(&self, Decision { allowed, reason, rule }: Decision) -> Answer {
        let file = self.acl_file.as_deref().unwrap_or(super::source::MANIFEST);
        Answer {
            allowed,
            reason,
            rule: rule.map(|rule| CitedRule { file: file.into(), line: rule.line, text: rule.text }),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Step {
    /// `authorize`, `subject`, `extensions` or `guard`.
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

impl Revision {
    pub fn explain(
        &self,
        run: &mut Run,
        context: &RequestContext,
        ask: &PolicyInput,
        issuing: &Issuing,
    ) -> crate::base::error::Result<Explanation> {
        let mut stages = Stages::default();
        let (questions, profile, outcome): (&[Question], _, _) = match ask {
            PolicyInput::Questions(questions) => {
                let decided = self.decide(run, context, questions).map(|decisions| stages.decisions = decisions);
                if let Err(PolicyFailure::Refused(invalid)) = decided {
                    return Err(invalid);
                }
                (questions, None, decided.map(|()| None))
            }
            PolicyInput::Certificate { profile, csr } => {
                let profile = self.profile(profile)?;
                let drafted = self.draft(run, &mut stages, context, &profile.name, csr, issuing);
                (&profile.questions, Some(profile), drafted.map(|approved| Some(approved.describe())))
            }
        };
        let step = |stage: &str, component: Option<&String>, detail: Option<String>| Step {
            stage: stage.into(),
            component: component.cloned(),
            passed: detail.is_some(),
            detail: detail.or_else(|| outcome.as_ref().err().map(PolicyFailure::to_string)).unwrap_or_default(),
            rule: None,
        };
        let authorizer = Some(&self.authorizer.name);
        let decided = |(question, decision): (&Question, Decision)| {
            let Answer { allowed, reason, rule } = self.cite(decision);
            Step { passed: allowed, rule, ..step("authorize", authorizer, Some(format!("{question}: {reason}"))) }
        };
        let mut steps: Vec<_> = questions.iter().zip(stages.decisions).map(decided).collect();
        let mut later = vec![];
        if steps.is_empty() {
            later.push(step("authorize", authorizer, None));
        }
        if let Some(profile) = profile {
            let named = |name: &crate::model::contract::Name| {
                if name.rdns.is_empty() { "(empty)".into() } else { name.to_string() }
            };
            later.push(step("subject", Some(&profile.subject.name), stages.subject.as_ref().map(named)));
            later.push(step(
                "extensions",
                Some(&profile.extensions.name),
                stages.extensions.map(|count| format!("{count} proposed")),
            ));
            later.push(step("guard", None, outcome.is_ok().then(|| "within the limits".into())));
        }
        for next in later {
            if steps.iter().all(|step| step.passed) {
                steps.push(next);
            }
        }
        Ok(Explanation {
            revision: self.digest,
            user: context.person.user.clone(),
            groups: context.person.group_names(),
            allowed: steps.iter().all(|step| step.passed),
            fault: matches!(outcome, Err(PolicyFailure::Fault(_))),
            needs_approval: profile.is_some_and(|profile| profile.approval),
            steps,
            findings: stages.findings.unwrap_or_default(),
            certificate: outcome.ok().flatten(),
            messages: std::mem::take(&mut run.messages),
            warnings: self.warnings.clone(),
        })
    }
}
