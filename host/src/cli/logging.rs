//! The log on standard error. `KENNEL_LOG` sets its level.

use std::io::{IsTerminal, Stderr, stderr};

use tracing_subscriber::{
    EnvFilter,
    fmt::{
        SubscriberBuilder,
        format::{DefaultFields, Format},
    },
};

/// The LDAP library would log whole messages, passwords and all.
const SILENCED_LIBRARIES: &str = "ldap3=off,ureq=off,ureq_proto=off,tokio_postgres=off";

/// A server logs JSON lines unless a person is watching.
pub fn start_for_server() {
    let logger = logger("info");
    if stderr().is_terminal() {
        logger.init();
    } else {
        logger.json().flatten_event(true).init();
    }
}

pub fn start_for_command(default_filter: &str) {
    logger(default_filter).without_time().init();
}

fn logger(default_filter: &str) -> SubscriberBuilder<DefaultFields, Format, EnvFilter, fn() -> Stderr> {
    let filter = std::env::var("KENNEL_LOG").unwrap_or(default_filter.into());
    tracing_subscriber::fmt()
        .with_writer(stderr as fn() -> Stderr)
        .with_env_filter(format!("{filter},{SILENCED_LIBRARIES}"))
        .with_target(false)
        .log_internal_errors(false)
        .with_ansi(stderr().is_terminal())
}
