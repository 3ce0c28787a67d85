//! Finalizing an order (RFC 8555, 7.4): the policy judges it again, now with its key.

use std::{collections::BTreeSet, sync::Arc};

use super::{
    Acme,
    account::{Account, is_account_key},
    error::AcmeError,
    message::FromAccount,
    order::{self, AuthorizationState, Order, Progress},
    problem::{Problem, ProblemType},
};
use crate::{
    adapters::store::{Tx, certificates::Issued},
    base::{
        digest::Digest,
        error::{Code, Result},
        text,
        time::Time,
    },
    model::contract::GeneralName,
    pki::x509::{CsrContents, VerifiedCsr, extension::alt_names_in, identifier::Identifier},
    services::ca::{Claim, requests::Request},
};

/// An order that is being finalized with a CSR for `key`.
struct Finalizing {
    order: String,
    key: Digest,
}

impl Finalizing {
    /// Of two requests that finalize one order, on any nodes, only the first finds it so.
    fn ready_order(&self, tx: &mut Tx) -> Result<Order> {
        let order = Order::load(tx, &self.order)?;
        order.require_ready()?;
        Account::still_valid(tx, &order.account)?;
        Ok(order)
    }

    fn has_happened_to(&self, order: &Order) -> bool {
        matches!(order.progress, Progress::Queued { key, .. } | Progress::Issued { key, .. } if key == self.key)
    }
}

impl Claim for Finalizing {
    fn issued(&self, tx: &mut Tx, certificate: &Issued) -> Result<()> {
        let mut order = self.ready_order(tx)?;
        order.complete(certificate.serial.clone(), self.key, certificate.not_after);
        tx.replace_order(&order)
    }

    fn queued(&self, tx: &mut Tx, request_id: &str) -> Result<()> {
        let order = self.ready_order(tx)?;
        tx.replace_order(&Order { progress: Progress::Queued { request: request_id.into(), key: self.key }, ..order })
    }
}

/// Brings an order that was queued up to date with its request, and keeps it for longer.
pub(super) fn follow_request(tx: &mut Tx, id: &str) -> Result<Order> {
    let mut order = Order::load(tx, id)?;
    let Progress::Queued { request, key } = order.progress.clone() else { return Ok(order) };
    let request: Request = tx.get(&request)?;
    order.review_at = Time::now() + order::KEPT_FOR;

    if let Some(serial) = request.serial {
        let certificate = tx.certificate(&serial)?.ok_or(AcmeError::NotFound("certificate"))?;
        order.complete(serial, key, certificate.not_after);
    } else if let Some(closed) = request.closed {
        let outcome = format!("request {} was {} by {}", request.id, request.status.name(), closed.by);
        let detail = if closed.comment.is_empty() { outcome } else { format!("{outcome}: {}", closed.comment) };
        order.progress = Progress::Failed(Problem { kind: ProblemType::Unauthorized, status: 403, detail });
    }
    tx.replace_order(&order)?;
    Ok(order)
}

/// A name may be a common name, an alternative name, or both.
fn require_ordered_names(csr: &CsrContents, ordered: &[Identifier]) -> Result<(), AcmeError> {
    let mut asked = BTreeSet::new();
    let mut ask = |name: &GeneralName, shown: String| match Identifier::of(name) {
        Some(identifier) if ordered.contains(&identifier) => Ok(asked.insert(identifier)),
        _ => Err(AcmeError::NameNotOrdered(text::shortened(&shown, 300))),
    };
    for name in alt_names_in(&csr.extensions) {
        ask(&name, name.to_string())?;
    }
    for common_name in csr.subject.values("CN") {
        ask(&GeneralName::host(common_name), format!("the common name {common_name:?}"))?;
    }
    match ordered.iter().find(|identifier| !asked.contains(identifier)) {
        Some(missing) => Err(AcmeError::NameNotInCsr(missing.clone())),
        None => Ok(()),
    }
}

impl Acme {
    /// A refusal leaves the order ready for another CSR. A repeat with the same key gets the order as it stands.
    pub async fn finalize(&self, request: &FromAccount, id: &str, csr: &[u8]) -> Result<Order> {
        let order = self.own_order(request, id).await?;
        let csr = self.ca.read_csr_for(&request.account.grant.profile, csr).await?;
        let finalizing = Arc::new(Finalizing { order: order.id.clone(), key: csr.contents().key.fingerprint() });
        if finalizing.has_happened_to(&order) {
            return Ok(order);
        }
        order.require_ready()?;
        self.check_csr(&order, &csr).await?;
        self.require_room(self.failures_rate(&request.account)).await?;

        let outcome = self.fulfil(request, &order, csr, finalizing.clone()).await;
        let order = self.own_order(request, id).await?;
        // That is so even if this request has failed, where a twin of it came first.
        if !finalizing.has_happened_to(&order) {
            self.count_refusal(&request.account, outcome).await?;
        }
        Ok(order)
    }

    async fn check_csr(&self, order: &Order, csr: &VerifiedCsr) -> Result<()> {
        require_ordered_names(csr.contents(), &order.identifiers())?;
        // RFC 8555, 11.1.
        let key = csr.contents().key.clone();
        if self.store.lookup(move |db| is_account_key(db, &key)).await? {
            return Err(AcmeError::AccountKeyInCsr.into());
        }
        Ok(())
    }

    async fn fulfil(
        &self,
        request: &FromAccount,
        order: &Order,
        csr: VerifiedCsr,
        claim: Arc<Finalizing>,
    ) -> Result<()> {
        let was_waived = order.authorizations.iter().any(|it| it.state == AuthorizationState::Waived);
        if was_waived && !self.settings.waives_challenges_for(&request.account.grant.profile) {
            return Err(AcmeError::WaiverWithdrawn.into());
        }
        let identifiers = order.identifiers();
        let names = self.name_order(request, &identifiers).await?;
        let Err(error) = self.ca.fulfil_order(&names, csr, claim).await else { return Ok(()) };
        // If the names alone would still pass, it is the CSR that the policy objects to.
        if matches!(error.code(), Code::PolicyRefused | Code::GuardRefused) && self.ca.would_grant(&names).await? {
            return Err(AcmeError::CsrRefused(error).into());
        }
        Err(error)
    }
}
