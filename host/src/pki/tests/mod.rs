//! Tests of `x509` that need a key to sign with.

mod leniency;
mod second_opinion;
