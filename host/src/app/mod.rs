//! Puts the parts together: a running server, and the tasks that make, move and save an instance.

pub mod client;
pub mod config;
pub mod install;
mod instance;
pub mod lock;
mod maintenance;
#[cfg(feature = "bench")]
pub mod measure;
pub mod scaffolding;
pub mod server;
mod tls_identity;
