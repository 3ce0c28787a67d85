//! What the tests share.

pub mod acme;
pub mod challenges;
pub mod dogtag;
mod http;
mod instance;
mod issuers;
mod postgres;
mod process;
mod relying_party;
mod shell;
mod slapd;
pub mod standalone;

use std::{
    net::TcpListener,
    panic::AssertUnwindSafe,
    path::PathBuf,
    sync::atomic::{AtomicBool, AtomicU32, Ordering},
    time::{Duration, Instant},
};

pub use http::{Client, Reply};
pub use instance::{Held, Instance, Server, Storage};
pub use postgres::Postgres;
pub use process::Process;
pub use serde_json::{Value, json};
pub use shell::{Folder, repository, target};
pub use slapd::Slapd;

pub const PASSWORD: &str = "correct horse";
pub const JOE: &str = "E=joesmith@acme.com,CN=Joe Smith,OU=IS,O=Acme.com,C=US";

/// Waits for something that must come about. The deadline only keeps a failure from hanging.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(180), "it never came about that {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// A port that nothing listens on. It is below the range that the kernel hands out, and no two calls give the same.
pub fn free_port() -> u16 {
    static ATTEMPTS: AtomicU32 = AtomicU32::new(0);
    loop {
        let attempt = ATTEMPTS.fetch_add(1, Ordering::Relaxed);
        let offset = (std::process::id() * 97 + attempt) % 20_000;
        let port = 12_000 + offset as u16;
        if TcpListener::bind(("127.0.0.1", port)).is_ok() {
            return port;
        }
    }
}

/// A component that `tests/setup.sh` has built.
pub fn guest(name: &str) -> PathBuf {
    let path = target().join(format!("guests/{name}.wasm"));
    assert!(path.exists(), "{} is missing; run tests/setup.sh", path.display());
    path
}

/// Does `work` on several threads at once.
pub fn at_once<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let work = &work;
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..count).map(|number| scope.spawn(move || work(number))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// Repeats `work` on several threads for as long as `meanwhile` runs, and gathers what it gives.
pub fn under_load<T: Send>(threads: usize, work: impl Fn() -> T + Sync, meanwhile: impl FnOnce()) -> Vec<T> {
    let stop = AtomicBool::new(false);
    let repeat = || {
        let mut results = Vec::new();
        while !stop.load(Ordering::Relaxed) {
            results.push(work());
        }
        results
    };

    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..threads).map(|_| scope.spawn(repeat)).collect();
        // The threads must be stopped even if `meanwhile` panics, or the scope would wait for them for ever.
        let outcome = std::panic::catch_unwind(AssertUnwindSafe(meanwhile));
        stop.store(true, Ordering::Relaxed);
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    })
}

/// Asserts that the text contains each of the parts.
#[macro_export]
macro_rules! assert_has {
    ($text:expr, $($part:expr),+) => {{
        let text = $text.to_string();
        $(assert!(text.contains::<&str>($part.as_ref()), "{:?} is not in:\n{text}", $part);)+
    }};
}
pub use assert_has;

/// Runs each of the functions as two tests, one for each database.
#[macro_export]
macro_rules! on_each_store {
    ($($name:ident),+) => {$(
        mod $name {
            #[test]
            fn sqlite() {
                super::$name($crate::support::Storage::Sqlite);
            }

            #[test]
            fn postgres() {
                super::$name($crate::support::Storage::Postgres);
            }
        }
    )+};
}
pub use on_each_store;
