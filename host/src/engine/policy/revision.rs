//! A loaded bundle, and what it decides. Nothing here has an effect, so all of it can be run again.

use std::{collections::BTreeMap, sync::Arc};

use super::{Bundle, source::DecisionMode};
use crate::{
    adapters::sandbox::{EnrollmentInput, Fault, Policy, Run, Terms},
    base::{
        digest::Digest,
        error::{Cause, Code, Error, Result},
        metrics,
        problem::{Problem, Problems},
        text,
        time::Period,
    },
    model::{contract::*, request_context::RequestContext},
    pki::{
        guard::{self, Approved, Draft, Finding, GuardLimits, ProfileLimits},
        x509::CsrContents,
    },
};

pub struct Revision {
    pub digest: Digest,
    pub bundle: Bundle,
    /// The file with the authorizer's configuration, if it has one of its own.
    pub acl_file: Option<String>,
    pub authorizer: Policy,
    pub built_in: Vec<EvaluatorInfo>,
    /// By lower-case name.
    pub evaluators: BTreeMap<String, Evaluator>,
    pub(super) terms: Arc<Terms>,
    pub decision_mode: DecisionMode,
    pub profiles: BTreeMap<String, Profile>,
    /// All that any of its components reads.
    pub attributes: Vec<String>,
    pub warnings: Vec<Problem>,
}

#[derive(Clone)]
pub struct Evaluator {
    pub name: String,
    pub policy: Policy,
}

pub struct Profile {
    pub name: String,
    pub description: String,
    pub authenticator: String,
    /// The right to enrol at all, the profile's own expression, and the right to log in.
    pub questions: [Question; 3],
    pub(super) acl_attributes: Vec<String>,
    pub validity: Period,
    pub login: bool,
    pub renewable: bool,
    pub approval: bool,
    pub subject: Policy,
    pub extensions: Policy,
    pub limits: ProfileLimits,
}

/// The CA that drafts are made for.
pub struct Issuing {
    pub issuer: guard::Issuer,
    pub guard_limits: Option<GuardLimits>,
}

impl Issuing {
    /// For policies that run where there is no CA: an imaginary issuer, and no limits.
    pub fn none() -> Self {
        Self { issuer: guard::Issuer::imaginary(), guard_limits: None }
    }
}

