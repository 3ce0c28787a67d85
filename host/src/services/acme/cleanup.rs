//! Deleting what ACME no longer needs. The audit log keeps its own account of all of it.

use super::{
    Acme,
    account::Account,
    bindings::Binding,
    finalize::follow_request,
    order::{Order, Progress},
};
use crate::{
    adapters::store::{Paging, Tx, records::Record},
    base::{
        error::Result,
        limits,
        time::{CLOCK_SKEW, Period, Time},
    },
    model::event::Event,
};

/// For an account that has no order left.
const ACCOUNTS_KEPT_FOR: Period = Period::days(365);

/// Returns whether there were any.
fn review_orders(tx: &mut Tx, now: Time) -> Result<bool> {
    let due = tx.orders_to_review::<Order>(now)?;
    for (id, order) in &due {
        match order {
            Some(Order { progress: Progress::Queued { .. }, .. }) => drop(follow_request(tx, id)?),
            _ => tx.remove_order(id)?,
        }
    }
    Ok(!due.is_empty())
}

fn is_idle(account: &Account, now: Time) -> bool {
    account.last_used + ACCOUNTS_KEPT_FOR <= now
}

fn remove_if_unused(tx: &mut Tx, id: &str, now: Time) -> Result<()> {
    let Some(account) = tx.find::<Account>(id)?.filter(|account| is_idle(account, now)) else { return Ok(()) };
    if tx.orders_of::<Order>(id, Paging { before: None, limit: Some(1) })?.items.is_empty() {
        tx.audit(&Event::new("acme-end", id).detail("deleted, as it is no longer used"))?;
        account.remove_from_index(tx)?;
        tx.remove::<Account>(id)?;
    }
    Ok(())
}

impl Acme {
    pub async fn clean_up(&self) -> Result<()> {
        let now = self.clock.trusted_now();
        let forgetting = self.store.write(move |tx| {
            // A node whose clock is slower would still take such a nonce.
            tx.forget_nonces(now - CLOCK_SKEW)?;
            tx.forget_rate_windows(now)
        });
        forgetting.await?;
        while self.store.write(move |tx| review_orders(tx, now)).await? {}

        for id in self.ids_where(|binding: &Binding| binding.expires <= now).await? {
            self.store.write(move |tx| tx.remove::<Binding>(&id)).await?;
        }
        for id in self.ids_where(|account| is_idle(account, now)).await? {
            self.store.write(move |tx| remove_if_unused(tx, &id, now)).await?;
        }
        Ok(())
    }

    async fn ids_where<R: Record + Send + 'static>(&self, is_wanted: impl Fn(&R) -> bool) -> Result<Vec<String>> {
        let mut ids = Vec::new();
        let mut before = None;
        loop {
            let paging = Paging { before, limit: Some(limits::PAGE) };
            let page = self.store.read(move |db| db.list::<R>(None, &[], paging)).await?;
            ids.extend(page.items.iter().filter(|record| is_wanted(record)).map(R::id));
            before = page.next;
            if before.is_none() {
                return Ok(ids);
            }
        }
    }
}
