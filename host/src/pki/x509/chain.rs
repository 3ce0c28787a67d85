//! Finding the way from a certificate to its root, among certificates in any order.

use super::{Certificate, Error, certificate::Unusable, signature::SignatureError};
use crate::{base::time::Time, model::contract::Name};

const LONGEST: usize = 10;
/// CAs that certify each other give more paths than could ever be tried.
const MOST_SIGNATURE_CHECKS: usize = 1000;

#[derive(Debug, thiserror::Error)]
pub enum ChainError {
    #[error("the chain lacks the certificate of {issuer} that signed {subject}")]
    MissingIssuer { issuer: Name, subject: Name },
    #[error("{issuer} has signed {subject} in a way that verifiers refuse: {why}")]
    WeakSignature { issuer: Name, subject: Name, why: SignatureError },
    #[error("the signature of {issuer} on {subject} cannot be checked: {why}")]
    UnknownSignature { issuer: Name, subject: Name, why: SignatureError },
    #[error("the certificate of {issuer}, which signed {subject}, cannot be used: {why}")]
    UnreadableIssuer { issuer: Name, subject: Name, why: Box<Error> },
    #[error("its issuer {issuer} {why}")]
    UnfitIssuer { issuer: Name, why: Unusable },
    #[error("its issuer {issuer} has a path length that allows fewer CAs below it than the {below} in this chain")]
    PathTooLong { issuer: Name, below: usize },
}

/// Where a chain may end.
#[derive(Clone, Copy, PartialEq)]
pub enum End {
    AtRoot,
    /// At a root, or else at the last issuer that was given.
    AtLastGiven,
}

/// The issuers of `leaf` among `candidates`, nearest first. Each must be a CA that may have so many CAs below it, and
/// each but the root must be valid now.
pub fn issuers(
    leaf: &Certificate,
    candidates: &[Certificate],
    end: End,
    now: Time,
) -> Result<Vec<Certificate>, ChainError> {
    let mut search = Search { candidates: candidates.iter().collect(), path: vec![leaf], end, now, checks: 0 };
    // The first path that works is taken, so the best candidates go first.
    search.candidates.sort_by_cached_key(|candidate| {
        std::cmp::Reverse((candidate.check_validity(now).is_ok(), candidate.is_self_issued(), candidate.not_after))
    });
    search.extend(leaf)?;
    Ok(search.path.into_iter().skip(1).cloned().collect())
}

struct Search<'a> {
    candidates: Vec<&'a Certificate>,
    /// It starts with the leaf.
    path: Vec<&'a Certificate>,
    end: End,
    now: Time,
    checks: usize,
}

impl<'a> Search<'a> {
    /// Completes the path that ends in `last`. On failure the path is as it was, and the error is the first that
    /// says more than that an issuer is missing.
    fn extend(&mut self, last: &'a Certificate) -> Result<(), ChainError> {
        if last.is_root() {
            return Ok(());
        }
        let mut failure = None;
        for candidate in self.named_as_issuer_of(last) {
            match self.extend_with(last, candidate) {
                Ok(()) => return Ok(()),
                Err(error) if matches!(failure, None | Some(ChainError::MissingIssuer { .. })) => failure = Some(error),
                Err(_) => {}
            }
        }
        let may_end_here = self.end == End::AtLastGiven || (last.is_self_issued() && self.path.len() > 1);
        match failure {
            None | Some(ChainError::MissingIssuer { .. }) if may_end_here => Ok(()),
            Some(error) => Err(error),
            None => Err(missing_issuer_of(last)),
        }
    }

    fn named_as_issuer_of(&self, certificate: &Certificate) -> Vec<&'a Certificate> {
        let issuer = certificate.issuer.folded();
        let is_in_path = |candidate: &Certificate| {
            self.path.iter().any(|known| known.key == candidate.key && known.subject_der == candidate.subject_der)
        };
        let named = self.candidates.iter().copied().filter(|candidate| candidate.subject.folded() == issuer);
        named.filter(|candidate| !is_in_path(candidate)).collect()
    }

    fn extend_with(&mut self, last: &Certificate, issuer: &'a Certificate) -> Result<(), ChainError> {
        self.checks += 1;
        if self.path.len() > LONGEST || self.checks > MOST_SIGNATURE_CHECKS {
            return Err(missing_issuer_of(last));
        }
        match last.check_signature(&issuer.key) {
            Ok(()) => {}
            Err(Error::Signature(why @ (SignatureError::WeakHash(_) | SignatureError::WeakPssHash))) => {
                return Err(ChainError::WeakSignature {
                    issuer: issuer.subject.clone(),
                    subject: last.subject.clone(),
                    why,
                });
            }
            // Such a chain only puts limits on what is issued, and this issuer's limits must not be lost.
            Err(Error::Signature(SignatureError::Unsupported { .. })) if self.end == End::AtLastGiven => {}
            Err(Error::Signature(why @ SignatureError::Unsupported { .. })) => {
                return Err(ChainError::UnknownSignature {
                    issuer: issuer.subject.clone(),
                    subject: last.subject.clone(),
                    why,
                });
            }
            Err(_) => return Err(missing_issuer_of(last)),
        }
        self.check_issuer(issuer)?;

        self.path.push(issuer);
        let completed = self.extend(issuer);
        if completed.is_err() {
            self.path.pop();
        }
        completed
    }

    fn check_issuer(&self, issuer: &Certificate) -> Result<(), ChainError> {
        // RFC 5280, 6.1.1: of a trust anchor, only the name and the key count.
        let fitness = if issuer.is_root() { issuer.check_ca_extensions() } else { issuer.check_ca(self.now) };
        fitness.map_err(|why| ChainError::UnfitIssuer { issuer: issuer.subject.clone(), why })?;

        let below = self.path.iter().filter(|certificate| certificate.is_ca()).count();
        if issuer.basic_constraints().path_length.is_some_and(|allowed| below > allowed.into()) {
            return Err(ChainError::PathTooLong { issuer: issuer.subject.clone(), below });
        }
        Ok(())
    }
}

fn missing_issuer_of(certificate: &Certificate) -> ChainError {
    ChainError::MissingIssuer { issuer: certificate.issuer.clone(), subject: certificate.subject.clone() }
}