/// Why a request got no further.
#[derive(Clone, Debug, thiserror::Error)]
pub enum PolicyFailure {
    #[error(transparent)]
    Refused(#[from] Error),
    #[error(transparent)]
    Fault(#[from] Fault),
}

impl From<PolicyFailure> for Error {
    fn from(stop: PolicyFailure) -> Self {
        match stop {
            PolicyFailure::Refused(error) => error,
            PolicyFailure::Fault(fault) => fault.into(),
        }
    }
}

/// What each stage of an enrolment gave, as far as it got.
#[derive(Default)]
pub struct Stages {
    pub decisions: Vec<Decision>,
    pub subject: Option<Name>,
    pub extensions: Option<usize>,
    pub findings: Option<Vec<Finding>>,
}

impl Evaluator {
    /// Checks a term and lets the authorizer call it. Returns the attributes that it reads.
    pub(super) fn admit(&self, run: &mut Run, call: &EvaluatorCall, terms: &mut Terms) -> Result<Vec<String>, String> {
        let mut attributes = self.policy.check_term(run, call).map_err(|fault| fault.to_string())??;
        attributes.extend(self.policy.manifest().attributes.iter().cloned());
        terms.allow(call, &self.policy, attributes.clone());
        Ok(attributes)
    }
}

impl Revision {
    pub fn profile(&self, name: &str) -> Result<&Profile> {
        self.profiles.get(name).ok_or_else(|| {
            let help = text::suggest(name, self.profiles.keys().map(String::as_str));
            Code::NotFound.because(format!("there is no profile `{}`; {help}", text::shortened(name, 100)))
        })
    }

    pub fn decide(
        &self,
        run: &mut Run,
        context: &RequestContext,
        questions: &[Question],
    ) -> Result<Vec<Decision>, PolicyFailure> {
        let _stage = metrics::stage("authorize");
        if questions.iter().all(|question| matches!(question, Question::Access(_))) {
            return Ok(self.authorizer.decide(
                run,
                context,
                (&self.terms, &self.authorizer.manifest().attributes),
                questions,
            )?);
        }
        let (terms, own, _) = self.prepare(run, questions)?;
        Ok(self.authorizer.decide(run, context, (&Arc::new(terms), &own), questions)?)
    }

    /// Checks bare expressions as a load would. Returns the terms that may then be called, the
    /// attributes for the authorizer, and those for anything.
    pub fn prepare(
        &self,
        run: &mut Run,
        questions: &[Question],
    ) -> Result<(Terms, Vec<String>, Vec<String>), PolicyFailure> {
        let (mut terms, mut own, mut all) =
            (Terms::clone(&self.terms), self.authorizer.manifest().attributes.clone(), self.attributes.clone());
        for question in questions {
            let Question::Expression(expression) = question else { continue };
            let passage = super::source::ConfigText::whole(super::source::Source {
                path: "expression".into(),
                text: expression.clone(),
            });
            let invalid =
                |all: Vec<Diagnostic>| Error::from(Problems(all.into_iter().map(|one| passage.problem(one)).collect()));
            let manifest = self.authorizer.check_expression(run, expression)?.map_err(invalid)?;
            for call in &manifest.evaluator_calls {
                let evaluator = self
                    .evaluators
                    .get(&call.name.to_lowercase())
                    .ok_or_else(|| format!("there is no evaluator `{}`", call.name));
                let admitted = evaluator.and_then(|evaluator| evaluator.admit(run, call, &mut terms));
                all.extend(
                    admitted.map_err(|message| invalid(vec![Diagnostic { message, help: None, span: call.span }]))?,
                );
            }
            all.extend(manifest.attributes.iter().cloned());
            own.extend(manifest.attributes);
        }
        Ok((terms, own, all))
    }

    /// Authorizes, forms the subject and the extensions, and asks the guard.
    pub fn draft(
        &self,
        run: &mut Run,
        stages: &mut Stages,
        context: &RequestContext,
        profile: &str,
        wish: &CsrContents,
        issuing: &Issuing,
    ) -> Result<Approved, PolicyFailure> {
        let profile = self.profile(profile)?;
        let stage = metrics::stage("authorize");
        stages.decisions =
            self.authorizer.decide(run, context, (&self.terms, &profile.acl_attributes), &profile.questions)?;
        // Enrolment does not need the right to log in, but an explicit deny of that closes it too.
        stages.decisions.pop_if(|login| !login.is_explicit_deny());
        if let Some(denied) = stages.decisions.iter().position(|decision| !decision.allowed) {
            let what = match denied {
                0 => "enrol".into(),
                1 => format!("use the profile `{}`", profile.name),
                _ => "log in".into(),
            };
            return Err(Code::AccessDenied.because(format!("{} may not {what}", context.person.user)).into());
        }
        drop(stage);
        let csr = wish.facts().map_err(|error| Code::BadCsr.because(error))?;
        let application = EnrollmentInput { context, profile: &profile.name, csr: &csr, issuer: &issuing.issuer.facts };
        let stage = metrics::stage("subject");
        let subject = stages.subject.insert(profile.subject.subject(run, &application)?.map_err(refused)?).clone();
        drop(stage);
        let stage = metrics::stage("extensions");
        let extensions = profile.extensions.extensions(run, &application, &subject)?.map_err(refused)?;
        stages.extensions = Some(extensions.len());
        drop(stage);
        let _stage = metrics::stage("guard");
        let draft = Draft {
            subject,
            subject_der: None,
            key: &wish.key,
            extensions,
            validity: profile.validity,
            now: context.now,
        };
        let review = guard::review(draft, &issuing.issuer, issuing.guard_limits.as_ref(), &profile.limits);
        let objections = review.objections();
        stages.findings = Some(review.findings);
        review.approved.ok_or_else(|| Code::GuardRefused.because(objections).into())
    }
}

/// A component's deliberate "no".
#[derive(Debug, thiserror::Error)]
#[error("{reason}")]
struct ComponentRefusal {
    code: String,
    reason: String,
}

impl Cause for ComponentRefusal {
    fn code(&self) -> Code {
        Code::PolicyRefused
    }

    fn policy_code(&self) -> Option<&str> {
        Some(&self.code)
    }
}

fn refused(Refusal { code, reason }: Refusal) -> Error {
    ComponentRefusal { code: text::shortened(&code, 100), reason: text::shortened(&reason, 1000) }.into()
}
