//! Password hashes in the embedded directory, in the schemes that LDAP servers export.

use std::num::NonZeroU32;

use argon2::{Argon2, PasswordHasher, PasswordVerifier, password_hash::phc::PasswordHash};
use aws_lc_rs::{digest, pbkdf2};

use crate::base::{
    base64,
    secret::{Secret, same},
};

/// A shorter hash would match too many passwords.
const SHORTEST_PBKDF2_HASH: usize = 16;

#[derive(Clone, Copy, PartialEq)]
enum Scheme {
    Argon2,
    SaltedSha1,
    SaltedSha256,
    SaltedSha384,
    SaltedSha512,
    Pbkdf2Sha1,
    Pbkdf2Sha256,
    Pbkdf2Sha512,
    /// The first form that 389 Directory Server had.
    PackedPbkdf2Sha256,
}

const SCHEMES: [(&str, Scheme); 10] = [
    ("ARGON2", Scheme::Argon2),
    ("SSHA", Scheme::SaltedSha1),
    ("SSHA256", Scheme::SaltedSha256),
    ("SSHA384", Scheme::SaltedSha384),
    ("SSHA512", Scheme::SaltedSha512),
    ("PBKDF2", Scheme::Pbkdf2Sha1),
    ("PBKDF2-SHA1", Scheme::Pbkdf2Sha1),
    ("PBKDF2_SHA256", Scheme::PackedPbkdf2Sha256),
    ("PBKDF2-SHA256", Scheme::Pbkdf2Sha256),
    ("PBKDF2-SHA512", Scheme::Pbkdf2Sha512),
];

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct HashError(argon2::password_hash::Error);

/// A value of `userPassword`, which is `{SCHEME}` and then the hash in that scheme's encoding.
struct StoredHash<'a> {
    scheme: Scheme,
    encoded: &'a str,
}

impl<'a> StoredHash<'a> {
    /// `None` unless the scheme is a known one.
    fn parse(stored: &'a [u8]) -> Option<Self> {
        let stored = str::from_utf8(stored).ok()?;
        let (name, encoded) = stored.strip_prefix('{')?.split_once('}')?;
        let (_, scheme) = SCHEMES.into_iter().find(|(known, _)| known.eq_ignore_ascii_case(name))?;
        Some(Self { scheme, encoded })
    }

    fn matches(&self, password: &Secret) -> bool {
        let password = password.expose().as_bytes();
        match self.scheme {
            Scheme::Argon2 => matches_argon2(self.encoded, password),
            Scheme::SaltedSha1 => matches_salted(&digest::SHA1_FOR_LEGACY_USE_ONLY, self.encoded, password),
            Scheme::SaltedSha256 => matches_salted(&digest::SHA256, self.encoded, password),
            Scheme::SaltedSha384 => matches_salted(&digest::SHA384, self.encoded, password),
            Scheme::PackedPbkdf2Sha256 => matches_packed_pbkdf2(self.encoded, password),
            Scheme::Pbkdf2Sha1 => matches_pbkdf2(pbkdf2::PBKDF2_HMAC_SHA1, self.encoded, password),
            Scheme::SaltedSha512 => matches_salted(&digest::SHA512, self.encoded, password),
            Scheme::Pbkdf2Sha256 => matches_pbkdf2(pbkdf2::PBKDF2_HMAC_SHA256, self.encoded, password),
            Scheme::Pbkdf2Sha512 => matches_pbkdf2(pbkdf2::PBKDF2_HMAC_SHA512, self.encoded, password),
        }
    }
}

/// Argon2id, as OpenLDAP writes it.
pub fn hash(password: &Secret) -> Result<String, HashError> {
    let hash = Argon2::default().hash_password(password.expose().as_bytes()).map_err(HashError)?;
    Ok(format!("{{ARGON2}}{hash}"))
}

pub(super) fn scheme_names() -> [&'static str; SCHEMES.len()] {
    SCHEMES.map(|(name, _)| name)
}

pub fn has_known_scheme(stored: &[u8]) -> bool {
    StoredHash::parse(stored).is_some()
}

/// A refusal takes as long as Argon2 even if no hash is of that scheme, so the time does not tell which users exist.
pub(super) fn matches_any(stored: &[Vec<u8>], password: &Secret) -> bool {
    let mut has_run_argon2 = false;
    for stored in stored.iter().filter_map(|stored| StoredHash::parse(stored)) {
        if stored.matches(password) {
            return true;
        }
        has_run_argon2 |= stored.scheme == Scheme::Argon2;
    }

    if !has_run_argon2 {
        hash(password).ok();
    }
    false
}

fn matches_argon2(encoded: &str, password: &[u8]) -> bool {
    let Ok(hash) = PasswordHash::new(encoded) else { return false };
    Argon2::default().verify_password(password, &hash).is_ok()
}

/// The encoding is the base64 of the hash followed by the salt.
fn matches_salted(algorithm: &'static digest::Algorithm, encoded: &str, password: &[u8]) -> bool {
    let Ok(decoded) = base64::decode(encoded) else { return false };
    let Some((hash, salt)) = decoded.split_at_checked(algorithm.output_len()) else { return false };

    let computed = digest::digest(algorithm, &[password, salt].concat());
    same(computed.as_ref(), hash)
}

/// The encoding is `ROUNDS$SALT$HASH`, in a base64 that may have `.` for `+`.
fn matches_pbkdf2(algorithm: pbkdf2::Algorithm, encoded: &str, password: &[u8]) -> bool {
    let fields: Vec<_> = encoded.split('$').collect();
    let [rounds, salt, hash] = fields[..] else { return false };
    let Ok(salt) = base64::decode(&salt.replace('.', "+")) else { return false };
    let Ok(hash) = base64::decode(&hash.replace('.', "+")) else { return false };
    let Ok(rounds) = rounds.parse::<NonZeroU32>() else { return false };

    hash.len() >= SHORTEST_PBKDF2_HASH && pbkdf2::verify(algorithm, rounds, &salt, password, &hash).is_ok()
}

/// The encoding is the base64 of four bytes of rounds, 64 of salt and 256 of hash.
fn matches_packed_pbkdf2(encoded: &str, password: &[u8]) -> bool {
    let Ok(decoded) = base64::decode(encoded) else { return false };
    let Some((rounds, rest)) = decoded.split_first_chunk::<4>() else { return false };
    let Some(rounds) = NonZeroU32::new(u32::from_be_bytes(*rounds)) else { return false };
    let Some((salt, hash)) = rest.split_at_checked(64) else { return false };

    hash.len() == 256 && pbkdf2::verify(pbkdf2::PBKDF2_HMAC_SHA256, rounds, salt, password, hash).is_ok()
}
