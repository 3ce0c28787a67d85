//! What Kennel stands on: the WebAssembly runtime, LDAP servers, the database and TLS.

pub mod directory;
pub mod sandbox;
pub mod store;
pub mod tls;
