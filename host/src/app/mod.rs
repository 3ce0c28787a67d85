//! Puts the parts together: a running server, and the work behind each command.

pub mod audit;
pub mod ca_files;
mod ca_template;
pub mod client;
pub mod config;
pub mod directory_search;
pub mod dogtag;
pub mod enrollment;
pub mod input_files;
pub mod install;
mod instance;
pub mod issuers;
pub mod key_archival;
pub mod local;
mod lock;
pub mod login_check;
mod maintenance;
#[cfg(feature = "bench")]
pub mod measure;
pub mod offline;
pub mod pins;
pub mod policy;
pub mod scaffolding;
pub mod server;
pub mod tls_identity;
pub mod unattended;
pub mod users;
