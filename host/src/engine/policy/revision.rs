//! A loaded bundle, and what it decides. Nothing here has an effect, so all of it can be run again.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    Bundle,
    error::DecisionError,
    source::{ConfigText, DecisionMode, Source},
};
use crate::{
    adapters::sandbox::{EnrollmentInput, Fault, Policy, Run, Terms},
    base::time::Time,
    base::{
        digest::Digest,
        error::{Error, Result},
        metrics,
        problem::Problem,
        text,
        time::Period,
    },
    engine::issuers::Catalog,
    model::issuer::IssuerName,
    model::{contract::*, request_context::RequestContext},
    pki::{
        guard::{self, Approved, Draft, Finding, GuardLimits, ProfileLimits},
        x509::{CsrContents, left_out::LeftOutKind, signature::Sha1},
    },
};

pub struct Revision {
    pub digest: Digest,
    pub bundle: Bundle,
    /// The file with the authorizer's configuration, if it has one of its own.
    pub acl_file: Option<String>,
    pub authorizer: Policy,
    /// The evaluators that are part of the authorizer.
    pub built_in: Vec<EvaluatorInfo>,
    /// The evaluators that are components of their own, by lower-case name.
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
    /// The attributes that the authorizer is shown for those questions.
    pub(super) acl_attributes: Vec<String>,
    pub validity: Period,
    pub issuer: IssuerName,
    pub login: bool,
    pub renewable: bool,
    pub approval: bool,
    pub sha1_requests: Sha1,
    /// A request is refused if its certificate would lack something of these kinds that it asks for.
    pub refuse_left_out: Vec<LeftOutKind>,
    pub subject: Policy,
    pub extensions: Policy,
    pub limits: ProfileLimits,
}

/// The issuers that drafts are made for.
#[derive(Clone)]
pub enum Issuing {
    Issuers(Arc<Catalog>),
    /// For policies that run where there is no CA. It has no limits.
    Imaginary(Arc<guard::Issuer>),
}

impl Issuing {
    pub fn none() -> Self {
        Self::Imaginary(guard::Issuer::imaginary().into())
    }

