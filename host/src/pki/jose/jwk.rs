//! A public key in JSON.

use serde::{Deserialize, Serialize, de::IgnoredAny};

use super::JoseError;
use crate::{
    base::{base64, digest::Digest},
    pki::x509::{
        PublicKey,
        key::{KeyKind, UNCOMPRESSED},
    },
};

/// The members are in the order of RFC 7638, so a thumbprint is the digest of what this serialises to.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Jwk {
    #[serde(skip_serializing_if = "Option::is_none")]
    crv: Option<String>,
    #[serde(skip_serializing)]
    d: Option<IgnoredAny>,
    #[serde(skip_serializing_if = "Option::is_none")]
    e: Option<String>,
    kty: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    n: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    x: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    y: Option<String>,
}

fn decode(name: &'static str, part: Option<&str>) -> Result<Vec<u8>, JoseError> {
    base64::decode_url(part.ok_or(JoseError::BadKeyPart(name))?).map_err(|_| JoseError::NotBase64Url(name))
}

fn coordinate(name: &'static str, part: Option<&str>, length: usize) -> Result<Vec<u8>, JoseError> {
    let bytes = decode(name, part)?;
    if bytes.len() != length {
        return Err(JoseError::BadKeyPart(name));
    }
    Ok(bytes)
}

impl Jwk {
    pub fn public_key(&self) -> Result<PublicKey, JoseError> {
        if self.d.is_some() {
            return Err(JoseError::PrivateKey);
        }
        match (self.kty.as_str(), self.crv.as_deref()) {
            ("RSA", _) => self.rsa_key(),
            ("EC", Some("P-256")) => self.point(KeyKind::P256, 32),
            ("EC", Some("P-384")) => self.point(KeyKind::P384, 48),
            ("EC", Some("P-521")) => self.point(KeyKind::P521, 66),
            ("OKP", Some("Ed25519")) => {
                Ok(PublicKey { kind: KeyKind::Ed25519, bytes: coordinate("x", self.x.as_deref(), 32)? })
            }
            _ => Err(JoseError::UnknownKeyType),
        }
    }

    fn rsa_key(&self) -> Result<PublicKey, JoseError> {
        let modulus = decode("n", self.n.as_deref())?;
        let exponent = decode("e", self.e.as_deref())?;
        let key = PublicKey::rsa(&modulus, &exponent).map_err(JoseError::UnusableKey)?;
        if key.has_small_exponent() {
            return Err(JoseError::SmallExponent);
        }
        Ok(key)
    }

    fn point(&self, kind: KeyKind, coordinate_length: usize) -> Result<PublicKey, JoseError> {
        let mut bytes = vec![UNCOMPRESSED];
        bytes.extend(coordinate("x", self.x.as_deref(), coordinate_length)?);
        bytes.extend(coordinate("y", self.y.as_deref(), coordinate_length)?);
        Ok(PublicKey { kind, bytes })
    }

    /// Without the members that belong to other types of key.
    pub fn required_members(&self) -> Self {
        let all = self.clone();
        match self.kty.as_str() {
            "RSA" => Self { crv: None, x: None, y: None, ..all },
            "OKP" => Self { e: None, n: None, y: None, ..all },
            _ => Self { e: None, n: None, ..all },
        }
    }

    /// RFC 7638, in base64url. It is over the numbers as the client has spelled them, as the client's own is.
    pub fn thumbprint(&self) -> String {
        let json = serde_json::to_vec(&self.required_members()).expect("strings can always be serialised");
        base64::encode_url(Digest::of(json).0)
    }
}

#[test]
fn the_thumbprint_is_that_of_rfc_8037() {
    let json =
        r#"{"kty":"OKP","use":"sig","crv":"Ed25519","n":"AA","x":"11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"}"#;
    let key: Jwk = serde_json::from_str(json).unwrap();
    assert_eq!(key.public_key().unwrap().kind, KeyKind::Ed25519);
    assert_eq!(key.thumbprint(), "kPrK_qmxVWaYVA9wwBF6Iuo3vVzz7TxHCTwXBygrS4k");
}
