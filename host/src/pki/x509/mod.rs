//! Certificates, requests, CRLs and OCSP messages. The `der` and `x509-cert` crates do the encoding.
//!
//! A field has x509-cert's type wherever that can hold every value. Its `Name` sorts what it reads and knows no
//! UniversalString, and its OID cannot be `2.999` or a UUID. So a structure with a name or an open OID in it is
//! derived here, with the name as `Any` and the OID as [`Oid`](crate::model::oid::Oid). The tests read what Kennel
//! writes with x509-cert's own structures.

pub mod ber;
pub mod certificate;
pub mod chain;
pub mod constraints;
pub mod crl;
pub mod csr;
pub mod csr_attributes;
mod csr_extensions;
mod csr_wrapping;
pub mod description;
mod error;
pub mod extension;
#[cfg(test)]
pub mod forge;
pub mod general_name;
pub mod identifier;
pub mod key;
pub mod key_names;
pub mod left_out;
pub(super) mod lenient;
pub mod ml_dsa;
mod name;
pub mod ocsp;
pub mod pem;
pub mod pkcs7;
pub mod pool;
mod pss;
pub mod received;
mod recognize;
pub mod sid_claim;
pub mod signature;
mod signed;
mod stored_csr;
pub mod tbs_certificate;
mod values;

pub use certificate::Certificate;
pub use csr::{CsrContents, VerifiedCsr};
pub use error::{Error, Result};
pub use extension::EncodedExtension;
pub use key::PublicKey;
pub use lenient::{is_one_element, string_in};
pub use name::repair_name;
pub use recognize::Format;
pub use signature::SignatureAlgorithm;
pub use signed::{Signed, ToBeSigned, Unsigned};
