#![allow(dead_code)]
mod ca; mod domain; mod gate; mod http; mod kra; mod node; mod ocsp; mod auth; mod config; mod policy; mod audit; mod directory; mod store; mod tls; mod digest; mod error; mod files; mod guard; mod keys; mod limits; mod metrics; mod problem; mod sandbox; mod secret; mod text; mod time; mod x509;
use sandbox::contract;
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases: 256, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
