//! Password hashes in the embedded directory, in the schemes that LDAP servers export.

use std::num::NonZeroU32;

use argon2::{Argon2, PasswordHasher, PasswordVerifier, password_hash::phc::PasswordHash};
use aws_lc_rs::{digest, pbkdf2};

use crate::base::{
    base64,
    secret::{Secret, same},
};

pub const SCHEMES: [&str; 6] = ["ARGON2", "SSHA", "SSHA256", "SSHA512", "PBKDF2-SHA256", "PBKDF2-SHA512"];

/// Argon2id, as OpenLDAP writes it.
pub fn hash(password: &Secret) -> anyhow::Result<String> {
    let hash = Argon2::default().hash_password(password.expose().as_bytes());
    Ok(format!("{{ARGON2}}{}", hash.map_err(|error| anyhow::anyhow!("{error}"))?))
}

/// The scheme, if it is known, and what follows it.
pub fn split(stored: &[u8]) -> Option<(&'static str, &str)> {
    let (scheme, rest) = str::from_utf8(stored).ok()?.strip_prefix('{')?.split_once('}')?;
    Some((SCHEMES.into_iter().find(|known| known.eq_ignore_ascii_case(scheme))?, rest))
}

pub fn matches(stored: &[u8], password: &Secret) -> bool {
    let Some((scheme, stored)) = split(stored) else { return false };
    let password = password.expose().as_bytes();
    let salted = |algorithm: &'static digest::Algorithm| {
        let decoded = base64::decode(stored).ok()?;
        let (hash, salt) = decoded.split_at_checked(algorithm.output_len())?;
        Some(same(digest::digest(algorithm, &[password, salt].concat()).as_ref(), hash))
    };
    let stretched = |algorithm| {
        let [rounds, salt, hash] = stored.split('$').collect::<Vec<_>>()[..] else { return None };
        let (salt, hash) =
            (base64::decode(&salt.replace('.', "+")).ok()?, base64::decode(&hash.replace('.', "+")).ok()?);
        let rounds: NonZeroU32 = rounds.parse().ok()?;
        Some(hash.len() >= 16 && pbkdf2::verify(algorithm, rounds, &salt, password, &hash).is_ok())
    };
    let verdict = match scheme {
        "ARGON2" => {
            PasswordHash::new(stored).ok().map(|hash| Argon2::default().verify_password(password, &hash).is_ok())
        }
        "SSHA" => salted(&digest::SHA1_FOR_LEGACY_USE_ONLY),
        "SSHA256" => salted(&digest::SHA256),
        "SSHA512" => salted(&digest::SHA512),
        "PBKDF2-SHA256" => stretched(pbkdf2::PBKDF2_HMAC_SHA256),
        _ => stretched(pbkdf2::PBKDF2_HMAC_SHA512),
    };
    verdict.unwrap_or(false)
}
