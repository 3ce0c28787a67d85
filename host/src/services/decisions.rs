//! The decision service: applications ask whether a user may do something.

use std::{net::IpAddr, sync::Arc};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    base::{
        digest::Digest,
        error::{Cause, Code, Result},
        limits,
    },
    engine::{
        auth::Logins,
        caller::Caller,
        policy::{
            Policies, Revision,
            explain::Answer,
            question::question,
            rights::{DELEGATE, ReadAcls},
            source::DecisionMode,
        },
    },
    model::{
        contract::{Mode, Question},
        request_context::RequestContext,
    },
};

/// A resource and a right, or else a bare expression.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Asked)]
pub struct AccessQuestion {
    pub resource: Option<String>,
    pub right: Option<String>,
    pub expression: Option<String>,
}

/// One question, or a batch in `questions`.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Inquiry)]
pub struct AuthorizeRequest {
    pub resource: Option<String>,
    pub right: Option<String>,
    /// It needs the right to read ACLs.
    pub expression: Option<String>,
    #[schema(max_items = 1000)]
    pub questions: Option<Vec<AccessQuestion>>,
    /// Asks about this user in place of the caller. It needs `delegate` on `kennel.decisions`.
    pub user: Option<String>,
    /// That user's address.
    #[schema(value_type = Option<String>)]
    pub ip: Option<IpAddr>,
    /// The bundle's `decision_mode` unless given.
    pub mode: Option<DecisionMode>,
}

/// For a batch, `allowed` says whether all are, and `decisions` has each.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Ruling)]
pub struct AuthorizeResponse {
    #[serde(flatten)]
    pub answer: Answer,
    pub user: String,
    pub revision: Digest,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decisions: Option<Vec<Answer>>,
}

#[derive(Debug, thiserror::Error)]
enum QuestionError {
    #[error("give one question or `questions`, not both, and `ip` only with `user`")]
    Contradictory,
    #[error("a batch has 1 to {} questions", limits::BATCH)]
    BatchSize,
    #[error("an expression may not read `{0}`")]
    ReadsSecret(String),
}

impl Cause for QuestionError {
    fn code(&self) -> Code {
        Code::BadRequest
    }
}

impl AuthorizeRequest {
    fn read_questions(&self, mode: Mode) -> Result<Vec<Question>> {
        let has_own_question = self.resource.is_some() || self.right.is_some() || self.expression.is_some();
        if (has_own_question && self.questions.is_some()) || (self.ip.is_some() && self.user.is_none()) {
            return Err(QuestionError::Contradictory.into());
        }
        let Some(batch) = &self.questions else {
            return Ok(vec![question(
                self.resource.as_deref(),
                self.right.as_deref(),
                self.expression.as_deref(),
                mode,
            )?]);
        };
        if !(1..=limits::BATCH).contains(&batch.len()) {
            return Err(QuestionError::BatchSize.into());
        }
        let read = |asked: &AccessQuestion| {
            question(asked.resource.as_deref(), asked.right.as_deref(), asked.expression.as_deref(), mode)
        };
        batch.iter().map(read).collect()
    }
}

pub struct Decisions {
    logins: Arc<Logins>,
    policies: Arc<Policies>,
}

impl Decisions {
    pub fn new(logins: Arc<Logins>, policies: Arc<Policies>) -> Arc<Self> {
        Arc::new(Self { logins, policies })
    }

    pub async fn authorize(&self, caller: &Caller, request: AuthorizeRequest) -> Result<AuthorizeResponse> {
        let revision = &caller.revision;
        let questions = request.read_questions(request.mode.unwrap_or(revision.decision_mode).into())?;
        let mut attributes = Vec::new();
        if questions.iter().any(|question| matches!(question, Question::Expression(_))) {
            caller.require(caller.right::<ReadAcls>()).await?;
            attributes = attributes_for(&self.policies, revision, &questions).await?;
        }
        let context = self.context_of(&request, caller, attributes).await?;
        let decisions = self.policies.decide(revision, &context, questions).await?;
        let answers: Vec<_> = decisions.into_iter().map(|decision| revision.cite(decision)).collect();
        let first_denial = answers.iter().find(|answer| !answer.allowed);
        Ok(AuthorizeResponse {
            answer: first_denial.unwrap_or(&answers[0]).clone(),
            user: context.person.user.clone(),
            revision: revision.digest,
            decisions: request.questions.is_some().then_some(answers),
        })
    }

    /// That of the user who is asked about, who is the caller unless the request names another.
    async fn context_of(
        &self,
        request: &AuthorizeRequest,
        caller: &Caller,
        mut attributes: Vec<String>,
    ) -> Result<RequestContext> {
        let Some(user) = &request.user else {
            let identity = self.logins.complete(caller.identity.clone(), &attributes).await?;
            return Ok(RequestContext::new(identity.person.clone(), Some(caller.address)));
        };
        caller.require(DELEGATE).await?;
        attributes.extend(self.policies.attributes_to_read(&caller.revision));
        let identity = self.logins.look_up_user(self.logins.main(), user, &attributes).await?;
        Ok(RequestContext::new(identity.person, request.ip.map(|ip| ip.to_canonical())))
    }
}

/// The attributes that these questions may read, which a bare expression can add to.
pub(super) async fn attributes_for(
    policies: &Policies,
    revision: &Arc<Revision>,
    questions: &[Question],
) -> Result<Vec<String>> {
    let revision = revision.clone();
    let questions = questions.to_vec();
    let (prepared, _) = policies.sandbox.run(move |run| revision.check_expressions(run, &questions)).await?;
    let attributes = prepared?.all_attributes;
    if let Some(secret) = attributes.iter().find(|name| policies.instance_facts.is_secret(name)) {
        return Err(QuestionError::ReadsSecret(secret.clone()).into());
    }
    Ok(attributes)
}
