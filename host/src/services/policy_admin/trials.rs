//! Trying a candidate without activating it: check, diff, explain, replay and shadow.

use std::{net::IpAddr, sync::Arc};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Candidate, PolicyAdmin, error::PolicyAdminError};
use crate::{
    base::{background::blocking, digest::Digest, error::Result, problem::Problem, time::Time},
    engine::{
        auth::Authenticator,
        caller::Caller,
        policy::{
            CertificateRequest, Comparison, Inputs, PolicyInput, Revision, ShadowReport,
            bundle::FileChange,
            explain::Explanation,
            question::{ImaginedCsr, ImaginedEntry, question},
            source::DecisionMode,
        },
    },
    model::request_context::RequestContext,
    services::{
        ca::{key_history, read_csr},
        decisions::attributes_for,
    },
};

const USUAL_REPLAY_LENGTH: usize = 100_000;

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Checked)]
pub struct CheckReport {
    pub revision: Digest,
    pub warnings: Vec<Problem>,
}

/// An enrolment, with `profile`, or a question.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct DryRun {
    /// The active revision unless given.
    pub candidate: Candidate,
    /// The caller unless given.
    pub user: Option<String>,
    /// Stands in for the directory.
    pub entry: Option<ImaginedEntry>,
    #[schema(value_type = Option<String>)]
    pub ip: Option<IpAddr>,
    pub time: Option<Time>,
    pub original_requester: Option<String>,
    pub profile: Option<String>,
    pub csr: Option<String>,
    /// Stands in for `csr`.
    #[serde(rename = "wish")]
    pub imagined_csr: ImaginedCsr,
    #[serde(skip_serializing_if = "Inputs::is_empty")]
    pub inputs: Inputs,
    pub resource: Option<String>,
    pub right: Option<String>,
    pub expression: Option<String>,
    pub mode: DecisionMode,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = Replaying)]
pub struct ReplayRequest {
    pub candidate: Candidate,
    pub since: Option<Time>,
    /// How many of the newest records; 100,000 unless given.
    pub limit: Option<usize>,
}

/// What a dry run puts to the policy.
struct DryRunInput<'a> {
    input: PolicyInput,
    /// For the audit log.
    description: String,
    authenticator: &'a Authenticator,
    attributes: Vec<String>,
}

impl PolicyAdmin {
    pub async fn check(&self, caller: &Caller, candidate: &Candidate) -> Result<CheckReport> {
        let revision = self.load(caller, candidate, true).await?;
        Ok(CheckReport { revision: revision.digest, warnings: revision.warnings.clone() })
    }

    pub async fn diff(&self, caller: &Caller, from: &Candidate, to: &Candidate) -> Result<Vec<FileChange>> {
        caller.confirm().await?;
        let from = self.bundle_of(from, &caller.revision).await?;
        let to = self.bundle_of(to, &caller.revision).await?;
        blocking(move || from.diff(&to)).await
    }

    pub async fn explain(&self, caller: &Caller, dry_run: DryRun) -> Result<Explanation> {
        let revision = self.load(caller, &dry_run.candidate, false).await?;
        let asked = match &dry_run.profile {
            Some(profile) => self.enrollment_input(&dry_run, profile, &revision).await?,
            None => self.question_input(&dry_run, &revision).await?,
        };
        let user = dry_run.user.as_deref().unwrap_or(caller.user());
        let own = &caller.identity.person;
        let is_own_enough =
            own.authenticator == asked.authenticator.name && asked.attributes.iter().all(|name| own.knows(name));
        let person = match &dry_run.entry {
            Some(entry) => entry.person(user, &asked.authenticator.name, &asked.attributes)?,
            None if dry_run.user.is_none() && is_own_enough => own.clone(),
            None => self.logins.look_up_user(asked.authenticator, user, &asked.attributes).await?.person,
        };
        let detail = format!("{}, under {}", asked.description, revision.digest);
        self.store.audit(caller.event("explain", user).detail(detail)).await?;

        let context = RequestContext {
            person,
            address: dry_run.ip.or(Some(caller.address)),
            now: dry_run.time.unwrap_or_else(Time::now),
            original_requester: dry_run.original_requester,
        };
        let input = asked.input;
        let issuing = self.policies.issuing();
        let (explanation, _) =
            self.policies.sandbox.run(move |run| revision.explain(run, &context, &input, &issuing)).await?;
        explanation
    }

    pub async fn replay(&self, caller: &Caller, replaying: ReplayRequest) -> Result<Comparison> {
        let candidate = self.load(caller, &replaying.candidate, false).await?;
        self.store.audit(caller.event("replay", candidate.digest)).await?;
        self.policies.replay(candidate, replaying.since, replaying.limit.unwrap_or(USUAL_REPLAY_LENGTH)).await
    }

    pub async fn start_shadow(&self, caller: &Caller, candidate: &Candidate) -> Result<ShadowReport> {
        let candidate = self.load(caller, candidate, false).await?;
        let event = caller.event("shadow-start", candidate.digest);
        self.policies.start_shadow(candidate, event).await
    }

    pub async fn shadow_report(&self) -> Result<ShadowReport> {
        self.policies.shadow_report().await
    }

    pub async fn stop_shadow(&self, caller: &Caller) -> Result<ShadowReport> {
        self.policies.stop_shadow(caller.event("shadow-stop", "")).await
    }

    /// The caller's right is checked again afterwards, since an upload and a compilation take time.
    pub async fn load(&self, caller: &Caller, candidate: &Candidate, with_tests: bool) -> Result<Arc<Revision>> {
        let bundle = self.bundle_of(candidate, &caller.revision).await?;
        let revision = if bundle.digest() == caller.revision.digest {
            caller.revision.clone()
        } else {
            self.policies.candidate(bundle, with_tests).await?
        };
        caller.confirm().await?;
        Ok(revision)
    }

    async fn enrollment_input(&self, dry_run: &DryRun, profile: &str, revision: &Revision) -> Result<DryRunInput<'_>> {
        if dry_run.resource.is_some() || dry_run.expression.is_some() {
            return Err(PolicyAdminError::ProfileAndQuestion.into());
        }
        let profile = revision.enabled_profile(profile)?;
        let csr = match &dry_run.csr {
            Some(csr) => read_csr(csr.as_bytes(), profile.sha1_requests)?.into_contents(),
            None => dry_run.imagined_csr.contents()?,
        };
        let mut request = CertificateRequest::new(&profile.name, csr);
        request.inputs = dry_run.inputs.clone().checked(profile.inputs())?;
        if profile.needs_key_history() {
            request.key_history = Some(key_history(&self.store, request.csr.key.fingerprint()).await?);
        }
        Ok(DryRunInput {
            input: PolicyInput::Certificate(request.into()),
            description: profile.name.clone(),
            authenticator: self.logins.authenticator(&profile.authenticator)?,
            attributes: revision.attributes.clone(),
        })
    }

    async fn question_input(&self, dry_run: &DryRun, revision: &Arc<Revision>) -> Result<DryRunInput<'_>> {
        let DryRun { resource, right, expression, mode, .. } = dry_run;
        let questions = [question(resource.as_deref(), right.as_deref(), expression.as_deref(), (*mode).into())?];
        Ok(DryRunInput {
            description: questions[0].to_string(),
            authenticator: self.logins.main(),
            attributes: attributes_for(&self.policies, revision, &questions).await?,
            input: PolicyInput::Questions(questions.into()),
        })
    }
}
