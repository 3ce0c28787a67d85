//! Kennel's own API. Its request and reply types are also what the command line sends and reads.

pub mod account;
pub mod acls;
pub mod acme;
pub mod audit;
pub mod certificates;
pub mod decisions;
pub mod domain;
pub mod issuers;
pub mod kra;
pub mod operations;
pub mod policy;
pub mod requests;
pub mod responder;
pub mod reviews;
pub mod status;
pub mod stories;
pub mod trials;
