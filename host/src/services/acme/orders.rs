//! Making an order, and reading it.

use super::{
    Acme,
    account::Account,
    error::AcmeError,
    finalize::follow_request,
    message::FromAccount,
    order::{self, Authorization, AuthorizationState, MOST_IDENTIFIERS, Order, Progress},
    random_id,
};
use crate::{
    adapters::store::{Page, Paging, orders::StoredOrder},
    base::{
        error::Result,
        time::{Period, Time},
    },
    pki::x509::{certificate::to_pem, identifier::Identifier},
    services::ca::{NameOrder, requests::Status},
};

/// Far more than any certificate's id needs.
const LONGEST_CERTIFICATE_ID: usize = 300;

pub struct NewOrder {
    pub identifiers: Vec<Identifier>,
    /// The id of a certificate (RFC 9773, 5). It changes nothing, so it need not be one that is known.
    pub replaces: Option<String>,
}

fn without_repeats(identifiers: Vec<Identifier>) -> Result<Vec<Identifier>, AcmeError> {
    if !(1..=MOST_IDENTIFIERS).contains(&identifiers.len()) {
        return Err(AcmeError::IdentifierCount);
    }
    let mut distinct = Vec::new();
    for identifier in identifiers {
        if !distinct.contains(&identifier) {
            distinct.push(identifier);
        }
    }
    Ok(distinct)
}

impl Acme {
    /// The policy judges it first, so the CA never calls out for a name that it would not certify.
    pub async fn new_order(&self, request: &FromAccount, asked: NewOrder) -> Result<Order> {
        let account = &request.account;
        let identifiers = without_repeats(asked.identifiers)?;
        let rate = self.orders_rate(account);
        self.require_room(rate.clone()).await?;
        self.require_room(self.failures_rate(account)).await?;

        let judging = async {
            let names = self.name_order(request, &identifiers).await?;
            self.ca.judge_order(&names).await?;
            Ok(names.revision.digest)
        };
        let revision = self.count_refusal(account, judging.await).await?;

        let mut detail = format!("account {}:", account.id);
        for identifier in &identifiers {
            detail += &format!(" {identifier}");
        }
        let mut state = AuthorizationState::Pending;
        if self.settings.waives_challenges_for(&account.grant.profile) {
            state = AuthorizationState::Waived;
            detail.insert_str(0, "challenges waived for ");
        }
        let now = Time::now();
        let expires = now + order::LIFETIME;
        let order = Order {
            id: random_id(),
            account: account.id.clone(),
            expires,
            authorizations: identifiers.into_iter().map(|it| Authorization::new(it, state.clone())).collect(),
            replaces: asked.replaces.filter(|id| id.len() <= LONGEST_CERTIFICATE_ID),
            progress: Progress::Open,
            review_at: expires + order::KEPT_FOR,
        };

        let event = request.event("acme-order", &order.id).under(revision).detail(detail);
        let storing = self.store.write(move |tx| {
            let account = Account::still_valid(tx, &order.account)?;
            if account.last_used + Period::days(1) < now {
                tx.replace(&Account { last_used: now, ..account })?;
            }
            rate.take(tx)?;
            let seq = tx.audit(&event)?;
            tx.add_order(seq, &order)?;
            Ok(order.clone())
        });
        storing.await
    }

    /// The names, as the account's owner asks for them today.
    pub(super) async fn name_order<'a>(
        &self,
        request: &'a FromAccount,
        identifiers: &'a [Identifier],
    ) -> Result<NameOrder<'a>> {
        let grant = &request.account.grant;
        let revision = self.policies.current().await?;
        let owner = self.applicant_today(grant, &revision, request.address).await?;
        Ok(NameOrder { revision, profile: &grant.profile, owner, address: request.address, identifiers })
    }

    /// One of the account's own, with what an agent has done about it since.
    pub(super) async fn own_order(&self, request: &FromAccount, id: &str) -> Result<Order> {
        let id = id.to_owned();
        let order = self.store.lookup(move |db| Order::load(db, &id)).await?;
        if order.account != request.account.id {
            return Err(AcmeError::ForeignOrder.into());
        }
        if let Progress::Queued { request, .. } = &order.progress
            && self.ca.find_request(request).await?.status != Status::Pending
        {
            return self.store.write(move |tx| follow_request(tx, &order.id)).await;
        }
        Ok(order)
    }

    /// Newest first.
    pub async fn orders(&self, request: &FromAccount, before: Option<i64>) -> Result<Page<Order>> {
        let account = request.account.id.clone();
        self.store.read(move |db| db.orders_of(&account, Paging { before, limit: Some(100) })).await
    }

    /// The order's certificate in PEM, with each of the chains that can follow it. The usual one comes first.
    pub async fn certificate_chains(&self, request: &FromAccount, id: &str) -> Result<Vec<String>> {
        let order = self.own_order(request, id).await?;
        let issued = self.ca.certificate(order.serial().ok_or(AcmeError::NotFound("certificate"))?).await?;
        let chains = self.ca.generation(&issued.issuer).await?.chains_pem();
        Ok(chains.iter().map(|chain| to_pem(&issued.der) + chain).collect())
    }
}
