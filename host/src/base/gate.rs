//! A semaphore with a bounded queue, so that one slow thing cannot tie up every request.

use std::{sync::Arc, time::Duration};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const LONGEST_QUEUE: usize = 256;

pub struct Gate {
    room: Arc<Semaphore>,
    queue: Semaphore,
}

impl Gate {
    pub fn new(width: usize) -> Self {
        Self { room: Arc::new(Semaphore::new(width)), queue: Semaphore::new(LONGEST_QUEUE) }
    }

    /// `None` at once if the queue is full, or after `timeout`.
    pub async fn enter(&self, timeout: Duration) -> Option<OwnedSemaphorePermit> {
        let _place = self.queue.try_acquire().ok()?;
        tokio::time::timeout(timeout, self.room.clone().acquire_owned()).await.ok()?.ok()
    }

    pub fn free(&self) -> usize {
        self.room.available_permits()
    }
}
