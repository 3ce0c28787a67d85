//! A loaded bundle, and what it decides. Nothing here has an effect, so all of it can be run again.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    Bundle, CertificateRequest, Profile,
    error::DecisionError,
    profile::Proposal,
    rights::{ENROLL, LogIn, Needs},
    source::{ConfigText, DecisionMode, Source},
};
use crate::{
    adapters::sandbox::{Fault, Policy, Run, Terms},
    base::time::Time,
    base::{
        digest::Digest,
        error::{Error, Result},
        metrics,
        problem::Problem,
        text,
    },
    engine::{
        auth::{Authenticator, Logins},
        issuers::Catalog,
    },
    model::issuer::IssuerName,
    model::{contract::*, owner::Owner, request_context::RequestContext, subsystem::Subsystem},
    pki::guard::{self, Approved, Draft, Finding, GuardLimits},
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
    /// The subject, once a component of the `profile` world has proposed a whole certificate.
    pub whole_draft: Option<Name>,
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

    pub fn enabled_profile(&self, name: &str) -> Result<&Profile> {
        let profile = self.profile(name)?;
        if !profile.enabled {
            return Err(DecisionError::Disabled(profile.name.clone()).into());
        }
        Ok(profile)
    }

    /// The one that can find the owner of a certificate: its profile's own, or else any that has the owner's directory.
    pub fn authenticator_for<'a>(&self, logins: &'a Logins, profile: &str, owner: &Owner) -> Option<&'a Authenticator> {
        let own = self.profiles.get(profile).and_then(|profile| logins.authenticators.get(&profile.authenticator));
        let mut candidates = own.into_iter().chain([logins.main()]).chain(logins.authenticators.values());
        candidates.find(|authenticator| authenticator.settings.directory == owner.directory)
    }

    /// The profile that says who may make a request. `None` if the right to enrol is enough.
    pub fn governing_profile(&self, request: &CertificateRequest) -> Result<Option<&Profile>> {
        let name = request.mandate().map_or(Some(&request.profile), |mandate| mandate.profile.as_ref());
        name.map(|name| self.enabled_profile(name)).transpose()
    }

    pub fn needs_approval(&self, request: &CertificateRequest) -> bool {
        request.mandate().is_some_and(|mandate| mandate.needs_approval)
            || self.governing_profile(request).is_ok_and(|profile| profile.is_some_and(|profile| profile.approval))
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

    /// Authorizes, has the components propose a certificate, and asks the guard.
    pub fn draft(
        &self,
        run: &mut Run,
        stages: &mut Stages,
        context: &RequestContext,
        request: &CertificateRequest,
        issuing: &Issuing,
    ) -> Result<Approved, PolicyFailure> {
        self.enabled_profile(&request.profile)?;
        let governing = self.governing_profile(request)?;
        let for_holder;
        let context = match request.mandate() {
            None => {
                self.authorize_enrollment(run, stages, context, governing)?;
                context
            }
            Some(mandate) => {
                let asking =
                    RequestContext { original_requester: mandate.original_requester.clone(), ..context.clone() };
                self.authorize_enrollment(run, stages, &asking, governing)?;
                for_holder = RequestContext { person: mandate.holder.clone(), ..context.clone() };
                &for_holder
            }
        };
        self.draft_unauthorized(run, stages, context, request, issuing)
    }

    /// What the person would get, whether or not they may have it. It is for comparing, and never for signing.
    pub fn draft_unauthorized(
        &self,
        run: &mut Run,
        stages: &mut Stages,
        context: &RequestContext,
        request: &CertificateRequest,
        issuing: &Issuing,
    ) -> Result<Approved, PolicyFailure> {
        let profile = self.enabled_profile(&request.profile)?;
        let kept_issuer = request.renewal.as_ref().filter(|_| profile.keeps_issuer_on_renewal);
        let issuer_name = kept_issuer.map_or(&profile.issuer, |renewal| &renewal.issuer);
        let (issuer, guard_limits) = issuing.issuer(issuer_name, context.now)?;
        let Proposal { subject, subject_der, extensions, validity } =
            profile.propose(run, stages, context, request, issuer)?;

        let _timer = metrics::stage("guard");
        let csr = &request.csr;
        let subject_der = subject_der.as_deref();
        let draft = Draft { subject, subject_der, key: &csr.key, extensions, validity, now: context.now };
        let mut review = guard::review(draft, issuer, guard_limits, &profile.limits)
            .refuse_sids_from(csr, &context.person)
            .compare_with(csr, &profile.refuse_left_out);
        if request.has_ordered_names {
            review = review.require_ordered_names(csr);
        }
        let objections = review.objections();
        stages.findings = Some(review.findings);
        match review.approved {
            Some(approved) => Ok(approved),
            None => Err(DecisionError::GuardRefused { objections }.into()),
        }
    }

    /// One for each of the profile's questions.
    pub fn enrollment_decisions(
        &self,
        run: &mut Run,
        context: &RequestContext,
        profile: &Profile,
    ) -> Result<Vec<Decision>, Fault> {
        self.authorizer.decide(run, context, &self.terms, &profile.acl_attributes, &profile.questions)
    }

    pub fn authorize_enrollment(
        &self,
        run: &mut Run,
        stages: &mut Stages,
        context: &RequestContext,
        profile: Option<&Profile>,
    ) -> Result<(), PolicyFailure> {
        let _timer = metrics::stage("authorize");
        stages.decisions = match profile {
            Some(profile) => self.enrollment_decisions(run, context, profile)?,
            None => {
                let attributes = &self.authorizer.manifest().attributes;
                let questions = [ENROLL.question(), LogIn::right(Subsystem::Ca).question()];
                self.authorizer.decide(run, context, &self.terms, attributes, &questions)?
            }
        };
        // Enrolment does not need the right to log in, so the last decision counts only if a rule denies that right.
        stages.decisions.pop_if(|login| !login.is_explicit_deny());

        let Some(denied) = stages.decisions.iter().position(|decision| !decision.allowed) else { return Ok(()) };
        let person = &context.person;
        let user = if person.is_nobody() { "a caller with no login".into() } else { person.user.clone() };
        // The decisions are in the order of the questions.
        let error = match (denied, profile) {
            (0, _) => DecisionError::MayNotEnroll { user },
            (1, Some(profile)) => DecisionError::MayNotUseProfile { user, profile: profile.name.clone() },
            _ => DecisionError::MayNotLogIn { user },
        };
        Err(error.into())
    }
}

fn invalid_expression(expression: &str, diagnostics: Vec<Diagnostic>) -> Error {
    let source = Source { path: "expression".into(), text: expression.into() };
    ConfigText::whole(source).problems(diagnostics).into()
}
