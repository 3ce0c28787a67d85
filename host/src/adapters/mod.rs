//! What Kennel stands on: the WebAssembly runtime, LDAP servers, the database, TLS, and the hosts that ACME checks.

pub mod challenges;
pub mod directory;
pub mod sandbox;
pub mod store;
pub mod tls;