    fn issuer(&self, name: &IssuerName, now: Time) -> Result<(&guard::Issuer, Option<&GuardLimits>)> {
        match self {
            Self::Issuers(catalog) => {
                let generation = catalog.issuing(name, now)?;
                Ok((&generation.issuer, Some(&generation.limits)))
            }
            Self::Imaginary(issuer) => Ok((issuer, None)),
        }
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

impl From<DecisionError> for PolicyFailure {
    fn from(error: DecisionError) -> Self {
        Self::Refused(error.into())
    }
}

impl From<PolicyFailure> for Error {
    fn from(failure: PolicyFailure) -> Self {
        match failure {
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
    /// How many were proposed.
    pub extensions: Option<usize>,
    pub findings: Option<Vec<Finding>>,
}

/// Why a term of an expression cannot be used.
#[derive(Debug, thiserror::Error)]
pub(super) enum TermError {
    #[error("there is no evaluator `{0}`")]
    UnknownEvaluator(String),
    #[error("{reason}")]
    Refused { reason: String },
    #[error(transparent)]
    Fault(#[from] Fault),
}

impl TermError {
    pub fn diagnostic(&self, call: &EvaluatorCall) -> Diagnostic {
        Diagnostic { message: self.to_string(), help: None, span: call.span }
    }
}

impl Evaluator {
    /// Checks a term and lets the authorizer call it. Returns the attributes that it reads.
    pub(super) fn allow_term(
        &self,
        run: &mut Run,
        call: &EvaluatorCall,
        terms: &mut Terms,
    ) -> Result<Vec<String>, TermError> {
        let answer = self.policy.check_term(run, call)?;
        let mut attributes = answer.map_err(|reason| TermError::Refused { reason })?;
        attributes.extend(self.policy.manifest().attributes.iter().cloned());
        terms.allow(call, &self.policy, attributes.clone());
        Ok(attributes)
    }
}

/// What a revision needs in order to decide questions that include bare expressions.
pub struct ExpressionNeeds {
    terms: Terms,
    authorizer_attributes: Vec<String>,
    /// Those that the authorizer or any other component reads.
    pub all_attributes: Vec<String>,
}

impl Revision {
    pub fn profile(&self, name: &str) -> Result<&Profile> {
        if let Some(profile) = self.profiles.get(name) {
            return Ok(profile);
        }
        let suggestion = text::suggest(name, self.profiles.keys().map(String::as_str));
        Err(DecisionError::UnknownProfile { name: text::shortened(name, 100), suggestion }.into())
    }

    pub fn decide(
        &self,
        run: &mut Run,
        context: &RequestContext,
        questions: &[Question],
    ) -> Result<Vec<Decision>, PolicyFailure> {
        let _timer = metrics::stage("authorize");
        let has_expressions = questions.iter().any(|question| matches!(question, Question::Expression(_)));
        if !has_expressions {
            let attributes = &self.authorizer.manifest().attributes;
            return Ok(self.authorizer.decide(run, context, &self.terms, attributes, questions)?);
        }

        let needs = self.check_expressions(run, questions)?;
        let terms = Arc::new(needs.terms);
        Ok(self.authorizer.decide(run, context, &terms, &needs.authorizer_attributes, questions)?)
    }

    /// Checks the bare expressions among the questions, as loading checks those in a bundle.
    pub fn check_expressions(&self, run: &mut Run, questions: &[Question]) -> Result<ExpressionNeeds, PolicyFailure> {
        let mut needs = ExpressionNeeds {
            terms: Terms::clone(&self.terms),
            authorizer_attributes: self.authorizer.manifest().attributes.clone(),
            all_attributes: self.attributes.clone(),
        };
        for question in questions {
            if let Question::Expression(expression) = question {
                self.check_expression(run, expression, &mut needs)?;
            }
        }
        Ok(needs)
    }

    fn check_expression(
        &self,
        run: &mut Run,
        expression: &str,
        needs: &mut ExpressionNeeds,
    ) -> Result<(), PolicyFailure> {
        let answer = self.authorizer.check_expression(run, expression)?;
        let manifest = answer.map_err(|diagnostics| invalid_expression(expression, diagnostics))?;

        for call in &manifest.evaluator_calls {
            let allowed = match self.evaluators.get(&call.name.to_lowercase()) {
                Some(evaluator) => evaluator.allow_term(run, call, &mut needs.terms),
                None => Err(TermError::UnknownEvaluator(call.name.clone())),
            };
            let attributes = allowed.map_err(|error| invalid_expression(expression, vec![error.diagnostic(call)]))?;
            needs.all_attributes.extend(attributes);
        }
        needs.all_attributes.extend(manifest.attributes.iter().cloned());
        needs.authorizer_attributes.extend(manifest.attributes);
        Ok(())
    }

    /// Authorizes, forms the subject and the extensions, and asks the guard.
    pub fn draft(
        &self,
        run: &mut Run,
        stages: &mut Stages,
        context: &RequestContext,
        profile: &str,
        csr: &CsrContents,
        issuing: &Issuing,
    ) -> Result<Approved, PolicyFailure> {
        let profile = self.profile(profile)?;
        self.authorize_enrollment(run, stages, context, profile)?;

        let (issuer, guard_limits) = issuing.issuer(&profile.issuer, context.now)?;
        let csr_facts = csr.facts().map_err(DecisionError::BadCsr)?;
        let input = EnrollmentInput { context, profile: &profile.name, csr: &csr_facts, issuer: &issuer.facts };
        let subject = profile.form_subject(run, &input)?;
        stages.subject = Some(subject.clone());
        let extensions = profile.form_extensions(run, &input, &subject)?;
        stages.extensions = Some(extensions.len());

        let _timer = metrics::stage("guard");
        let draft = Draft {
            subject,
            subject_der: None,
            key: &csr.key,
            extensions,
            validity: profile.validity,
            now: context.now,
        };
        let review = guard::review(draft, issuer, guard_limits, &profile.limits)
            .refuse_sids_from(csr, &context.person)
            .compare_with(csr, &profile.refuse_left_out);
        let objections = review.objections();
        stages.findings = Some(review.findings);
        match review.approved {
            Some(approved) => Ok(approved),
            None => Err(DecisionError::GuardRefused { objections }.into()),
        }
    }

    fn authorize_enrollment(
        &self,
        run: &mut Run,
        stages: &mut Stages,
        context: &RequestContext,
        profile: &Profile,
    ) -> Result<(), PolicyFailure> {
        let _timer = metrics::stage("authorize");
        stages.decisions =
            self.authorizer.decide(run, context, &self.terms, &profile.acl_attributes, &profile.questions)?;
        // Enrolment does not need the right to log in, so the last decision counts only if a rule denies that right.
        stages.decisions.pop_if(|login| !login.is_explicit_deny());

        let Some(denied) = stages.decisions.iter().position(|decision| !decision.allowed) else { return Ok(()) };
        let user = context.person.user.clone();
        // The decisions are in the order of `Profile::questions`.
        let error = match denied {
            0 => DecisionError::MayNotEnroll { user },
            1 => DecisionError::MayNotUseProfile { user, profile: profile.name.clone() },
            _ => DecisionError::MayNotLogIn { user },
        };
        Err(error.into())
    }
}

impl Profile {
    fn form_subject(&self, run: &mut Run, input: &EnrollmentInput) -> Result<Name, PolicyFailure> {
        let _timer = metrics::stage("subject");
        self.subject.subject(run, input)?.map_err(component_refused)
    }

    fn form_extensions(
        &self,
        run: &mut Run,
        input: &EnrollmentInput,
        subject: &Name,
    ) -> Result<Vec<Extension>, PolicyFailure> {
        let _timer = metrics::stage("extensions");
        self.extensions.extensions(run, input, subject)?.map_err(component_refused)
    }
}

fn component_refused(refusal: Refusal) -> PolicyFailure {
    let code = text::shortened(&refusal.code, 100);
    let reason = text::shortened(&refusal.reason, 1000);
    DecisionError::ComponentRefused { code, reason }.into()
}

fn invalid_expression(expression: &str, diagnostics: Vec<Diagnostic>) -> Error {
    let source = Source { path: "expression".into(), text: expression.into() };
    ConfigText::whole(source).problems(diagnostics).into()
}
