//! Logging in, and the decision service.

use std::{collections::BTreeMap, net::IpAddr};

use crate::{
    adapters::sandbox::{Situation, Value},
    base::secret::Secret,
    engine::{
        auth::{Field, Kind},
        policy::{Revision, explain::Answer, question::question, source::DecisionMode},
    },
    http::prelude::*,
    model::contract::Question,
};

pub fn routes() -> OpenApiRouter {
    OpenApiRouter::new()
        .routes(routes!(login))
        .routes(routes!(logout))
        .routes(routes!(authorize))
        .routes(routes!(list_authenticators))
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Session {
    /// Send it as `Authorization: Bearer`.
    pub token: String,
    pub expires: Time,
    pub user: String,
    pub dn: String,
    pub groups: Vec<String>,
    /// The authenticator's `string_attributes` and `binary_attributes`.
    pub attributes: BTreeMap<String, Vec<Value>>,
}

pub async fn open_session(caller: &Caller, offered: Offered) -> Result<(Secret, Time)> {
    let (logins, mut expires) = (&caller.node.logins, Time::now() + caller.node.logins.settings.token_lifetime);
    match offered.require()? {
        // Or one login would last for ever.
        Proof::Token(_) => {
            return Err(Code::Unauthenticated.because("log in with a password or a certificate, not a token"));
        }
        Proof::Certificate(certificate) => expires = expires.min(certificate.not_after),
        Proof::Password(_) => {}
    }
    Ok((
        logins
            .sessions
            .open(caller.identity.clone(), expires, caller.event("login", &logins.settings.authenticator))
            .await?,
        expires,
    ))
}

/// Get a short-lived token
#[utoipa::path(
    post, path = "/v1/login", tag = "account", security(("basic" = [])),
    responses((status = 200, body = Session)),
)]
async fn login(caller: Allowed<LogIn>, offered: Offered) -> Result<Json<Session>> {
    let (token, expires) = open_session(&caller, offered).await?;
    let (person, settings) = (&caller.identity.person, &caller.node.logins.main().settings);
    let values = |name: &String| person.attributes.get(&name.to_ascii_lowercase()).cloned().unwrap_or_default();
    let binary = |name| values(name).iter().map(|value| Value::Binary { base64: value.bytes().into() }).collect();
    let texts = settings.string_attributes.iter().map(|name| (name.clone(), values(name)));
    let attributes = texts.chain(settings.binary_attributes.iter().map(|name| (name.clone(), binary(name)))).collect();
    let (token, user, dn) = (token.expose().into(), person.user.clone(), caller.identity.owner.dn.clone());
    Ok(Json(Session { token, expires, user, dn, groups: person.group_names(), attributes }))
}

/// End the token that this is sent with
#[utoipa::path(post, path = "/v1/logout", tag = "account", responses((status = 204)))]
pub async fn logout(caller: Allowed<LogIn>, offered: Offered) -> Result<StatusCode> {
    if let Proof::Token(token) = offered.require()? {
        caller.node.logins.sessions.close(&token, caller.event("logout", "")).await?;
    }
    Ok(StatusCode::NO_CONTENT)
}

/// A resource and a right, or else a bare expression.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Asked {
    pub resource: Option<String>,
    pub right: Option<String>,
    pub expression: Option<String>,
}

/// One question, or a batch in `questions`.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Inquiry {
    pub resource: Option<String>,
    pub right: Option<String>,
    /// It needs the right to read ACLs.
    pub expression: Option<String>,
    #[schema(max_items = 1000)]
    pub questions: Option<Vec<Asked>>,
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
pub struct Ruling {
    #[serde(flatten)]
    pub answer: Answer,
    pub user: String,
    pub revision: Digest,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decisions: Option<Vec<Answer>>,
}

