//! Finding the way from a certificate to its root.

use super::{Certificate, certificate::Unusable};
use crate::{base::time::Time, model::contract::Name};

const LONGEST: usize = 10;

#[derive(Debug, thiserror::Error)]
pub enum ChainError {
    #[error("the chain lacks the certificate of {issuer} that signed {subject}")]
    MissingIssuer { issuer: Name, subject: Name },
    #[error("its issuer {issuer} {why}")]
    UnfitIssuer { issuer: Name, why: Unusable },
    #[error("its issuer {issuer} may not have {below} CAs below it")]
    PathTooLong { issuer: Name, below: usize },
}

/// The issuers of `leaf` among `candidates`, nearest first and ending in a root. Each must be a
/// CA that is valid now and may have so many CAs below it.
pub fn issuers(leaf: &Certificate, candidates: &[Certificate], now: Time) -> Result<Vec<Certificate>, ChainError> {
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
        let issuer = match best {
            Some(issuer) if path.len() < LONGEST => issuer,
            _ => return Err(ChainError::MissingIssuer { issuer: last.issuer.clone(), subject: last.subject.clone() }),
        };
        let below = path.len() + usize::from(leaf.basic_constraints().ca);
        if let Err(why) = issuer.check_ca(now) {
            return Err(ChainError::UnfitIssuer { issuer: issuer.subject.clone(), why });
        }
        if issuer.basic_constraints().path_length.is_some_and(|allowed| below > allowed.into()) {
            return Err(ChainError::PathTooLong { issuer: issuer.subject.clone(), below });
        }
        path.push(issuer.clone());
    }
}
