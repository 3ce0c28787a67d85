//! Checking RSASSA-PSS signatures (RFC 8017, 8.1.2 and 9.1.2).
//!
//! AWS-LC accepts only a salt as long as the hash, and OpenSSL 3.0 signs with the longest that fits. All of this
//! works on public values, so it need not take constant time.

use aws_lc_rs::digest::{self, digest};
use der::Sequence;
use num_bigint::BigUint;
use x509_cert::spki::{AlgorithmIdentifier, AlgorithmIdentifierRef};

use super::{
    Result,
    key::RsaPublicKey,
    lenient::{self, Extensible, Integer},
    signature::{SignatureError, hash_algorithm},
};

const DEFAULT_SALT_LENGTH: u64 = 20;
const TRAILER: u8 = 0xbc;

/// RFC 8017, A.2.3.
#[derive(Sequence)]
struct Parameters<'a> {
    #[asn1(context_specific = "0", optional = "true")]
    hash: Option<Extensible<AlgorithmIdentifierRef<'a>>>,
    #[asn1(context_specific = "1", optional = "true")]
    mask: Option<Extensible<AlgorithmIdentifier<Extensible<AlgorithmIdentifierRef<'a>>>>>,
    #[asn1(context_specific = "2", optional = "true")]
    salt_length: Option<Integer<'a>>,
}

pub struct Pss {
    hash: &'static digest::Algorithm,
    mask_hash: &'static digest::Algorithm,
    salt_length: u64,
}

impl Pss {
    pub fn from_parameters(der: &[u8]) -> Result<Self> {
        let parameters: Parameters = lenient::known_fields(der)?;
        let sha1 = &digest::SHA1_FOR_LEGACY_USE_ONLY;
        let hash = parameters.hash.and_then(|hash| hash_algorithm(&hash.fields));
        let mask_hash = match parameters.mask {
            Some(mask) => mask.fields.parameters.and_then(|hash| hash_algorithm(&hash.fields)),
            None => Some(sha1),
        };
        Ok(Self {
            hash: hash.filter(|hash| *hash != sha1).ok_or(SignatureError::WeakPssHash)?,
            mask_hash: mask_hash.ok_or(SignatureError::WeakPssHash)?,
            salt_length: parameters.salt_length.map_or(Ok(DEFAULT_SALT_LENGTH), Integer::to_u64)?,
        })
    }

    pub fn verifies(&self, key: &RsaPublicKey, message: &[u8], signature: &[u8]) -> bool {
        let modulus = BigUint::from_bytes_be(key.modulus.digits());
        let exponent = BigUint::from_bytes_be(key.exponent.digits());
        let value = BigUint::from_bytes_be(signature);
        let modulus_bits = modulus.bits() as usize;
        if signature.len() != modulus_bits.div_ceil(8) || value >= modulus {
            return false;
        }
        let encoded = value.modpow(&exponent, &modulus);
        let encoded_bits = modulus_bits - 1;
        if encoded.bits() as usize > encoded_bits {
            return false;
        }
        let digits = encoded.to_bytes_be();
        let padding = vec![0; encoded_bits.div_ceil(8) - digits.len()];
        self.is_encoding_of(message, &[padding, digits].concat(), encoded_bits)
    }

    /// EMSA-PSS-VERIFY.
    fn is_encoding_of(&self, message: &[u8], encoded: &[u8], encoded_bits: usize) -> bool {
        let Some((&TRAILER, before_trailer)) = encoded.split_last() else { return false };
        let (masked, seed) = before_trailer.split_at(before_trailer.len() - self.hash.output_len());
        let mut block: Vec<u8> = masked.iter().zip(self.mask(seed)).map(|(byte, mask)| byte ^ mask).collect();
        block[0] &= 0xff >> (8 * encoded.len() - encoded_bits);
        let zeros = block.iter().take_while(|byte| **byte == 0).count();
        let [1, salt @ ..] = &block[zeros..] else { return false };
        let salted = [&[0; 8], digest(self.hash, message).as_ref(), salt].concat();
        salt.len() as u64 == self.salt_length && digest(self.hash, &salted).as_ref() == seed
    }

    /// MGF1.
    fn mask(&self, seed: &[u8]) -> impl Iterator<Item = u8> {
        let block = move |counter: u32| digest(self.mask_hash, &[seed, &counter.to_be_bytes()].concat());
        (0..).flat_map(move |counter| block(counter).as_ref().to_vec())
    }
}
