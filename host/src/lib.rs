//! Kennel: a certificate authority and policy engine for organisations that keep their people in LDAP.
//!
//! What stays stable is the command line, the HTTP API, the files and the WIT package. The library
//! offers only the command's entry point.

mod adapters;
mod app;
mod base;
mod cli;
mod engine;
mod http;
mod model;
mod pki;
mod services;

#[cfg(feature = "bench")]
pub use app::measure;
pub use cli::main;

#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases: 256, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
