//! Bounds the memory that the bodies of all requests take together.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::overload::Overload;
use crate::base::{error::Result, limits, metrics};

/// The start of each body costs nothing, so that ordinary requests get through when the budget is spent.
const FREE_BYTES: usize = 16 << 10;

pub struct Budget {
    /// For the first mebibyte of each body.
    small: Arc<Semaphore>,
    /// For what lies beyond, which only callers who have the right to a large route can send.
    large: Arc<Semaphore>,
}

/// One request's part of the budget. It is given back when the request has been answered.
pub struct Reservation {
    budget: Arc<Budget>,
    held: Mutex<Reserved>,
}

#[derive(Default)]
struct Reserved {
    total: usize,
    permits: Vec<OwnedSemaphorePermit>,
}

impl Budget {
    pub fn new() -> Arc<Self> {
        let pool = |size: limits::Size| Arc::new(Semaphore::new(size.0));
        Arc::new(Self { small: pool(limits::SMALL_BODIES), large: pool(limits::LARGE_BODIES) })
    }

    pub fn reservation(self: &Arc<Self>) -> Reservation {
        Reservation { budget: self.clone(), held: Mutex::default() }
    }
}

impl Reservation {
    pub fn grow(&self, bytes: usize) -> Result<()> {
        let Reserved { total, permits } = &mut *self.held.lock();
        *total += bytes;
        if *total <= FREE_BYTES {
            return Ok(());
        }
        let pool = if *total <= limits::BODY.0 { &self.budget.small } else { &self.budget.large };
        let Ok(permit) = pool.clone().try_acquire_many_owned(bytes as u32) else {
            // Given back at once, so that of several uploads that compete, one gets through.
            permits.clear();
            metrics::SHED.count(&["bodies"]);
            return Err(Overload::Bodies.into());
        };
        match permits.last_mut().filter(|last| Arc::ptr_eq(last.semaphore(), pool)) {
            Some(last) => last.merge(permit),
            None => permits.push(permit),
        }
        Ok(())
    }
}
