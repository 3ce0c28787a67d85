//! A CRL as a sorted table, at 32 bytes an entry.

use num_bigint::BigUint;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::error::UnusableCrl;
use crate::{
    base::{
        digest::Digest,
        time::{CLOCK_SKEW, Time},
    },
    model::{
        revocation::{Reason, Revocation},
        serial::Serial,
    },
    pki::x509::{
        Certificate,
        crl::Crl,
        ocsp::{Answer, Status},
    },
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct CrlSummary {
    /// In decimal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub number: Option<String>,
    pub this_update: Time,
    pub next_update: Time,
    pub entries: usize,
    pub digest: Digest,
}

impl CrlSummary {
    pub(super) fn is_newer_than(&self, old: &Self) -> bool {
        let number = |crl: &Self| crl.number.as_ref().and_then(|number| number.parse::<BigUint>().ok());
        // One that was taken while the clock was fast must not keep out all that follow.
        let is_old_misdated = old.this_update > Time::now() + CLOCK_SKEW;
        match number(self).zip(number(old)) {
            Some((new_number, old_number)) => {
                new_number > old_number && (self.this_update >= old.this_update || is_old_misdated)
            }
            None => self.this_update > old.this_update || is_old_misdated,
        }
    }

    pub(super) fn is_current(&self, now: Time) -> bool {
        self.this_update <= now + CLOCK_SKEW && now < self.next_update
    }
}

pub(super) struct Index {
    pub summary: CrlSummary,
    entries: Vec<IndexEntry>,
}

struct IndexEntry {
    serial: SerialKey,
    reason: Reason,
    at: Time,
}

/// A serial number in a fixed size. RFC 5280 allows 20 bytes, and a longer one is kept as its digest.
type SerialKey = [u8; 23];

fn serial_key(serial: &[u8]) -> SerialKey {
    let mut key = SerialKey::default();
    let [is_digest, digits @ ..] = &mut key;
    match digits.len().checked_sub(serial.len()) {
        Some(padding) => digits[padding..].copy_from_slice(serial),
        None => {
            *is_digest = 1;
            digits.copy_from_slice(&Digest::of(serial).0[..22]);
        }
    }
    key
}

impl Index {
    /// It checks the CRL's signature.
    pub fn build(der: &[u8], issuer: &Certificate) -> Result<Self, UnusableCrl> {
        let crl = Crl::parse(der)?;
        crl.signed.verify(&issuer.key)?;
        let next_update = crl.next_update.ok_or(UnusableCrl::NoNextUpdate)?;
        let mut entries = Vec::new();
        crl.each_entry(|serial, Revocation { at, reason }| {
            entries.push(IndexEntry { serial: serial_key(serial), reason, at });
        })?;
        entries.sort_unstable_by_key(|entry| entry.serial);
        entries.shrink_to_fit();
        let summary = CrlSummary {
            number: crl.number.map(|number| number.to_string()),
            this_update: crl.this_update,
            next_update,
            entries: entries.len(),
            digest: Digest::of(der),
        };
        Ok(Self { summary, entries })
    }

    pub fn answer(&self, serial: &Serial) -> Answer {
        let status = match self.entries.binary_search_by_key(&serial_key(serial.bytes()), |entry| entry.serial) {
            Ok(position) => {
                let IndexEntry { reason, at, .. } = self.entries[position];
                Status::Revoked(Revocation { at, reason })
            }
            Err(_) => Status::Good,
        };
        Answer { status, this_update: self.summary.this_update, next_update: Some(self.summary.next_update) }
    }
}