/// The attributes that these questions may read, which a bare expression can add to.
pub async fn attributes_for(caller: &Caller, revision: &Arc<Revision>, questions: &[Question]) -> Result<Vec<String>> {
    let (policies, revision, questions) = (&caller.node.policies, revision.clone(), questions.to_vec());
    let (.., attributes) = policies.sandbox.run(move |run| revision.prepare(run, &questions)).await?.0?;
    match attributes.iter().find(|name| policies.surroundings.is_secret(name)) {
        Some(secret) => Err(Code::BadRequest.because(format!("an expression may not read `{secret}`"))),
        None => Ok(attributes),
    }
}

/// Ask whether a user may do something
#[utoipa::path(
    post, path = "/v1/authorize", tag = "account", request_body = Inquiry,
    responses((status = 200, body = Ruling)),
)]
async fn authorize(caller: Allowed<LogIn>, Input(inquiry): Input<Inquiry>) -> Result<Json<Ruling>> {
    let Inquiry { resource, right, expression, questions, user, ip, mode } = inquiry;
    let (revision, logins, is_batch) = (&caller.revision, &caller.node.logins, questions.is_some());
    if is_batch && (resource.is_some() || right.is_some() || expression.is_some()) || ip.is_some() && user.is_none() {
        return Err(Code::BadRequest.because("give one question or `questions`, not both, and `ip` only with `user`"));
    }
    let asked = questions.unwrap_or_else(|| vec![Asked { resource, right, expression }]);
    if !(1..=limits::BATCH).contains(&asked.len()) {
        return Err(Code::BadRequest.because(format!("a batch has 1 to {} questions", limits::BATCH)));
    }
    let mode = mode.unwrap_or(revision.decision_mode).into();
    let read =
        |asked: &Asked| question(asked.resource.as_deref(), asked.right.as_deref(), asked.expression.as_deref(), mode);
    let (questions, mut attributes) = (asked.iter().map(read).collect::<Result<Vec<_>>>()?, Vec::new());
    if asked.iter().any(|asked| asked.expression.is_some()) {
        caller.require(ReadAcls::right(caller.node.config.subsystem())).await?;
        attributes = attributes_for(&caller, revision, &questions).await?;
    }
    let situation = match user {
        Some(user) => {
            caller.require(DELEGATE).await?;
            attributes.extend(caller.node.policies.attributes_to_read(revision));
            Situation::new(
                logins.named(logins.main(), &user, &attributes).await?.person,
                ip.map(|ip| ip.to_canonical()),
            )
        }
        None => Situation::new(
            logins.complete(caller.identity.clone(), &attributes).await?.person.clone(),
            Some(caller.address),
        ),
    };
    let decisions = caller.node.policies.decide(revision, &situation, questions).await?;
    let answers: Vec<_> = decisions.into_iter().map(|decision| revision.cite(decision)).collect();
    let answer = answers.iter().find(|answer| !answer.allowed).unwrap_or(&answers[0]).clone();
    Ok(Json(Ruling {
        answer,
        user: situation.person.user.clone(),
        revision: revision.digest,
        decisions: is_batch.then_some(answers),
    }))
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct AuthenticatorInfo {
    pub name: String,
    pub kind: Kind,
    /// What a user fills in.
    pub credentials: Vec<Field>,
    /// What an operator may set for it in `kennel.toml`.
    pub settings: Vec<Field>,
}

/// Describe the authenticators
#[utoipa::path(
    get, path = "/v1/authenticators", tag = "account",
    responses((status = 200, body = Vec<AuthenticatorInfo>)),
)]
async fn list_authenticators(caller: Allowed<ReadAuthenticators>) -> Json<Vec<AuthenticatorInfo>> {
    let describe = |(name, settings): (&String, &crate::engine::auth::AuthenticatorSettings)| AuthenticatorInfo {
        name: name.clone(),
        kind: settings.kind,
        credentials: settings.credentials(),
        settings: settings.describe(),
    };
    Json(caller.node.config.authenticators.iter().map(describe).collect())
}
