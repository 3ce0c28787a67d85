//! The contract's types, and the few others that every later layer shares.

pub mod contract;
pub mod name;
pub mod oid;
pub mod revocation;
pub mod serial;
