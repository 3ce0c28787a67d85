//! The contract's types, and the few others that every later layer shares.

pub mod contract;
pub mod drift;
pub mod event;
pub mod identity;
pub mod issuer;
pub mod name;
pub mod oid;
pub mod owner;
pub mod person;
pub mod renewal_window;
pub mod request_context;
pub mod revocation;
pub mod serial;
#[path = "../../sdk/sid.rs"]
pub mod sid;
pub mod subsystem;
