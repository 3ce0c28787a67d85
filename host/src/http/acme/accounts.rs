//! The routes for accounts (RFC 8555, 7.3).

use axum::response::AppendHeaders;

use super::{
    envelope::{parse, parse_unless_empty},
    objects::AccountObject,
    urls::{Urls, link},
};
use crate::{
    http::prelude::*,
    services::acme::{
        Acme, NewAccount, Registered,
        account::Account,
        error::AcmeError,
        message::{FromAccount, Posted},
        order::OrderStatus,
    },
};

#[derive(Deserialize)]
pub struct AccountPath {
    id: String,
}

impl AccountPath {
    fn require_signer(&self, request: &FromAccount) -> Result<(), AcmeError> {
        if self.id == request.account.id { Ok(()) } else { Err(AcmeError::ForeignAccount) }
    }
}

fn reply(status: StatusCode, account: Account, urls: &Urls) -> Response {
    let location = [(header::LOCATION, urls.account(&account.id))];
    (status, location, Json(AccountObject::new(account, urls))).into_response()
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct NewAccountPayload {
    contact: Option<Vec<String>>,
    only_return_existing: Option<bool>,
    external_account_binding: Option<serde_json::Value>,
}

pub async fn new_account(State(acme): State<Arc<Acme>>, urls: Urls, posted: Posted) -> Result<Response> {
    let holder = acme.verify_key_holder(posted)?;
    let payload: NewAccountPayload = parse(&holder.payload)?;
    let asked = NewAccount {
        contact: payload.contact.unwrap_or_default(),
        only_existing: payload.only_return_existing.unwrap_or_default(),
        binding: payload.external_account_binding,
    };
    Ok(match acme.register(holder, asked).await? {
        Registered::New(account) => reply(StatusCode::CREATED, account, &urls),
        Registered::Existing(account) => reply(StatusCode::OK, account, &urls),
    })
}

/// Clients send the whole account back, so all else in it is ignored.
#[derive(Default, Deserialize)]
struct AccountUpdate {
    contact: Option<Vec<String>>,
    status: Option<String>,
}

pub async fn account(
    State(acme): State<Arc<Acme>>,
    urls: Urls,
    Path(path): Path<AccountPath>,
    request: FromAccount,
) -> Result<Response> {
    path.require_signer(&request)?;
    let update: AccountUpdate = parse_unless_empty(&request.payload)?.unwrap_or_default();
    let account = match (update.status.as_deref(), update.contact) {
        (Some("deactivated"), _) => acme.deactivate(&request).await?,
        (_, Some(contact)) => acme.change_contacts(&request, contact).await?,
        (_, None) => request.account,
    };
    Ok(reply(StatusCode::OK, account, &urls))
}

pub async fn key_change(State(acme): State<Arc<Acme>>, urls: Urls, request: FromAccount) -> Result<Response> {
    Ok(reply(StatusCode::OK, acme.change_key(&request).await?, &urls))
}

#[derive(Serialize)]
struct OrderList {
    orders: Vec<String>,
}

pub async fn orders(
    State(acme): State<Arc<Acme>>,
    urls: Urls,
    Path(path): Path<AccountPath>,
    Query(paging): Query<Paging>,
    request: FromAccount,
) -> Result<Response> {
    path.require_signer(&request)?;
    let page = acme.orders(&request, paging.before).await?;
    let listed = page.items.iter().filter(|order| order.status() != OrderStatus::Invalid);
    let orders = listed.map(|order| urls.order(&order.id)).collect();
    let next = page.next.map(|before| link(&format!("{}?before={before}", urls.orders_of(&path.id)), "next"));
    Ok((AppendHeaders(next), Json(OrderList { orders })).into_response())
}
