//! What callers come for. A service is given the parts of the engine that it uses.

pub mod ca;
pub mod domain;
pub mod kra;
pub mod ocsp;
pub mod owners;
