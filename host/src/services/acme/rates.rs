//! Rate limits. They are counted in the store, so they hold across nodes and restarts.

use std::num::NonZeroU32;

use super::{Acme, account::Account, error::AcmeError};
use crate::{
    adapters::store::{Db, Tx, rates::RateWindow},
    base::{
        error::Result,
        time::{Period, Time},
    },
    model::owner::Owner,
};

const WINDOW: Period = Period::hours(1);

/// One limit, for one account or person.
#[derive(Clone)]
pub(super) struct Rate {
    setting: &'static str,
    limit: u32,
    counter: String,
}

impl Rate {
    fn new(setting: &'static str, limit: NonZeroU32, whose: &str) -> Self {
        Self { setting, limit: limit.get(), counter: format!("{setting}/{whose}") }
    }

    pub fn require_room(&self, db: &mut Db) -> Result<()> {
        let window = db.rate_window(&self.counter, WINDOW)?;
        if window.used < self.limit.into() {
            return Ok(());
        }
        let wait_seconds = (window.ends.0 - Time::now().0).max(1).unsigned_abs();
        Err(AcmeError::RateLimited { setting: self.setting, limit: self.limit, wait_seconds }.into())
    }

    pub fn count(&self, tx: &mut Tx) -> Result<()> {
        let window = tx.rate_window(&self.counter, WINDOW)?;
        tx.set_rate_window(&self.counter, &RateWindow { used: window.used + 1, ..window })
    }

    /// Counts one more, unless the limit has been reached.
    pub fn take(&self, tx: &mut Tx) -> Result<()> {
        self.require_room(tx)?;
        self.count(tx)
    }
}

impl Acme {
    pub(super) fn accounts_rate(&self, owner: &Owner) -> Rate {
        Rate::new("accounts_per_hour", self.settings.accounts_per_hour, &owner.key())
    }

    pub(super) fn orders_rate(&self, account: &Account) -> Rate {
        Rate::new("orders_per_hour", self.settings.orders_per_hour, &account.id)
    }

    pub(super) fn failures_rate(&self, account: &Account) -> Rate {
        Rate::new("failures_per_hour", self.settings.failures_per_hour, &account.id)
    }

    pub(super) async fn require_room(&self, rate: Rate) -> Result<()> {
        self.store.lookup(move |db| rate.require_room(db)).await
    }

    /// Counts a refusal among the account's failures. A fault of the server's is not held against it.
    pub(super) async fn count_refusal<T>(&self, account: &Account, outcome: Result<T>) -> Result<T> {
        if outcome.as_ref().is_err_and(|error| !error.code().is_fault()) {
            let failures = self.failures_rate(account);
            self.store.write(move |tx| failures.count(tx)).await?;
        }
        outcome
    }
}
