//! Base64 as people and other programs write it.

use base64::{
    Engine,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
    prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD},
};
use zeroize::Zeroizing;

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("the base64 is damaged")]
pub struct DamagedBase64;

pub fn encode(bytes: impl AsRef<[u8]>) -> String {
    BASE64_STANDARD.encode(bytes)
}

/// Lines of 64 characters, as PEM and MIME have them.
pub fn append_lines(bytes: &[u8], out: &mut String) {
    for line in bytes.chunks(48) {
        BASE64_STANDARD.encode_string(line, out);
        out.push('\n');
    }
}

/// Ignores white space and missing padding.
pub fn decode(text: &str) -> Result<Vec<u8>, DamagedBase64> {
    let lenient = GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent);
    let digits = Zeroizing::new(text.replace(char::is_whitespace, ""));
    GeneralPurpose::new(&base64::alphabet::STANDARD, lenient).decode(&digits).map_err(|_| DamagedBase64)
}

/// The form that JOSE has, with `-` and `_`, and no padding.
pub fn encode_url(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

/// It is strict, as RFC 8555, 6.1 demands.
pub fn decode_url(text: &str) -> Result<Vec<u8>, DamagedBase64> {
    BASE64_URL_SAFE_NO_PAD.decode(text).map_err(|_| DamagedBase64)
}

/// For `#[serde(with = "base64::as_text")]` on a field of bytes.
pub mod as_text {
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&super::encode(bytes))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
        super::decode(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}
