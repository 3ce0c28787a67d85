//! Undoes the ways in which programs encrypt a key under a password. Kennel itself writes only PBES2 with AES.
//!
//! Many of these ciphers are broken. They are read so that a key can be brought in and protected anew.

use cbc::cipher::{BlockCipherDecrypt, BlockModeDecrypt, KeyInit, KeyIvInit, StreamCipher, block_padding::Pkcs7};
use der::{Decode, Sequence, asn1::OctetStringRef};
use des::{Des, TdesEde2, TdesEde3};
use md5::{Digest, Md5};
use pkcs8::pkcs5::pbes2;
use pkcs12::kdf::{Pkcs12KeyType, derive_key};
use rc2::Rc2;
use sha1::Sha1;
use zeroize::Zeroizing;

use super::error::{KeyError, Result};
use crate::{
    base::{secret::Secret, text},
    model::oid::{self, Oid},
    pki::x509::lenient::Element,
};

/// Some seconds of work. Programs write from 2,000 to 600,000.
pub(super) const MOST_ITERATIONS: u32 = 10_000_000;
/// For scrypt's N times r times p. It is a gibibyte of memory.
const MOST_SCRYPT_BLOCKS: u64 = 1 << 23;

type Bytes = Zeroizing<Vec<u8>>;

/// A password in the two encodings that the schemes use.
pub(super) struct Password {
    utf8: Bytes,
    /// For the schemes of PKCS #12 itself.
    pub utf16: Bytes,
}

impl Password {
    /// The ways in which programs have encoded this password, with the standard's first.
    pub fn encodings(password: &Secret) -> Vec<Self> {
        let text = password.expose();
        let with_units = |units: &mut dyn Iterator<Item = u16>| Self {
            utf8: text.as_bytes().to_vec().into(),
            utf16: units.flat_map(u16::to_be_bytes).collect::<Vec<_>>().into(),
        };
        let mut encodings = vec![with_units(&mut text.encode_utf16().chain([0]))];
        if text.is_empty() {
            // An absent password lacks even the zero at the end.
            encodings.push(with_units(&mut std::iter::empty()));
        } else if !text.is_ascii() {
            // OpenSSL 1.0 took each byte for a character.
            encodings.push(with_units(&mut text.bytes().map(u16::from).chain([0])));
        }
        encodings
    }
}

/// An AlgorithmIdentifier for encryption with a password.
#[derive(Sequence)]
pub(super) struct Scheme<'a> {
    oid: Oid,
    parameters: Element<'a>,
}

/// RFC 5958, 3.
#[derive(Sequence)]
pub(super) struct EncryptedKey<'a> {
    scheme: Scheme<'a>,
    ciphertext: &'a OctetStringRef,
}

#[derive(Sequence)]
struct SaltAndIterations<'a> {
    salt: &'a OctetStringRef,
    iterations: u32,
}

#[derive(Clone, Copy)]
enum Cipher {
    Aes128,
    Aes192,
    Aes256,
    Des,
    TwoKeyDes,
    ThreeKeyDes,
    Rc2 { key_length: usize },
    Rc4 { key_length: usize },
}

impl Cipher {
    fn key_length(self) -> usize {
        match self {
            Self::Des => 8,
            Self::Aes128 | Self::TwoKeyDes => 16,
            Self::Aes192 | Self::ThreeKeyDes => 24,
            Self::Aes256 => 32,
            Self::Rc2 { key_length } | Self::Rc4 { key_length } => key_length,
        }
    }

    fn decrypt(self, key: &[u8], iv: &[u8], ciphertext: &[u8]) -> Result<Bytes> {
        let mut buffer = Bytes::new(ciphertext.into());
        let length = match self {
            Self::Aes128 => decrypt_cbc::<aes::Aes128>(key, iv, &mut buffer),
            Self::Aes192 => decrypt_cbc::<aes::Aes192>(key, iv, &mut buffer),
            Self::Aes256 => decrypt_cbc::<aes::Aes256>(key, iv, &mut buffer),
            Self::Des => decrypt_cbc::<Des>(key, iv, &mut buffer),
            Self::TwoKeyDes => decrypt_cbc::<TdesEde2>(key, iv, &mut buffer),
            Self::ThreeKeyDes => decrypt_cbc::<TdesEde3>(key, iv, &mut buffer),
            Self::Rc2 { .. } => decrypt_cbc::<Rc2>(key, iv, &mut buffer),
            Self::Rc4 { .. } => decrypt_rc4(key, &mut buffer),
        };
        buffer.truncate(length.ok_or(KeyError::WrongPassword)?);
        Ok(buffer)
    }
}

