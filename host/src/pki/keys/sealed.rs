//! A secret that is encrypted under a password.

use std::num::NonZeroU32;

use aws_lc_rs::{
    aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey},
    pbkdf2,
};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::error::{KeyError, Result};
use crate::base::{
    base64,
    secret::{Secret, random},
};

const ITERATIONS: NonZeroU32 = NonZeroU32::new(super::file::ITERATIONS).expect("it is not zero");
/// Each key comes from a new salt and seals one secret, so the nonce need not vary.
const NONCE: [u8; 12] = [0; 12];

/// AES-256-GCM, with a key from PBKDF2 with SHA-256.
#[derive(Clone, Serialize, Deserialize)]
pub struct Sealed {
    #[serde(with = "base64::as_text")]
    salt: Vec<u8>,
    #[serde(with = "base64::as_text")]
    ciphertext: Vec<u8>,
}

fn cipher(password: &Secret, salt: &[u8]) -> Result<LessSafeKey> {
    let mut key = Zeroizing::new([0; 32]);
    pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, ITERATIONS, salt, password.expose().as_bytes(), &mut *key);
    Ok(LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &*key)?))
}

impl Sealed {
    /// It opens only with the same `binding`. This blocks.
    pub fn new(secret: &Secret, password: &Secret, binding: &str) -> Result<Self> {
        let salt = random::<32>().to_vec();
        let mut ciphertext = Vec::with_capacity(secret.expose().len() + AES_256_GCM.tag_len());
        ciphertext.extend(secret.expose().as_bytes());
        let nonce = Nonce::assume_unique_for_key(NONCE);
        cipher(password, &salt)?.seal_in_place_append_tag(nonce, Aad::from(binding), &mut ciphertext)?;
        Ok(Self { salt, ciphertext })
    }

    /// This blocks.
    pub fn open(&self, password: &Secret, binding: &str) -> Result<Secret> {
        let mut buffer = Zeroizing::new(self.ciphertext.clone());
        let nonce = Nonce::assume_unique_for_key(NONCE);
        let opened = cipher(password, &self.salt)?.open_in_place(nonce, Aad::from(binding), &mut buffer);
        let bytes = opened.map_err(|_| KeyError::SealDoesNotOpen)?;
        str::from_utf8(bytes).map(Secret::new).map_err(|_| KeyError::SealDoesNotOpen)
    }
}
