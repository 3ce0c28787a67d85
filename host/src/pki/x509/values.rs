//! Times, numbers and text, between Kennel's types and those of the libraries.

use std::time::Duration;

use der::{
    DateTime,
    asn1::{BitStringRef, GeneralizedTime, Ia5String, UintRef},
};
use x509_cert::serial_number::SerialNumber;

use super::{Error, Result};
use crate::{base::time::Time, model::serial::Serial};

fn date_time(time: Time) -> der::Result<DateTime> {
    DateTime::from_unix_duration(Duration::from_secs(time.unsigned()))
}

/// RFC 5280, 4.1.2.5: UTCTime through 2049, GeneralizedTime after.
pub fn time(time: Time) -> der::Result<x509_cert::time::Time> {
    date_time(time).map(Into::into)
}

pub fn generalized_time(time: Time) -> der::Result<GeneralizedTime> {
    date_time(time).map(GeneralizedTime::from_date_time)
}

impl From<x509_cert::time::Time> for Time {
    fn from(time: x509_cert::time::Time) -> Self {
        Self(time.to_unix_duration().as_secs() as i64)
    }
}

/// `digits` are big-endian bytes. None at all stand for zero.
pub fn unsigned(digits: &[u8]) -> der::Result<UintRef<'_>> {
    UintRef::new(if digits.is_empty() { &[0] } else { digits })
}

pub fn serial_number(serial: &Serial) -> der::Result<SerialNumber> {
    SerialNumber::new(unsigned(serial.bytes())?.as_bytes())
}

pub fn whole_bytes<'a>(bits: BitStringRef<'a>) -> Result<&'a [u8]> {
    bits.as_bytes().ok_or(Error::SpareBits)
}

pub fn ia5_string(text: &str) -> Result<Ia5String> {
    Ia5String::new(text).map_err(|_| Error::NotAscii(text.into()))
}
