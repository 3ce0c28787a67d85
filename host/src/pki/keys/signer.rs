//! A key with its certificate.

use std::sync::Arc;

use super::{
    PrivateKey, SigningError,
    error::{KeyError, Result},
};
use crate::{
    base::time::Time,
    pki::x509::{
        Certificate,
        ocsp::{self, Answer, Failure, Reply, Request},
    },
};

/// A key with its certificate, and that certificate's issuers.
pub struct Signer {
    pub key: Arc<PrivateKey>,
    /// Its own first. Never empty.
    chain: Vec<Certificate>,
}

impl Signer {
    pub fn new(key: impl Into<Arc<PrivateKey>>, chain: Vec<Certificate>) -> Result<Self> {
        let key = key.into();
        key.require_match(chain.first().ok_or(KeyError::NoCertificate)?)?;
        Ok(Self { key, chain })
    }

    pub fn certificate(&self) -> &Certificate {
        &self.chain[0]
    }

    pub fn chain(&self) -> &[Certificate] {
        &self.chain
    }

    pub fn chain_pem(&self) -> String {
        self.chain.iter().map(Certificate::pem).collect()
    }

    /// The signed OCSP response, with one answer to each question.
    pub fn answer_ocsp(&self, request: &Request, now: Time, answers: &[Answer]) -> Result<Reply, Failure> {
        match self.sign_ocsp(request, now, answers) {
            Ok(der) => Ok(Reply::signed(der, answers)),
            // That was logged when the token refused, and anyone can send these requests.
            Err(cause) if cause.is_pin_rejected() => Err(Failure::TryLater),
            Err(cause) => {
                tracing::error!("cannot sign an OCSP response: {cause}");
                Err(Failure::InternalError)
            }
        }
    }

    fn sign_ocsp(&self, request: &Request, now: Time, answers: &[Answer]) -> Result<Vec<u8>, SigningError> {
        let data = request.answer(self.certificate(), now, answers)?;
        let signature = self.key.signature(&data)?;
        Ok(ocsp::response(&data, &signature, self.certificate())?)
    }
}
