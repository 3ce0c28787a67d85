//! What an EST server asks a client to put in its CSR (RFC 7030, 4.5.2).

use der::{
    Encode,
    asn1::{Any, SetOfVec},
};
use x509_cert::attr::Attribute;

use super::{Result, key::KeyKind};
use crate::model::oid::{self, Oid};

pub struct Wanted {
    pub key: Option<KeyKind>,
    pub challenge_password: bool,
}

impl Wanted {
    /// The CsrAttrs, or `None` if nothing is wanted.
    pub fn to_der(&self) -> Result<Option<Vec<u8>>> {
        let mut items = Vec::new();
        if self.challenge_password {
            items.push(Any::encode_from(&oid::CHALLENGE_PASSWORD)?);
        }
        if let Some(kind) = self.key {
            items.push(asking_for(kind)?);
        }
        Ok(if items.is_empty() { None } else { Some(items.to_der()?) })
    }
}

fn asking_for(kind: KeyKind) -> Result<Any> {
    let wanted = match kind {
        KeyKind::Rsa { bits } => attribute(oid::RSA, Any::encode_from(&bits)?)?,
        KeyKind::P256 => attribute(oid::EC, Any::encode_from(&oid::P256)?)?,
        KeyKind::P384 => attribute(oid::EC, Any::encode_from(&oid::P384)?)?,
        KeyKind::P521 => attribute(oid::EC, Any::encode_from(&oid::P521)?)?,
        KeyKind::MlDsa(set) => Any::encode_from(&set.oid())?,
        KeyKind::Ed25519 => Any::encode_from(&oid::ED25519)?,
    };
    Ok(wanted)
}

fn attribute(kind: Oid, value: Any) -> der::Result<Any> {
    Any::encode_from(&Attribute { oid: kind.to_library()?, values: SetOfVec::try_from([value])? })
}
