//! Which node of a cluster delivers.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::{
    adapters::store::{
        Store,
        records::{Record, new_id},
    },
    base::{
        error::Result,
        time::{Period, Time},
    },
};

pub(super) const RENEWED_EVERY: Duration = Duration::from_secs(3);
/// A node stops well before another may start, so that a delivery that is under way can end.
const USED_FOR: Duration = Duration::from_secs(10);
const LASTS: Period = Period::seconds(25);

#[derive(Serialize, Deserialize)]
struct Holder {
    node: String,
    renewed: Time,
}

impl Record for Holder {
    const KIND: &'static str = "deliverer";

    fn id(&self) -> String {
        String::new()
    }
}

pub(super) struct Lease {
    store: Store,
    node: String,
    renewed: Mutex<Option<Instant>>,
}

impl Lease {
    pub fn new(store: Store) -> Self {
        Self { store, node: new_id(), renewed: Mutex::default() }
    }

    pub fn is_held(&self) -> bool {
        !self.store.is_shared() || self.renewed.lock().is_some_and(|renewed| renewed.elapsed() < USED_FOR)
    }

    /// Takes it if it is free.
    pub async fn renew(&self) -> Result<()> {
        if !self.store.is_shared() {
            return Ok(());
        }
        let asked = Instant::now();
        let node = self.node.clone();
        let renewing = self.store.write(move |tx| {
            let now = Time::now();
            let is_another =
                |holder: Holder| holder.node != node && (now - LASTS..now + LASTS).contains(&holder.renewed);
            if tx.find::<Holder>("")?.is_some_and(is_another) {
                return Ok(false);
            }
            tx.put(0, &Holder { node: node.clone(), renewed: now })?;
            Ok(true)
        });
        let is_held = renewing.await?;
        *self.renewed.lock() = is_held.then_some(asked);
        Ok(())
    }
}
