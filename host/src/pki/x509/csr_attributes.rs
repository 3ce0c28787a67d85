//! What an EST server asks a client to put in its CSR (RFC 7030, 4.5.2).

use der::{
    Encode,
    asn1::{Any, SetOfVec},
};
use x509_cert::attr::Attribute;

use super::{Result, key::KeyKind};
use crate::model::oid::{self, Oid};

/// The CsrAttrs that ask for a key of this kind.
pub fn asking_for(kind: KeyKind) -> Result<Vec<u8>> {
    let wanted = match kind {
        KeyKind::Rsa { bits } => attribute(oid::RSA, Any::encode_from(&bits)?)?,
        KeyKind::P256 => attribute(oid::EC, Any::encode_from(&oid::P256)?)?,
        KeyKind::P384 => attribute(oid::EC, Any::encode_from(&oid::P384)?)?,
        KeyKind::P521 => attribute(oid::EC, Any::encode_from(&oid::P521)?)?,
        KeyKind::Ed25519 => Any::encode_from(&oid::ED25519)?,
    };
    Ok([wanted].to_der()?)
}

fn attribute(kind: Oid, value: Any) -> der::Result<Any> {
    Any::encode_from(&Attribute { oid: kind.to_library()?, values: SetOfVec::try_from([value])? })
}
