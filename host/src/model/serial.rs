//! Serial numbers of certificates.

use std::{fmt, ops::RangeInclusive, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::base::{secret, time::written_as_text};

/// A serial number in hexadecimal.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(into = "String", try_from = "String")]
#[schema(value_type = String, pattern = "^[0-9a-fA-F]{1,64}$")]
pub struct Serial(Vec<u8>);

#[derive(Debug, thiserror::Error)]
pub enum NotASerial {
    #[error("a serial number has 1 to 64 hexadecimal digits")]
    Length,
    #[error("a serial number has 1 to 64 hexadecimal digits, and {0:?} is not one")]
    Character(char),
}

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
        if let Some(character) = digits.chars().find(|digit| !digit.is_ascii_hexdigit()) {
            return Err(NotASerial::Character(character));
        }
        if !(1..=64).contains(&digits.len()) {
            return Err(NotASerial::Length);
        }
        let padding = "0".repeat(digits.len() % 2);
        let bytes = hex::decode(padding + &digits).map_err(|_| NotASerial::Length)?;
        Ok(Self::new(&bytes))
    }
}

written_as_text!(Serial);

/// How many decimal digits a serial number of sixteen bytes has. In hexadecimal it has 32, so the two cannot be confused.
const DECIMAL_LENGTHS: RangeInclusive<usize> = 37..=39;

/// A serial number as a tool prints it.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct PastedSerial(pub Serial);

impl Serial {
    /// Reads hexadecimal in any grouping, or the decimal form of one of Kennel's own serial numbers.
    pub fn from_pasted(pasted: &str) -> Result<Self, NotASerial> {
        // Windows puts an invisible mark before what is copied from a certificate's dialog.
        let text = pasted.trim().replace(['\u{200e}', '\u{200f}', '\u{feff}'], "").to_ascii_lowercase();
        let mut number = text.as_str();
        for label in ["serial number (hex)", "serial number", "serial"] {
            number = number.strip_prefix(label).map_or(number, |rest| rest.trim_start_matches([':', '=']).trim());
        }
        // OpenSSL and NSS print a short one as `4660 (0x1234)`.
        if let Some((_, in_brackets)) = number.strip_suffix(')').and_then(|rest| rest.split_once('(')) {
            number = in_brackets;
        }

        if DECIMAL_LENGTHS.contains(&number.len())
            && let Ok(value) = number.parse::<u128>()
        {
            return Ok(Self::new(&value.to_be_bytes()));
        }
        number.replace(|separator: char| separator.is_whitespace() || separator == '-', "").parse()
    }
}

impl TryFrom<String> for PastedSerial {
    type Error = NotASerial;

    fn try_from(text: String) -> Result<Self, NotASerial> {
        Serial::from_pasted(&text).map(Self)
    }
}

#[test]
fn a_serial_number_is_read_as_tools_print_it() {
    let serial = Serial::random();
    let pairs: Vec<_> = serial.bytes().iter().map(|byte| format!("{byte:02X}")).collect();
    let decimal = u128::from_be_bytes(serial.bytes().try_into().unwrap());
    let forms = [
        format!("\u{200e}{}", pairs.join(" ")),
        pairs.join("-"),
        format!("Serial Number:\n    {}", pairs.join(":")),
        format!("serial={}\n", pairs.concat()),
        format!("0X{serial}"),
        format!("\tSerial Number (hex): {serial}"),
        format!("{decimal}"),
        format!("{decimal} (0x{serial})"),
    ];
    for form in forms {
        assert_eq!(Serial::from_pasted(&form).unwrap(), serial, "{form}");
    }
    assert_eq!(Serial::from_pasted("1234").unwrap().bytes(), [0x12, 0x34]);
    assert!(Serial::from_pasted("12O4").unwrap_err().to_string().contains("'o' is not one"));
}
