//! Kennel: a certificate authority and policy engine for organisations that keep their people in LDAP.
//!
//! What stays stable is the command line, the HTTP API, the files and the WIT package. The library
//! offers only the command's entry point.

mod audit;
mod auth;
mod author;
mod ca;
mod caller;
mod cli;
mod clock;
mod config;
mod digest;
mod directory;
mod domain;
mod error;
mod files;
mod gate;
mod guard;
mod http;
mod install;
mod keys;
mod kra;
mod limits;
#[cfg(feature = "bench")]
pub mod measure;
mod metrics;
mod node;
mod ocsp;
mod owners;
mod policy;
mod problem;
mod sandbox;
mod secret;
mod secret_file;
mod store;
#[path = "../sdk/stringprep.rs"]
mod stringprep;
mod text;
mod time;
mod tls;
mod x509;

pub use cli::main;
use sandbox::contract;

#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases: 256, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
