//! PEM, and the other ways in which people hand over DER.

use base64::{
    Engine,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
    prelude::BASE64_STANDARD,
};
use zeroize::Zeroizing;

use super::{Malformed, Result, malformed, tlv};
use crate::base::text;

pub struct Block {
    /// Empty for DER or bare base64.
    pub label: String,
    pub der: Vec<u8>,
}

pub fn encode(label: &str, der: &[u8]) -> String {
    let mut out = String::with_capacity(der.len() * 11 / 8 + 2 * label.len() + 40);
    out.extend(["-----BEGIN ", label, "-----\n"]);
    for line in der.chunks(48) {
        BASE64_STANDARD.encode_string(line, &mut out);
        out.push('\n');
    }
    out.extend(["-----END ", label, "-----\n"]);
    out
}

/// Ignores white space and missing padding.
pub fn base64(text: &str) -> Result<Vec<u8>> {
    let lenient = GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent);
    let digits = Zeroizing::new(text.replace(char::is_whitespace, ""));
    let decoded = GeneralPurpose::new(&base64::alphabet::STANDARD, lenient).decode(&digits);
    decoded.map_err(|_| Malformed("the base64 is damaged".into()))
}

/// Reads DER, bare base64, or PEM blocks with any text around them.
pub fn blocks(bytes: &[u8]) -> Result<Vec<Block>> {
    // Text can start with `0` too, but not with a long length after it.
    if matches!(bytes, [tlv::SEQUENCE, 0x80..=0x84, ..]) || tlv::only(bytes, tlv::SEQUENCE).is_ok() {
        return Ok(vec![Block { label: String::new(), der: bytes.into() }]);
    }
    let text = Zeroizing::new(text::decode(bytes));
    if text.trim().is_empty() {
        return malformed!("it is empty");
    }
    let block = |piece: &str| {
        let (label, rest) = piece.split_once("-----").unwrap_or((piece, ""));
        let label = text::shortened(&label.trim().to_ascii_uppercase(), 60);
        let Some((body, _)) = rest.split_once("-----END") else {
            return malformed!("it is cut off before its END line");
        };
        if body.contains("Proc-Type:") {
            return malformed!("the key uses OpenSSL's old encryption; convert it with `openssl pkcs8 -topk8`");
        }
        Ok(Block { label, der: base64(body)? })
    };
    let found = text.split("-----BEGIN").skip(1).map(block).collect::<Result<Vec<_>>>()?;
    if !found.is_empty() {
        return Ok(found);
    }
    let der = base64(&text).ok().filter(|der| der.first() == Some(&tlv::SEQUENCE));
    der.map_or_else(|| malformed!("it is not PEM, base64 or DER"), |der| Ok(vec![Block { label: String::new(), der }]))
}

/// The one block that has a label ending in `label`, or no label.
pub fn only(bytes: &[u8], label: &str) -> Result<Vec<u8>> {
    let (mut wanted, others): (Vec<_>, Vec<_>) =
        blocks(bytes)?.into_iter().partition(|block| block.label.is_empty() || block.label.ends_with(label));
    match (wanted.pop(), others.first()) {
        (Some(block), _) if wanted.is_empty() => Ok(block.der),
        (None, Some(other)) => malformed!("it holds a {}, not a {label}", text::printable(&other.label)),
        _ => malformed!("it holds more than one {label}"),
    }
}
