//! Messages for the operator's log and `kennel policy explain`. Native tests print them.
//!
//! ```
//! let user = "ann";
//! kennel_guest::log::warn(format_args!("{user} has no employee number"));
//! ```

use std::fmt::Display;

use crate::bindings::kennel::policy::log::{self, Level};

fn write(level: Level, message: impl Display) {
    if cfg!(target_arch = "wasm32") {
        log::write(level, &message.to_string());
    } else {
        eprintln!("{level:?}: {message}");
    }
}

/// Detail for whoever is working on the policy.
pub fn debug(message: impl Display) {
    write(Level::Debug, message);
}

/// Something that happened as it should.
pub fn info(message: impl Display) {
    write(Level::Info, message);
}

/// Something that an operator should look into.
pub fn warn(message: impl Display) {
    write(Level::Warn, message);
}

/// Something that went wrong. If the policy then traps, this is reported as the cause.
pub fn error(message: impl Display) {
    write(Level::Error, message);
}
