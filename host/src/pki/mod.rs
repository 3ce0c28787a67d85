//! Certificates, the keys that sign them, and the guard that stands between the two.

pub mod guard;
pub mod keys;
pub mod x509;
