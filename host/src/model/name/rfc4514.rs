//! Distinguished names as the text of RFC 4514.

use std::fmt::{self, Write};

use der::{Decode, Length, Reader, SliceReader};

use super::{decode_string, usual_spelling};
use crate::{
    base::text,
    model::contract::{Name, NamePart},
};

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{text:?} is not a DN: {fault}")]
pub struct NotADn {
    text: String,
    fault: SyntaxError,
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
enum SyntaxError {
    #[error("expected TYPE=value")]
    NoEqualsSign,
    #[error("expected an attribute type before `=`")]
    NoType,
    #[error("expected hexadecimal after `#`")]
    NotHexadecimal,
    #[error("the value after `#` is not an ASN.1 string")]
    NotAString,
    #[error("a quotation mark is not closed")]
    OpenQuote,
    #[error("text follows a quoted value")]
    TextAfterQuote,
    #[error("it ends in a backslash")]
    OpenEscape,
    #[error("an escape is not UTF-8")]
    NotUtf8,
}

impl Name {
    /// Reads RFC 4514, and the spaces, quotes and semicolons that older software writes.
    pub fn parse(text: &str) -> Result<Self, NotADn> {
        parse_name(text).map_err(|fault| NotADn { text: text::shortened(text, 200), fault })
    }
}

fn parse_name(text: &str) -> Result<Name, SyntaxError> {
    let mut name = Name::EMPTY;
    let mut rest = text.trim_start();
    if rest.is_empty() {
        return Ok(name);
    }
    let mut rdn = Vec::new();
    loop {
        let (kind, after_type) = rest.split_once('=').ok_or(SyntaxError::NoEqualsSign)?;
        let kind = kind.trim();
        if kind.is_empty() || !kind.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte)) {
            return Err(SyntaxError::NoType);
        }
        let (value, after_value) = parse_value(after_type.trim_start_matches(' '))?;
        rdn.push(NamePart { kind: kind.into(), value });
        if !after_value.starts_with('+') {
            name.rdns.push(std::mem::take(&mut rdn));
        }
        if after_value.is_empty() {
            return Ok(name);
        }
        rest = &after_value[1..];
    }
}

fn is_separator(byte: u8) -> bool {
    b",;+".contains(&byte)
}

/// A value, and the text from the separator that ends it.
fn parse_value(text: &str) -> Result<(String, &str), SyntaxError> {
    if let Some(digits) = text.strip_prefix('#') {
        let (digits, rest) = digits.split_at(digits.bytes().position(is_separator).unwrap_or(digits.len()));
        let der = hex::decode(digits.trim_end()).map_err(|_| SyntaxError::NotHexadecimal)?;
        return Ok((string_in(&der).ok_or(SyntaxError::NotAString)?, rest));
    }
    let (value, rest) = match text.strip_prefix('"') {
        Some(quoted) => parse_quoted(quoted)?,
        None => parse_bare(text)?,
    };
    Ok((String::from_utf8(value).map_err(|_| SyntaxError::NotUtf8)?, rest))
}

/// The tag is read as a byte, because `der` does not know UniversalString's.
fn string_in(der: &[u8]) -> Option<String> {
    let mut reader = SliceReader::new(der).ok()?;
    let tag = reader.read_byte().ok()?;
    let length = Length::decode(&mut reader).ok()?;
    decode_string(tag, reader.read_slice(length).ok()?)
}

/// The byte that an escape stands for, and the escape's length. `after` follows the backslash.
fn unescape(after: &[u8]) -> Result<(u8, usize), SyntaxError> {
    match after.get(..2).and_then(|digits| hex::decode(digits).ok()) {
        Some(decoded) => Ok((decoded[0], 3)),
        None => Ok((*after.first().ok_or(SyntaxError::OpenEscape)?, 2)),
    }
}

fn parse_quoted(text: &str) -> Result<(Vec<u8>, &str), SyntaxError> {
    let bytes = text.as_bytes();
    let mut value = Vec::new();
    let mut position = 0;
    loop {
        let (byte, length) = match *bytes.get(position).ok_or(SyntaxError::OpenQuote)? {
            b'"' => break,
            b'\\' => unescape(&bytes[position + 1..])?,
            plain => (plain, 1),
        };
        value.push(byte);
        position += length;
    }
    let rest = text[position + 1..].trim_start_matches(' ');
    if rest.bytes().next().is_some_and(|next| !is_separator(next)) {
        return Err(SyntaxError::TextAfterQuote);
    }
    Ok((value, rest))
}

fn parse_bare(text: &str) -> Result<(Vec<u8>, &str), SyntaxError> {
    let bytes = text.as_bytes();
    let mut value = Vec::new();
    // Spaces at the end count only if they are escaped.
    let mut significant_length = 0;
    let mut position = 0;
    while let Some(next) = bytes.get(position).copied().filter(|next| !is_separator(*next)) {
        let (byte, length) = if next == b'\\' { unescape(&bytes[position + 1..])? } else { (next, 1) };
        value.push(byte);
        position += length;
        if next != b' ' {
            significant_length = value.len();
        }
    }
    value.truncate(significant_length);
    Ok((value, &text[position..]))
}

impl fmt::Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        for rdn in &self.rdns {
            for NamePart { kind, value } in rdn {
                write!(out, "{separator}{}=", usual_spelling(kind))?;
                write_escaped(out, value)?;
                separator = "+";
            }
            separator = ",";
        }
        Ok(())
    }
}

fn write_escaped(out: &mut fmt::Formatter<'_>, value: &str) -> fmt::Result {
    for (offset, character) in value.char_indices() {
        match character {
            '"' | '+' | ',' | ';' | '<' | '>' | '\\' | '=' => write!(out, "\\{character}")?,
            ' ' | '#' if offset == 0 => write!(out, "\\{character}")?,
            ' ' if offset + 1 == value.len() => out.write_str("\\ ")?,
            _ if text::is_invisible(character) => {
                for byte in character.to_string().bytes() {
                    write!(out, "\\{byte:02X}")?;
                }
            }
            _ => out.write_char(character)?,
        }
    }
    Ok(())
}

/// For `#[serde(with = "name::as_text")]` on a field.
pub mod as_text {
    use serde::{Deserialize, Deserializer, Serializer};

    use super::Name;

    pub fn serialize<S: Serializer>(name: &Name, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(name)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Name, D::Error> {
        Name::parse(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_value_stays_one_value(value in "[ -~é\n\u{202e}]{1,20}") {
            let name = Name::single("CN", &value).under(&Name::single("O", "Acme"));
            prop_assert_eq!(Name::parse(&name.to_string()).unwrap(), name);
        }

        #[test]
        fn what_parses_prints_as_the_same_name(text in "(CN=|O=|OID\\.|[ a0é\"\\\\#,+;=]){0,12}") {
            if let Ok(name) = Name::parse(&text) {
                prop_assert_eq!(Name::parse(&name.to_string()).unwrap().folded(), name.folded());
            }
        }
    }

    #[test]
    fn the_oid_prefix_goes_only_before_a_number() {
        for (text, printed) in [("OID.2.5.4.3=a", "CN=a"), ("OID.=a", "OID.=a"), ("OID.OID.x=a", "OID.OID.x=a")] {
            assert_eq!(Name::parse(text).unwrap().to_string(), printed);
        }
    }
}
