//! Finding the way from a certificate to its root.

use super::{Certificate, Result, malformed};
use crate::{base::time::Time, model::contract::KeyUsage};

const LONGEST: usize = 10;

/// The issuers of `leaf` among `candidates`, nearest first and ending in a root. Each must be a
/// CA that is valid now and may have so many CAs below it.
pub fn issuers(leaf: &Certificate, candidates: &[Certificate], now: Time) -> Result<Vec<Certificate>> {
    let mut path: Vec<Certificate> = Vec::new();
    loop {
        let last = path.last().unwrap_or(leaf);
        // A root is trusted because it was given, so its own signature, often SHA-1, is not checked.
        if last.issuer_der == last.subject_der && (!path.is_empty() || last.is_issued_by(last)) {
            return Ok(path);
        }
        let signers = candidates.iter().filter(|candidate| !path.contains(candidate) && last.is_issued_by(candidate));
        let best =
            signers.max_by_key(|signer| (signer.check_validity(now).is_ok(), signer.issuer_der == signer.subject_der));
        let Some(issuer) = best.filter(|_| path.len() < LONGEST) else {
            return malformed!("the chain lacks the certificate of {} that signed {}", last.issuer, last.subject);
        };
        let below = path.len() + usize::from(leaf.basic_constraints().ca);
        if let Err(why) = check_ca(issuer, now) {
            return malformed!("its issuer {} {why}", issuer.subject);
        }
        if issuer.basic_constraints().path_length.is_some_and(|allowed| below > allowed.into()) {
            return malformed!("its issuer {} may not have {below} CAs below it", issuer.subject);
        }
        path.push(issuer.clone());
    }
}

/// The error is a phrase that follows the certificate's name.
pub fn check_ca(certificate: &Certificate, now: Time) -> Result<()> {
    certificate.check_readable()?;
    if !certificate.basic_constraints().ca {
        return malformed!("is not a CA: it lacks basicConstraints CA:TRUE");
    }
    if !certificate.allows_usage(KeyUsage::KeyCertSign) {
        return malformed!("may not sign certificates: its keyUsage lacks keyCertSign");
    }
    certificate.check_validity(now)
}
