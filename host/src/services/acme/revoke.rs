//! Revocation by an account, or by the certificate's own key (RFC 8555, 7.6).

use super::{
    Acme,
    account::Account,
    error::AcmeError,
    message::{FromAccount, KeyHolder, Signer},
    order::{AuthorizationState, Order},
};
use crate::{
    adapters::store::{Db, Paging, certificates::Issued},
    base::{
        error::{Code, Result},
        limits,
    },
    engine::policy::rights::REVOKE_OWN,
    model::{event::Event, request_context::RequestContext, revocation::Reason},
    pki::x509::{Certificate, extension::alt_names_in, identifier::Identifier},
    services::ca::revoke_in,
};

/// The others are for agents, and a hold could not be released by ACME.
const REASONS: [Reason; 5] = [
    Reason::Unspecified,
    Reason::KeyCompromise,
    Reason::AffiliationChanged,
    Reason::Superseded,
    Reason::CessationOfOperation,
];

/// Whether the account has passed a challenge for each of the names, in orders that have not expired.
fn holds_all(db: &mut Db, account: &str, mut names: Vec<Identifier>) -> Result<bool> {
    let mut before = None;
    loop {
        let page = db.orders_of::<Order>(account, Paging { before, limit: Some(limits::PAGE) })?;
        let current = page.items.iter().filter(|order| !order.has_expired());
        for authorization in current.flat_map(|order| &order.authorizations) {
            if matches!(authorization.state, AuthorizationState::Validated { .. }) {
                names.retain(|name| *name != authorization.identifier);
            }
        }
        before = page.next;
        if names.is_empty() || before.is_none() || page.items.last().is_some_and(Order::has_expired) {
            return Ok(names.is_empty());
        }
    }
}

impl Acme {
    pub async fn revoke(&self, signer: Signer, certificate_der: &[u8], reason_code: i64) -> Result<()> {
        let reason = REASONS.into_iter().find(|it| i64::from(it.code()) == reason_code).ok_or(AcmeError::BadReason)?;
        let certificate = Certificate::from_der(certificate_der)
            .map_err(|error| AcmeError::BadPayload(format!("`certificate` cannot be used: {error}")))?;
        let issued = self.issued_here(&certificate).await?;

        let (event, account) = match signer {
            Signer::Key(holder) => (self.authorize_key(&holder, &certificate, reason).await?, None),
            Signer::Account(request) => {
                self.require_room(self.failures_rate(&request.account)).await?;
                let authorized = self.authorize_account(&request, &certificate, &issued, reason).await;
                (self.count_refusal(&request.account, authorized).await?, Some(request.account.id))
            }
        };
        if issued.revocation.is_some_and(|before| before.followed_by(reason).is_none_or(|after| after == before)) {
            return Err(AcmeError::AlreadyRevoked.into());
        }

        let revoking = self.store.write(move |tx| {
            if let Some(account) = &account {
                Account::still_valid(tx, account)?;
            }
            revoke_in(tx, &issued.serial, reason, &event)
        });
        match revoking.await {
            Err(error) if error.code() == Code::Conflict => Err(AcmeError::AlreadyRevoked.into()),
            outcome => outcome.map(|_| self.logins.sessions.forget_recent()),
        }
    }

    /// Anyone can make a certificate with their own key and another's serial number, so all of it is compared.
    async fn issued_here(&self, certificate: &Certificate) -> Result<Issued> {
        let serial = certificate.serial.clone();
        let found = self.store.lookup(move |db| db.certificate(&serial)).await?;
        Ok(found.filter(|issued| issued.der == certificate.der).ok_or(AcmeError::NotFound("certificate"))?)
    }

    /// Returns the audit record for the revocation. Whoever has the key needs no right, and no directory.
    async fn authorize_key(&self, holder: &KeyHolder, certificate: &Certificate, reason: Reason) -> Result<Event> {
        if holder.key != certificate.key {
            return Err(AcmeError::MayNotRevoke.into());
        }
        self.nonces.spend(holder.nonce).await?;
        let detail = format!("{}, by ACME with the certificate's key", reason.name());
        Ok(Event::new("revoke", &certificate.serial).by_name("", Some(holder.address)).detail(detail))
    }

    /// Returns the audit record for the revocation. That the owner is the same is not enough: a host that is broken
    /// into must not be able to revoke all that its administrator has.
    async fn authorize_account(
        &self,
        request: &FromAccount,
        certificate: &Certificate,
        issued: &Issued,
        reason: Reason,
    ) -> Result<Event> {
        let account = &request.account;
        let serial = issued.serial.clone();
        let orderer = self.store.lookup(move |db| db.account_that_ordered(&serial)).await?;
        if orderer.as_ref() != Some(&account.id) {
            self.require_all_names(account, certificate, issued).await?;
            // That reason bars the key everywhere, and holding the names shows nothing about the key.
            if reason == Reason::KeyCompromise {
                return Err(AcmeError::CompromiseUnproven.into());
            }
        }

        let revision = self.policies.current().await?;
        let owner = self.owner_today(&account.grant, &revision, request.address).await?;
        let context = RequestContext::new(owner.person.clone(), Some(request.address));
        self.policies.require(&revision, &context, REVOKE_OWN).await?;
        let detail = format!("{}, by the ACME account {}", reason.name(), account.id);
        Ok(request.event("revoke", &issued.serial).under(revision.digest).detail(detail))
    }

    async fn require_all_names(&self, account: &Account, certificate: &Certificate, issued: &Issued) -> Result<()> {
        let names: Option<Vec<_>> = alt_names_in(&certificate.extensions).iter().map(Identifier::of).collect();
        // The instance's own certificates have no profile.
        let is_for_hosts = |names: &Vec<_>| !names.is_empty() && !issued.profile.is_empty() && !certificate.is_ca();
        let names = names.filter(is_for_hosts).ok_or(AcmeError::MayNotRevoke)?;
        let id = account.id.clone();
        if !self.store.read(move |db| holds_all(db, &id, names)).await? {
            return Err(AcmeError::MayNotRevoke.into());
        }
        Ok(())
    }
}
