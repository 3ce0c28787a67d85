//! PEM, and the other ways in which people hand over DER.

use der::{Decode, asn1::SequenceRef};
use zeroize::Zeroizing;

use crate::base::{
    base64::{self, DamagedBase64},
    text,
};

/// The tag that every message starts with. As text it is `0`.
const SEQUENCE: u8 = 0x30;

pub struct Block {
    /// Empty for DER or bare base64.
    pub label: String,
    pub der: Vec<u8>,
    /// The cipher and its IV, from the header of a key that has OpenSSL's old encryption (RFC 1421, 4.6.1.3).
    pub dek_info: Option<String>,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum PemError {
    #[error("it is empty")]
    Empty,
    #[error("it is not PEM, base64 or DER")]
    UnknownFormat,
    #[error("it is cut off before its END line")]
    NoEndLine,
    #[error(
        "it is a Java KeyStore; convert it with `keytool -importkeystore -srckeystore FILE -destkeystore new.p12 \
         -deststoretype pkcs12`"
    )]
    JavaKeyStore,
    #[error("it holds a {}, not a {wanted}", text::printable(found))]
    WrongLabel { found: String, wanted: &'static str },
    #[error("it holds more than one {0}")]
    MoreThanOne(&'static str),
    #[error(transparent)]
    Base64(#[from] DamagedBase64),
}

pub fn encode(label: &str, der: &[u8]) -> String {
    let mut out = String::with_capacity(der.len() * 11 / 8 + 2 * label.len() + 40);
    out.extend(["-----BEGIN ", label, "-----\n"]);
    base64::append_lines(der, &mut out);
    out.extend(["-----END ", label, "-----\n"]);
    out
}

/// Whether the bytes are one SEQUENCE and nothing else.
pub fn is_der(bytes: &[u8]) -> bool {
    <&SequenceRef>::from_der(bytes).is_ok()
}

fn label_of(block: &str) -> String {
    let label = block.split("-----").next().unwrap_or_default();
    text::shortened(&label.trim().to_ascii_uppercase(), 60)
}

/// `text` follows `-----BEGIN`.
fn read_block(text: &str) -> Result<Block, PemError> {
    let (_, rest) = text.split_once("-----").unwrap_or_default();
    let (body, _) = rest.split_once("-----END").ok_or(PemError::NoEndLine)?;
    let label = label_of(text);
    if !body.contains("Proc-Type:") {
        return Ok(Block { label, der: base64::decode(body)?, dek_info: None });
    }
    let dek_info = body.lines().find_map(|line| line.trim().strip_prefix("DEK-Info:")).map(|info| info.trim().into());
    let digits = Zeroizing::new(body.lines().filter(|line| !line.contains(':')).collect::<String>());
    Ok(Block { label, der: base64::decode(&digits)?, dek_info })
}

/// Reads DER, bare base64, or PEM blocks with any text around them.
pub fn blocks(bytes: &[u8]) -> Result<Vec<Block>, PemError> {
    blocks_labelled(bytes, |_| true)
}

/// Passes over the PEM blocks whose label is not wanted, even if they are damaged.
pub fn blocks_labelled(bytes: &[u8], is_wanted: impl Fn(&str) -> bool) -> Result<Vec<Block>, PemError> {
    // Text can start with `0` too, but not with a long length after it.
    if matches!(bytes, [SEQUENCE, 0x80..=0x84, ..]) || is_der(bytes) {
        return Ok(vec![Block { label: String::new(), der: bytes.into(), dek_info: None }]);
    }
    if matches!(bytes, [0xfe, 0xed, 0xfe, 0xed, ..] | [0xce, 0xce, 0xce, 0xce, ..]) {
        return Err(PemError::JavaKeyStore);
    }
    let text = Zeroizing::new(text::decode(bytes));
    if text.trim().is_empty() {
        return Err(PemError::Empty);
    }
    if text.contains("-----BEGIN") {
        return text.split("-----BEGIN").skip(1).filter(|block| is_wanted(&label_of(block))).map(read_block).collect();
    }
    match base64::decode(&text) {
        Ok(der) if der.first() == Some(&SEQUENCE) => Ok(vec![Block { label: String::new(), der, dek_info: None }]),
        _ => Err(PemError::UnknownFormat),
    }
}

/// The one block that has a label ending in `label`, or no label.
pub fn only(bytes: &[u8], label: &'static str) -> Result<Vec<u8>, PemError> {
    only_block(bytes, label, &[]).map(|block| block.der)
}

/// Like [`only`], but a block may also have one of `other_labels`.
pub fn only_block(bytes: &[u8], label: &'static str, other_labels: &[&str]) -> Result<Block, PemError> {
    let is_wanted = |block: &Block| {
        block.label.is_empty() || block.label.ends_with(label) || other_labels.contains(&block.label.as_str())
    };
    let (mut wanted, mut others): (Vec<_>, Vec<_>) = blocks(bytes)?.into_iter().partition(is_wanted);
    match wanted.len() {
        0 => Err(PemError::WrongLabel { found: others.swap_remove(0).label, wanted: label }),
        1 => Ok(wanted.swap_remove(0)),
        _ => Err(PemError::MoreThanOne(label)),
    }
}
