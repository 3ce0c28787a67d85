//! What people do with accounts: listing them, and ending them.

use super::{
    Acme,
    account::{Account, AccountStatus},
    error::AcmeError,
    order::{Order, Progress},
};
use crate::{
    adapters::store::{Page, Paging, Tx},
    base::{error::Result, time::Time},
    engine::{
        caller::{Caller, Recheck},
        policy::rights::{LIST_ALL_CERTIFICATES, REVOKE_ANY},
    },
    model::event::Event,
    services::ca::requests::cancel_if_pending,
};

/// Also withdraws its requests that wait for an agent. An account that has ended stays as it is.
pub(super) fn end_account(tx: &mut Tx, id: &str, status: AccountStatus, event: &Event) -> Result<Account> {
    let account: Account = tx.get(id)?;
    if account.status != AccountStatus::Valid {
        return Ok(account);
    }
    let account = Account { status, last_used: Time::now(), ..account };
    tx.audit(&event.clone().detail(status.name()))?;
    tx.replace(&account)?;

    for order in tx.unissued_orders_of::<Order>(id)? {
        if let Progress::Queued { request, .. } = &order.progress {
            cancel_if_pending(tx, request, "its ACME account has ended", event)?;
        }
    }
    Ok(account)
}

impl Acme {
    pub async fn accounts(&self, caller: &Caller, only_own: bool, paging: Paging) -> Result<Page<Account>> {
        if !only_own {
            caller.require(LIST_ALL_CERTIFICATES).await?;
        }
        let keys = if only_own { caller.identity.owner.keys() } else { Vec::new() };
        self.store.read(move |db| db.list(None, &keys, paging)).await
    }

    /// Anyone may end their own account, and whoever may revoke any certificate may end any.
    pub async fn end(&self, caller: &Caller, id: String) -> Result<Account> {
        let wanted = id.clone();
        let found = self.store.lookup(move |db| db.find::<Account>(&wanted)).await?;
        let is_own = found.as_ref().is_some_and(|account| account.grant.owner.is(&caller.identity.owner));
        let caller = caller.rechecked(if is_own { Recheck::Waived } else { Recheck::IfDirectoryIsUp }).await?;
        if !is_own {
            caller.require(REVOKE_ANY).await?;
        }
        found.ok_or(AcmeError::NotFound("ACME account"))?;

        let event = caller.event("acme-end", &id);
        caller.write(move |tx| end_account(tx, &id, AccountStatus::Revoked, &event)).await
    }
}
