//! ACME's objects, as clients see them (RFC 8555, 7.1).

use serde::Serialize;

use super::urls::Urls;
use crate::{
    adapters::challenges::ChallengeType,
    base::{text, time::Time},
    pki::{
        jose::{ALGORITHMS, Jwk, Jws},
        x509::identifier::Identifier,
    },
    services::acme::{
        account::{Account, AccountStatus},
        order::{Authorization, AuthorizationState, Order, OrderStatus},
        problem::{Problem, ProblemType},
    },
};

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct DirectoryObject {
    new_nonce: String,
    new_account: String,
    new_order: String,
    revoke_cert: String,
    key_change: String,
    renewal_info: String,
    meta: Meta,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Meta {
    external_account_required: bool,
}

impl DirectoryObject {
    pub fn new(urls: &Urls) -> Self {
        Self {
            new_nonce: urls.resource("new-nonce"),
            new_account: urls.resource("new-account"),
            new_order: urls.resource("new-order"),
            revoke_cert: urls.resource("revoke-cert"),
            key_change: urls.resource("key-change"),
            renewal_info: urls.resource("renewal-info"),
            meta: Meta { external_account_required: true },
        }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct AccountObject {
    status: AccountStatus,
    contact: Vec<String>,
    orders: String,
    key: Jwk,
    external_account_binding: Jws,
}

impl AccountObject {
    pub fn new(account: Account, urls: &Urls) -> Self {
        let Account { id, status, contact, key, binding, .. } = account;
        Self { status, contact, orders: urls.orders_of(&id), key, external_account_binding: binding }
    }
}

#[derive(Serialize)]
pub struct OrderObject {
    pub status: OrderStatus,
    expires: Time,
    identifiers: Vec<Identifier>,
    authorizations: Vec<String>,
    finalize: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    certificate: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    replaces: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<ProblemObject>,
}

impl OrderObject {
    pub fn new(order: &Order, urls: &Urls) -> Self {
        let status = order.status();
        Self {
            status,
            expires: order.shown_expiry(),
            identifiers: order.identifiers(),
            authorizations: (0..order.authorizations.len()).map(|index| urls.authorization(&order.id, index)).collect(),
            finalize: urls.order(&order.id) + "/finalize",
            certificate: (status == OrderStatus::Valid).then(|| urls.certificate(&order.id, 0)),
            replaces: order.replaces.clone(),
            error: order.problem().map(ProblemObject::from),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Pending,
    Processing,
    Valid,
    Invalid,
    Deactivated,
    Expired,
}

#[derive(Serialize)]
pub struct AuthorizationObject {
    pub status: Status,
    expires: Time,
    identifier: Identifier,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    wildcard: bool,
    challenges: Vec<ChallengeObject>,
}

impl AuthorizationObject {
    /// `authorization` is the order's at `index`.
    pub fn new(order: &Order, index: usize, authorization: &Authorization, urls: &Urls) -> Self {
        use AuthorizationState::*;
        let status = match authorization.state {
            Failed { .. } => Status::Invalid,
            Deactivated => Status::Deactivated,
            _ if order.has_expired() => Status::Expired,
            Validated { .. } | Waived => Status::Valid,
            Pending | Validating { .. } => Status::Pending,
        };
        // Once it is decided, it lists only the challenge that decided it.
        let kinds = match &authorization.state {
            Validated { challenge, .. } | Failed { challenge, .. } => std::slice::from_ref(challenge),
            Waived => &[],
            Pending | Validating { .. } | Deactivated => ChallengeType::all_for(&authorization.identifier),
        };
        let object = |kind: &_| ChallengeObject::new(authorization, *kind, urls.challenge(&order.id, index, *kind));
        Self {
            status,
            expires: order.expires,
            identifier: authorization.challenged(),
            wildcard: authorization.identifier.wildcard_base().is_some(),
            challenges: kinds.iter().map(object).collect(),
        }
    }
}

#[derive(Serialize)]
pub struct ChallengeObject {
    #[serde(rename = "type")]
    kind: ChallengeType,
    url: String,
    pub status: Status,
    token: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    validated: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<ProblemObject>,
}

impl ChallengeObject {
    pub fn new(authorization: &Authorization, kind: ChallengeType, url: String) -> Self {
        let token = authorization.token.clone();
        let pending = Self { kind, url, status: Status::Pending, token, validated: None, error: None };
        match authorization.state.clone() {
            AuthorizationState::Validating { challenge, .. } if challenge == kind => {
                Self { status: Status::Processing, ..pending }
            }
            AuthorizationState::Validated { challenge, at } if challenge == kind => {
                Self { status: Status::Valid, validated: Some(at), ..pending }
            }
            AuthorizationState::Failed { challenge, problem } if challenge == kind => {
                Self { status: Status::Invalid, error: Some(problem.into()), ..pending }
            }
            _ => pending,
        }
    }
}

#[derive(Serialize)]
pub struct ProblemObject {
    #[serde(rename = "type")]
    urn: String,
    detail: String,
    status: u16,
    #[serde(skip_serializing_if = "Option::is_none")]
    algorithms: Option<&'static [&'static str]>,
}

impl From<Problem> for ProblemObject {
    fn from(Problem { kind, status, detail }: Problem) -> Self {
        let urn = format!("urn:ietf:params:acme:error:{}", text::variant_name(&kind));
        let algorithms = (kind == ProblemType::BadSignatureAlgorithm).then_some(&ALGORITHMS[..]);
        Self { urn, detail, status, algorithms }
    }
}
