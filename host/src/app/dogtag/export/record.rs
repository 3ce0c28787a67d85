//! One of Dogtag's certificate records.

use num_bigint::BigUint;

use super::clock::{LocalTime, Sighting};
use crate::{
    adapters::directory::{Entry, ldif_stream::ExportedEntry},
    base::{limits, text, time::Time},
    model::serial::Serial,
    pki::x509::{self, received::ReceivedCertificate},
};

const UNREVOKED_STATUSES: [&str; 3] = ["VALID", "INVALID", "EXPIRED"];
/// RFC 5280 allows 20 bytes, which is 49 digits.
const LONGEST_NUMBER: usize = 77;

/// The certificate is trusted over the copies of its fields that stand beside it.
pub struct CertificateRecord {
    pub certificate: ReceivedCertificate,
    pub not_before: Time,
    pub not_after: Time,
    pub profile: Option<String>,
    pub clock: Option<Sighting>,
}

pub struct RecordedRevocation {
    pub at: Option<LocalTime>,
    /// Its reason, as RFC 5280 numbers them.
    pub code: Option<u64>,
    pub has_invalidity_date: bool,
    pub is_marked_unrevoked: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum BadRecord {
    #[error("{0}")]
    Damaged(String),
    #[error("it has no userCertificate")]
    NoCertificate,
    #[error("its certificate is larger than the limit of {}", limits::CERTIFICATE)]
    TooLarge,
    #[error("its certificate cannot be read: {0}")]
    BadCertificate(#[from] x509::Error),
    #[error("it has no certStatus, so it may be revoked")]
    NoStatus,
    #[error("its certStatus, {0}, is not one of Dogtag's")]
    UnknownStatus(String),
}

pub fn is_certificate_record(entry: &Entry) -> bool {
    entry.has_class("certificateRecord")
}

impl CertificateRecord {
    pub fn read(exported: &ExportedEntry) -> Result<Self, BadRecord> {
        let ExportedEntry { entry, damage, .. } = exported;
        if let Some(damage) = damage {
            return Err(BadRecord::Damaged(damage.to_string()));
        }
        let der = entry.values("userCertificate").first().ok_or(BadRecord::NoCertificate)?;
        if der.len() > limits::CERTIFICATE.0 {
            return Err(BadRecord::TooLarge);
        }
        let certificate = ReceivedCertificate::from_der(der)?;
        if recorded_revocation(entry).is_none() {
            let status = entry.text("certStatus").ok_or(BadRecord::NoStatus)?;
            if !UNREVOKED_STATUSES.iter().any(|known| known.eq_ignore_ascii_case(status)) {
                return Err(BadRecord::UnknownStatus(text::shortened(status, 40)));
            }
        }

        let not_before = certificate.not_before.clone()?;
        let profile = entry.texts("metaInfo").find_map(|pair| value_of("profileId", pair, ':'));
        Ok(Self {
            not_before,
            not_after: certificate.not_after.clone()?,
            profile: profile.filter(|name| text::is_plain_name(name)).map(String::from),
            clock: entry.text("notBefore").and_then(LocalTime::parse).and_then(|local| local.seen_at(not_before)),
            certificate,
        })
    }
}

/// Either attribute is enough, since a release removes both.
pub fn recorded_revocation(entry: &Entry) -> Option<RecordedRevocation> {
    let info = entry.text("revInfo");
    let is_revoked = |status: &str| status.trim().to_ascii_uppercase().starts_with("REVOKED");
    let is_marked_unrevoked = !entry.texts("certStatus").any(is_revoked);
    if info.is_none() && is_marked_unrevoked {
        return None;
    }
    let parts = || info.unwrap_or_default().split(';');
    let code = parts().find_map(|part| value_of("CRLReasonExtension", part, '='));
    Some(RecordedRevocation {
        at: parts().find_map(LocalTime::parse).or_else(|| LocalTime::parse(entry.text("revokedOn")?)),
        code: code.map(|code| code.parse().unwrap_or(u64::MAX)),
        has_invalidity_date: parts().any(|part| value_of("InvalidityDateExtension", part, '=').is_some()),
        is_marked_unrevoked,
    })
}

fn value_of<'a>(key: &str, pair: &'a str, separator: char) -> Option<&'a str> {
    let (own_key, value) = pair.split_once(separator)?;
    own_key.trim().eq_ignore_ascii_case(key).then_some(value.trim())
}

pub fn decimal_serial(digits: &str) -> Option<Serial> {
    let number: BigUint = Some(digits.trim()).filter(|digits| digits.len() <= LONGEST_NUMBER)?.parse().ok()?;
    Some(Serial::new(&number.to_bytes_be()))
}

/// Two digits give the length of the decimal number that follows. Dogtag does not check them.
pub fn prefixed_number(text: &str) -> Option<i64> {
    text.trim().get(2..)?.parse().ok()
}

#[test]
fn a_revocation_is_read_with_its_parts_in_any_order() {
    let read = |info: &str| recorded_revocation(&Entry::new("cn=1").with("revInfo", [info])).unwrap();
    let revocation = read("20260131235959Z;InvalidityDateExtension=20260101000000Z;CRLReasonExtension=1");
    assert_eq!(revocation.at, LocalTime::parse("20260131235959Z"));
    assert_eq!(revocation.code, Some(1));
    assert_eq!(read("20260131235959Z").code, None);
    assert_eq!(["010", "0210", "02-1", "9"].map(prefixed_number), [Some(0), Some(10), Some(-1), None]);
}
