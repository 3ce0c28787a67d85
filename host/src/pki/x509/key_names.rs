//! The names of key types, including those that Kennel cannot use.

use der::{Decode, Sequence, asn1::OctetStringRef};
use num_bigint::BigUint;
use x509_cert::spki::AlgorithmIdentifierRef;

use super::{
    PublicKey,
    key::{ReceivedKeyInfo, RsaPublicKey},
    lenient::{self, Extensible, Integer},
};
use crate::model::oid::{self, Oid};

/// The name of a key's algorithm or curve, among those that Kennel does not use.
pub(super) fn algorithm_name(algorithm: &Oid) -> String {
    let name = match *algorithm {
        oid::DSA => "DSA",
        oid::RSA_PSS => "RSA-PSS",
        oid::ED448 => "Ed448",
        oid::X25519 => "X25519",
        oid::X448 => "X448",
        oid::P192 => "P-192",
        oid::P224 => "P-224",
        oid::P256 => "P-256",
        oid::P384 => "P-384",
        oid::P521 => "P-521",
        oid::SECP256K1 => "secp256k1",
        oid::BRAINPOOL_256 => "brainpoolP256r1",
        oid::BRAINPOOL_384 => "brainpoolP384r1",
        oid::BRAINPOOL_512 => "brainpoolP512r1",
        _ => return algorithm.to_string(),
    };
    name.into()
}

/// The type of any SubjectPublicKeyInfo, for people.
pub fn describe(key_info: &[u8]) -> String {
    match PublicKey::from_der(key_info) {
        Ok(key) => key.kind.to_string(),
        Err(_) => describe_unusable(key_info).unwrap_or("(unreadable)".into()),
    }
}

/// The type of a private key in PKCS #8 or in the older form for RSA, for people.
pub fn describe_private(der: &[u8]) -> Option<String> {
    #[derive(Sequence)]
    struct PrivateKeyInfo<'a> {
        version: Integer<'a>,
        algorithm: Extensible<AlgorithmIdentifierRef<'a>>,
        key: &'a OctetStringRef,
    }
    #[derive(Sequence)]
    struct RsaPrivateKey<'a> {
        version: Integer<'a>,
        modulus: Integer<'a>,
    }

    let describe_rsa = |der| lenient::known_fields::<RsaPrivateKey>(der).ok().map(|key| rsa_name(key.modulus));
    let Ok(info) = lenient::known_fields::<PrivateKeyInfo>(der) else { return describe_rsa(der) };
    match Oid::try_from(info.algorithm.fields.oid).ok()? {
        oid::RSA => describe_rsa(info.key.as_bytes()),
        _ => other_name(info.algorithm.fields),
    }
}

fn rsa_name(modulus: Integer) -> String {
    format!("RSA {}", BigUint::from_bytes_be(modulus.digits()).bits())
}

fn other_name(algorithm: AlgorithmIdentifierRef) -> Option<String> {
    Some(match Oid::try_from(algorithm.oid).ok()? {
        oid::EC => match algorithm.parameters?.decode_as::<Oid>() {
            Ok(curve) => algorithm_name(&curve),
            Err(_) => "EC, with explicit parameters".into(),
        },
        other => algorithm_name(&other),
    })
}

fn describe_unusable(key_info: &[u8]) -> Option<String> {
    let info = ReceivedKeyInfo::from_der(key_info).ok()?;
    match Oid::try_from(info.algorithm.fields.oid).ok()? {
        oid::RSA => Some(rsa_name(lenient::known_fields::<RsaPublicKey>(info.key.raw_bytes()).ok()?.modulus)),
        _ => other_name(info.algorithm.fields),
    }
}
