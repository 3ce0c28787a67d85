//! Serial numbers of certificates.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::base::{secret, time::written_as_text};

/// A serial number in hexadecimal.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(into = "String", try_from = "String")]
#[schema(value_type = String, pattern = "^[0-9a-fA-F]{1,64}$")]
pub struct Serial(Vec<u8>);

#[derive(Debug, thiserror::Error)]
#[error("a serial number has 1 to 64 hexadecimal digits")]
pub struct NotASerial;

impl Serial {
    /// Sixteen bytes, positive, with 126 random bits.
    pub fn random() -> Self {
        let mut bytes = secret::random::<16>();
        bytes[0] = bytes[0] & 0x3f | 0x40;
        Self(bytes.into())
    }

    /// `digits` are big-endian bytes.
    pub fn new(digits: &[u8]) -> Self {
        Self(digits.iter().copied().skip_while(|digit| *digit == 0).collect())
    }

    /// With no leading zeros, so there are none for zero.
    pub fn bytes(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Display for Serial {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() { out.write_str("00") } else { out.write_str(&hex::encode(&self.0)) }
    }
}

impl FromStr for Serial {
    type Err = NotASerial;

    fn from_str(text: &str) -> Result<Self, NotASerial> {
        let digits = text.strip_prefix("0x").unwrap_or(text).replace(':', "");
        if !(1..=64).contains(&digits.len()) {
            return Err(NotASerial);
        }
        let padding = "0".repeat(digits.len() % 2);
        let bytes = hex::decode(padding + &digits).map_err(|_| NotASerial)?;
        Ok(Self::new(&bytes))
    }
}

written_as_text!(Serial);
