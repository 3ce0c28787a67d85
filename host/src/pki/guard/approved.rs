//! The one value that a key signs as a certificate.

use std::ops::RangeInclusive;

use crate::{
    base::{
        digest::Digest,
        time::{Period, Time},
    },
    model::{contract::Name, issuer::GenerationId, oid::Oid, serial::Serial},
    pki::x509::{
        EncodedExtension, PublicKey, ToBeSigned, description::Description, left_out::LeftOut, tbs_certificate,
    },
};

/// The body of a certificate that has passed every check. It cannot be cloned, so it is signed once. Only the key
/// of the issuer that it was checked against signs it.
pub struct Approved {
    pub(super) body: Vec<u8>,
    pub(super) issuer_name: Name,
    pub(super) issuer_key: PublicKey,
    pub(super) generation: GenerationId,
    pub(super) serial: Serial,
    pub(super) subject: Name,
    pub(super) validity: RangeInclusive<Time>,
    /// Before it was cut to fit the issuer's.
    pub(super) proposed_length: Period,
    pub(super) key: PublicKey,
    pub(super) extensions: Vec<EncodedExtension>,
    pub(super) left_out: Vec<LeftOut>,
}

impl ToBeSigned for Approved {
    fn bytes(&self) -> &[u8] {
        &self.body
    }

    fn signing_key(&self) -> &PublicKey {
        &self.issuer_key
    }
}

impl Approved {
    pub fn serial(&self) -> &Serial {
        &self.serial
    }

    /// Which of the instance's keys is to sign it.
    pub fn generation(&self) -> &GenerationId {
        &self.generation
    }

    pub fn subject(&self) -> &Name {
        &self.subject
    }

    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    pub fn not_after(&self) -> Time {
        *self.validity.end()
    }

    pub fn proposed_length(&self) -> Period {
        self.proposed_length
    }

    pub fn extensions(&self) -> &[EncodedExtension] {
        &self.extensions
    }

    pub fn extension(&self, oid: &Oid) -> Option<&EncodedExtension> {
        self.extensions.iter().find(|extension| extension.oid == *oid)
    }

    /// What the request asked for, and the certificate does not have.
    pub fn left_out(&self) -> &[LeftOut] {
        &self.left_out
    }

    pub fn describe(&self) -> Description {
        Description::new(&self.subject, &self.issuer_name, self.validity.clone(), &self.key, &self.extensions)
    }

    /// Equal for two drafts that differ only in their serial numbers, their dates and the order of their extensions.
    pub fn content_digest(&self) -> Digest {
        let mut extensions = Vec::new();
        for EncodedExtension { oid, critical, der } in &self.extensions {
            extensions.push([oid.to_string().as_bytes(), &[0, u8::from(*critical)], der].concat());
        }
        extensions.sort();
        Digest::of_parts([self.subject.to_string().into_bytes(), self.key.to_der()].into_iter().chain(extensions))
    }

    /// Equal for two drafts that differ only in their serial numbers.
    pub fn fingerprint(&self) -> Digest {
        Digest::of(tbs_certificate::after_serial_number(&self.body).unwrap_or(&self.body))
    }
}