/// Returns the length without the padding.
fn decrypt_cbc<C: BlockCipherDecrypt + KeyInit>(key: &[u8], iv: &[u8], buffer: &mut [u8]) -> Option<usize> {
    let decryptor = cbc::Decryptor::<C>::new_from_slices(key, iv).ok()?;
    Some(decryptor.decrypt_padded::<Pkcs7>(buffer).ok()?.len())
}

fn decrypt_rc4(key: &[u8], buffer: &mut [u8]) -> Option<usize> {
    rc4::Rc4::new_from_slice(key).ok()?.apply_keystream(buffer);
    Some(buffer.len())
}

pub(super) fn bounded_iterations(iterations: u32) -> Result<i32> {
    if iterations > MOST_ITERATIONS { Err(KeyError::TooMuchWork) } else { Ok(iterations.max(1) as i32) }
}

/// None of the schemes notices a wrong password for sure. But all that they encrypt is a SEQUENCE.
fn require_sequence(plaintext: Bytes) -> Result<Bytes> {
    match crate::pki::x509::ber::to_definite(&plaintext) {
        Ok(der) if der[0] == 0x30 && der.len() > plaintext.len() / 2 => Ok(der),
        _ => Err(KeyError::WrongPassword),
    }
}

impl EncryptedKey<'_> {
    pub fn decrypt(&self, password: &Password) -> Result<Bytes> {
        self.scheme.decrypt(password, self.ciphertext.as_bytes())
    }
}

