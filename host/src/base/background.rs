//! Work that must not hold up requests: on other threads, or again and again.

use std::time::Duration;

use tokio::sync::oneshot;

use crate::base::error::{Error, Result};

/// Runs work that may take a while on a thread where it stalls no request.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(Error::internal)
}

/// Does `work` on a new thread that yields to those serving requests.
pub async fn in_background<T: Send + 'static>(niceness: i32, work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let (sender, receiver) = oneshot::channel();
    let spawned = std::thread::Builder::new().name("background".into()).spawn(move || {
        lower_priority(niceness);
        sender.send(work()).ok();
    });
    spawned.map_err(Error::internal)?;
    receiver.await.map_err(Error::internal)
}

/// Only Linux gives each thread a priority of its own.
pub fn lower_priority(_niceness: i32) {
    #[cfg(target_os = "linux")]
    rustix::process::nice(_niceness).ok();
}

/// For long work in the background, between two small steps. Even at the lowest priority, a thread that has got a core
/// keeps it for milliseconds while a request waits.
pub fn give_way() {
    std::thread::yield_now();
}

/// Does `task` now, and again after each pause.
pub async fn every<F: Future<Output = ()>>(pause: Duration, task: impl Fn() -> F) {
    loop {
        task().await;
        tokio::time::sleep(pause).await;
    }
}

/// Like [`every`], for a task that may fail. A failure is logged when it begins.
pub async fn attempt_every<F: Future<Output = Result<()>>>(pause: Duration, what: &str, task: impl Fn() -> F) {
    let mut was_failing = false;
    loop {
        let outcome = task().await;
        if let Err(error) = &outcome
            && !was_failing
        {
            tracing::warn!("cannot {what}: {error}");
        }
        was_failing = outcome.is_err();
        tokio::time::sleep(pause).await;
    }
}
