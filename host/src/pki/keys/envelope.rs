//! Secrets sealed to an RSA key: a new AES-256-GCM key for each, wrapped with RSA-OAEP and SHA-256.

use aws_lc_rs::{
    aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey},
    rsa::{
        OAEP_SHA256_MGF1SHA256, OaepPrivateDecryptingKey, OaepPublicEncryptingKey, PrivateDecryptingKey,
        PublicEncryptingKey,
    },
};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{
    KeyMaterial, PrivateKey,
    error::{KeyError, Result},
};
use crate::{
    base::{base64, secret::random},
    pki::x509::PublicKey,
};

/// A secret that only the holder of one RSA key can open. All fields are base64.
#[derive(Clone, Debug, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Envelope {
    /// A 256-bit AES key under RSA-OAEP, with SHA-256 as hash and in MGF1, and no label.
    #[serde(with = "base64::as_text")]
    #[schema(value_type = String)]
    pub wrapped_key: Vec<u8>,
    /// Twelve bytes.
    #[serde(with = "base64::as_text")]
    #[schema(value_type = String)]
    pub nonce: Vec<u8>,
    /// The secret under AES-GCM, followed by the 16-byte tag.
    #[serde(with = "base64::as_text")]
    #[schema(value_type = String)]
    pub ciphertext: Vec<u8>,
}

impl Envelope {
    /// It opens only with the same `binding`.
    pub fn seal(secret: &[u8], to: &PublicKey, binding: &[u8]) -> Result<Self> {
        let recipient = PublicEncryptingKey::from_der(&to.to_der()).map_err(|_| KeyError::RecipientNotRsa)?;
        let recipient = OaepPublicEncryptingKey::new(recipient)?;

        let key = Zeroizing::new(random::<32>());
        let mut wrapped_key = vec![0; recipient.ciphertext_size()];
        recipient.encrypt(&OAEP_SHA256_MGF1SHA256, &*key, &mut wrapped_key, None)?;

        let nonce = random::<12>();
        let mut ciphertext = Vec::with_capacity(secret.len() + AES_256_GCM.tag_len());
        ciphertext.extend(secret);
        let cipher = LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &*key)?);
        cipher.seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::from(binding), &mut ciphertext)?;
        Ok(Self { wrapped_key, nonce: nonce.into(), ciphertext })
    }

    /// Every failure reads the same, so that none tells an attacker how far a guess got.
    pub fn open(&self, key: &PrivateKey, binding: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
        self.decrypt(key, binding).map_err(|_| KeyError::EnvelopeDoesNotOpen)
    }

    fn unwrap_key(&self, key: &PrivateKey) -> Result<Zeroizing<Vec<u8>>> {
        if let KeyMaterial::Token(key) = &key.material {
            return Ok(tokio::task::block_in_place(|| key.decrypt(&self.wrapped_key, AES_256_GCM.key_len()))?);
        }
        let rsa_key = OaepPrivateDecryptingKey::new(PrivateDecryptingKey::from_pkcs8(&key.to_pkcs8()?)?)?;
        let mut buffer = Zeroizing::new(vec![0; rsa_key.min_output_size()]);
        let length = rsa_key.decrypt(&OAEP_SHA256_MGF1SHA256, &self.wrapped_key, &mut buffer, None)?.len();
        buffer.truncate(length);
        Ok(buffer)
    }

    fn decrypt(&self, key: &PrivateKey, binding: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
        let aes_key = self.unwrap_key(key)?;
        let cipher = LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &aes_key)?);
        let nonce = Nonce::try_assume_unique_for_key(&self.nonce)?;
        let mut secret = Zeroizing::new(self.ciphertext.clone());
        let length = cipher.open_in_place(nonce, Aad::from(binding), &mut secret)?.len();
        secret.truncate(length);
        Ok(secret)
    }
}

#[test]
fn opens_only_for_its_own_record() {
    let key = PrivateKey::generate(super::KeyType::Rsa2048).unwrap();
    let sealed = Envelope::seal(b"secret", key.public(), b"record 1").unwrap();
    assert_eq!(*sealed.open(&key, b"record 1").unwrap(), b"secret");
    assert!(sealed.open(&key, b"record 2").is_err());
}
