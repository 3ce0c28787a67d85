//! What every service shares: who a caller is, what the policy says, and the record of both.

pub mod audit;
pub mod auth;
pub mod caller;
pub mod clock;
pub mod issuers;
pub mod policy;