impl Scheme<'_> {
    pub fn decrypt(&self, password: &Password, ciphertext: &[u8]) -> Result<Bytes> {
        let by_pkcs12 = |cipher| self.decrypt_pkcs12(cipher, password, ciphertext);
        let plaintext = match self.oid {
            oid::PBES2 => self.decrypt_pbes2(password, ciphertext),
            oid::PBE_MD5_DES => self.decrypt_pbes1::<Md5>(Cipher::Des, password, ciphertext),
            oid::PBE_MD5_RC2 => self.decrypt_pbes1::<Md5>(Cipher::Rc2 { key_length: 8 }, password, ciphertext),
            oid::PBE_SHA1_DES => self.decrypt_pbes1::<Sha1>(Cipher::Des, password, ciphertext),
            oid::PBE_SHA1_RC2 => self.decrypt_pbes1::<Sha1>(Cipher::Rc2 { key_length: 8 }, password, ciphertext),
            oid::PBE_SHA1_3DES => by_pkcs12(Cipher::ThreeKeyDes),
            oid::PBE_SHA1_2DES => by_pkcs12(Cipher::TwoKeyDes),
            oid::PBE_SHA1_RC2_128 => by_pkcs12(Cipher::Rc2 { key_length: 16 }),
            oid::PBE_SHA1_RC2_40 => by_pkcs12(Cipher::Rc2 { key_length: 5 }),
            oid::PBE_SHA1_RC4_128 => by_pkcs12(Cipher::Rc4 { key_length: 16 }),
            oid::PBE_SHA1_RC4_40 => by_pkcs12(Cipher::Rc4 { key_length: 5 }),
            _ => Err(KeyError::UnknownProtection(self.oid.to_string())),
        };
        require_sequence(plaintext?)
    }

    /// RFC 8018, 6.2.
    fn decrypt_pbes2(&self, password: &Password, ciphertext: &[u8]) -> Result<Bytes> {
        let parameters = pbes2::Parameters::from_der(self.parameters.der).map_err(|error| match error.kind() {
            der::ErrorKind::OidUnknown { oid } => KeyError::UnknownProtection(oid.to_string()),
            _ => KeyError::UnknownProtection("a form of PBES2".into()),
        })?;
        match &parameters.kdf {
            pbes2::Kdf::Pbkdf2(kdf) => drop(bounded_iterations(kdf.iteration_count)?),
            pbes2::Kdf::Scrypt(kdf) => {
                let lanes = u64::from(kdf.block_size) * u64::from(kdf.parallelization);
                if kdf.cost_parameter.saturating_mul(lanes) > MOST_SCRYPT_BLOCKS {
                    return Err(KeyError::TooMuchWork);
                }
            }
            _ => {}
        }
        parameters.decrypt(&password.utf8, ciphertext).map(Bytes::new).map_err(|_| KeyError::WrongPassword)
    }

    /// RFC 8018, 6.1. The first half of the derived bytes is the key, and the second is the IV.
    fn decrypt_pbes1<D: Digest>(&self, cipher: Cipher, password: &Password, ciphertext: &[u8]) -> Result<Bytes> {
        let SaltAndIterations { salt, iterations } = Decode::from_der(self.parameters.der)?;
        let mut derived = Bytes::new([&password.utf8, salt.as_bytes()].concat());
        for _ in 0..bounded_iterations(iterations)? {
            derived = D::digest(&derived).to_vec().into();
        }
        cipher.decrypt(&derived[..8], &derived[8..16], ciphertext)
    }

    /// RFC 7292, appendix C.
    fn decrypt_pkcs12(&self, cipher: Cipher, password: &Password, ciphertext: &[u8]) -> Result<Bytes> {
        let SaltAndIterations { salt, iterations } = Decode::from_der(self.parameters.der)?;
        let rounds = bounded_iterations(iterations)?;
        let derive = |purpose, length| derive_key::<Sha1>(&password.utf16, salt.as_bytes(), purpose, rounds, length);
        let key = Bytes::new(derive(Pkcs12KeyType::EncryptionKey, cipher.key_length())?);
        cipher.decrypt(&key, &derive(Pkcs12KeyType::Iv, 8)?, ciphertext)
    }
}

/// OpenSSL's old encrypted PEM. `dek_info` is the cipher's name and the IV, whose start is also the salt.
pub(super) fn decrypt_pem(dek_info: &str, password: &Secret, ciphertext: &[u8]) -> Result<Bytes> {
    let unknown = || KeyError::UnknownProtection(text::printable(&text::shortened(dek_info, 60)).into());
    let (name, iv) = dek_info.split_once(',').ok_or_else(unknown)?;
    let cipher = match name.trim().to_ascii_uppercase().as_str() {
        "AES-128-CBC" => Cipher::Aes128,
        "AES-192-CBC" => Cipher::Aes192,
        "AES-256-CBC" => Cipher::Aes256,
        "DES-CBC" => Cipher::Des,
        "DES-EDE-CBC" => Cipher::TwoKeyDes,
        "DES-EDE3-CBC" => Cipher::ThreeKeyDes,
        _ => return Err(unknown()),
    };
    let iv = hex::decode(iv.trim()).map_err(|_| unknown())?;
    let salt = iv.get(..8).ok_or_else(unknown)?;

    // The key is two MD5 hashes, of which the second also covers the first.
    let hash = |previous: &[u8]| {
        Md5::new().chain_update(previous).chain_update(password.expose()).chain_update(salt).finalize()
    };
    let mut key = Bytes::new(hash(&[]).to_vec());
    let second = hash(&key);
    key.extend(second);
    require_sequence(cipher.decrypt(&key[..cipher.key_length()], &iv, ciphertext)?)
}

/// Tries `attempt` with each encoding of the password, until one is not found wrong.
pub(super) fn with_password<T>(password: &Secret, attempt: impl Fn(&Password) -> Result<T>) -> Result<T> {
    for encoding in Password::encodings(password) {
        match attempt(&encoding) {
            Err(KeyError::WrongPassword) => {}
            outcome => return outcome,
        }
    }
    Err(KeyError::WrongPassword)
}
