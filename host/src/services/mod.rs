//! What callers come for. A service is given the parts of the engine that it uses.

pub mod accounts;
pub mod acme;
pub mod audit_log;
pub mod ca;
pub mod decisions;
pub mod delivery;
pub mod domain;
pub mod expiry;
pub mod health;
pub mod kra;
pub mod ocsp;
pub mod owners;
pub mod policy_admin;
pub mod review;
