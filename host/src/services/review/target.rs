//! Something that a person may or may not do: use a right, or enrol under a profile.

use std::{fmt, sync::Arc};

use super::circumstances::Trace;
use crate::{
    adapters::sandbox::Run,
    base::error::Result,
    engine::{
        auth::Logins,
        policy::{PolicyFailure, Revision, explain::CitedRule, rights},
    },
    model::{
        contract::{Decision, Question},
        request_context::RequestContext,
    },
    services::policy_admin::acls,
};

#[derive(Clone)]
pub(super) enum Target {
    Right(Question),
    Profile(String),
}

impl fmt::Display for Target {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Right(question) => question.fmt(out),
            Self::Profile(name) => write!(out, "enrol: {name}"),
        }
    }
}

/// A run that keeps what its evaluators have answered.
pub(super) fn traced_run() -> Run {
    let mut run = Run::default();
    run.evaluated_terms = Some(Default::default());
    run
}

impl Target {
    /// Each right that the authorizer lists, and those of Kennel's own routes. An authorizer need not list any.
    pub async fn all_rights(revision: &Arc<Revision>) -> Vec<Question> {
        let mode = revision.decision_mode.into();
        let mut questions: Vec<_> = rights::of_a_ca().map(rights::Right::question).collect();
        let own = questions.clone();
        for acl in acls(revision).await.unwrap_or_default() {
            for right in &acl.rights {
                let is_own = |it: &Question| matches!(it, Question::Access(it) if it.resource == acl.resource && it.right == *right);
                if !own.iter().any(is_own) {
                    questions.push(Question::access(&acl.resource, right, mode));
                }
            }
        }
        questions
    }

    /// Whose people it is about.
    pub fn authenticator<'a>(&self, revision: &'a Revision, logins: &'a Logins) -> Result<&'a str> {
        match self {
            Self::Right(_) => Ok(&logins.settings.authenticator),
            Self::Profile(name) => Ok(&revision.profile(name)?.authenticator),
        }
    }

    /// The decision that settles it, and the one about logging in.
    pub fn decide_with(
        &self,
        revision: &Revision,
        context: &RequestContext,
        login: &Question,
        trace: &mut Trace,
    ) -> Result<(Decision, Decision), PolicyFailure> {
        let mut run = traced_run();
        let decisions = match self {
            Self::Right(question) => revision.decide(&mut run, context, &[question.clone(), login.clone()])?,
            Self::Profile(name) => revision.enrollment_decisions(&mut run, context, revision.profile(name)?)?,
        };
        trace.add(&decisions, run);
        let (login, needed) = decisions.split_last().expect("there is a decision for each question");
        let settling = needed.iter().find(|decision| !decision.allowed).or(needed.last()).unwrap_or(login);
        Ok((settling.clone(), login.clone()))
    }

    /// A profile's own expression is the rule that grants it.
    pub fn cite(&self, revision: &Revision, decision: Decision) -> Option<CitedRule> {
        let Self::Profile(name) = self else { return revision.cite(decision).rule };
        let [_, Question::Expression(expression), _] = &revision.profiles.get(name)?.questions else { return None };
        let file = format!("profiles/{name}.toml");
        let line = revision.bundle.text(&file)?.lines().position(|line| line.trim_start().starts_with("acl"))?;
        Some(CitedRule { file, line: line as u32 + 1, text: expression.clone() })
    }

    /// What a list of people does not show.
    pub async fn note(&self, revision: &Arc<Revision>) -> Option<String> {
        match self {
            Self::Profile(name) => {
                let allows_anonymous = revision.profiles.get(name)?.allows_anonymous;
                allows_anonymous
                    .then(|| "The profile also takes requests with no login, for an agent to approve.".into())
            }
            Self::Right(Question::Access(asked)) => {
                let is_asked = |it: &Question| matches!(it, Question::Access(it) if it.right == asked.right && is_within(&asked.resource, &it.resource));
                let is_known = Self::all_rights(revision).await.iter().any(is_asked);
                (!is_known).then(|| format!("No ACL lists the right `{}` for {}.", asked.right, asked.resource))
            }
            Self::Right(Question::Expression(_)) => None,
        }
    }
}

/// Whether a resource is `ancestor`, or lies below it.
pub(super) fn is_within(resource: &str, ancestor: &str) -> bool {
    resource.strip_prefix(ancestor).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}
