//! Certificates as they are found in bundles. One that Kennel cannot use matters only if a chain needs it.

use std::path::Path;

use super::{
    Certificate, Error, PublicKey, Result,
    certificate::LoadError,
    chain::{self, ChainError, End},
    received::{ReceivedCertificate, encodings_in},
};
use crate::{
    base::{files, time::Time},
    model::contract::Name,
};

#[derive(Default)]
pub struct CertificatePool {
    pub usable: Vec<Certificate>,
    pub passed_over: Vec<PassedOver>,
}

pub struct PassedOver {
    pub subject: Name,
    pub why: Error,
}

impl CertificatePool {
    pub fn load(path: &Path) -> Result<Self, LoadError> {
        let mut pool = Self::default();
        pool.add_file(&files::read(path)?, path)?;
        Ok(pool)
    }

    /// `path` is where the bytes were read, for the message.
    pub fn add_file(&mut self, bytes: &[u8], path: &Path) -> Result<(), LoadError> {
        let adding = encodings_in(bytes).and_then(|encodings| encodings.iter().try_for_each(|der| self.add(der)));
        adding.map_err(|cause| LoadError::NotACertificate { path: path.into(), cause })
    }

    /// It fails only if the bytes are no certificate at all.
    pub fn add(&mut self, der: &[u8]) -> Result<()> {
        let received = ReceivedCertificate::from_ber(der)?;
        match Certificate::from_der(der) {
            Ok(certificate) if self.usable.contains(&certificate) => {}
            Ok(certificate) => self.usable.push(certificate),
            Err(why) => self.passed_over.push(PassedOver { subject: received.subject, why }),
        }
        Ok(())
    }

    pub fn extend(&mut self, other: Self) {
        for certificate in other.usable {
            if !self.usable.contains(&certificate) {
                self.usable.push(certificate);
            }
        }
        self.passed_over.extend(other.passed_over);
    }

    /// The certificates for a key, with the one that is best to issue under first.
    pub fn with_key(&self, key: &PublicKey, now: Time) -> Vec<&Certificate> {
        let mut found: Vec<_> = self.usable.iter().filter(|certificate| certificate.key == *key).collect();
        found.sort_by_key(|certificate| std::cmp::Reverse((certificate.check_ca(now).is_ok(), certificate.not_after)));
        found
    }

    /// The certificates with name constraints that are on another path above `chain`, as a cross-certificate is.
    pub fn constrained_alternatives<'a>(&'a self, chain: &'a [Certificate]) -> Vec<&'a Certificate> {
        let mut above: Vec<_> = chain.iter().collect();
        let mut next = 0;
        while let Some(&certificate) = above.get(next) {
            for other in &self.usable {
                let is_related = other.key == certificate.key || other.subject_der == certificate.issuer_der;
                if is_related && !above.contains(&other) {
                    above.push(other);
                }
            }
            next += 1;
        }
        above.into_iter().skip(chain.len()).filter(|other| !matches!(other.name_constraints(), Ok(None))).collect()
    }

    /// Like [`chain::issuers`], but it tells an issuer that is absent from one that was passed over.
    pub fn issuers_of(&self, leaf: &Certificate, end: End, now: Time) -> Result<Vec<Certificate>, ChainError> {
        let found = chain::issuers(leaf, &self.usable, end, now);
        let (issuer, subject) = match &found {
            Err(ChainError::MissingIssuer { issuer, subject }) => (issuer, subject),
            Ok(issuers) => match issuers.last().unwrap_or(leaf) {
                last if last.is_self_issued() => return found,
                last => (&last.issuer, &last.subject),
            },
            Err(_) => return found,
        };
        match self.passed_over.iter().find(|certificate| certificate.subject.folded() == issuer.folded()) {
            Some(PassedOver { why, .. }) => Err(ChainError::UnreadableIssuer {
                issuer: issuer.clone(),
                subject: subject.clone(),
                why: Box::new(why.clone()),
            }),
            None => found,
        }
    }
}
