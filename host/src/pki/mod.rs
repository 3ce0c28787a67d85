//! Certificates, the keys that sign them, and the guard that stands between the two.

pub mod guard;
pub mod jose;
pub mod keys;
#[cfg(test)]
mod tests;
pub mod x509;
