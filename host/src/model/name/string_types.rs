//! The ASN.1 string types that a value in a name may have.

/// The tags of X.680, 8.4.
const UTF8_STRING: u8 = 12;
const PRINTABLE_STRING: u8 = 19;
const TELETEX_STRING: u8 = 20;
const IA5_STRING: u8 = 22;
const VISIBLE_STRING: u8 = 26;
const UNIVERSAL_STRING: u8 = 28;
const BMP_STRING: u8 = 30;

/// `None` if the tag is not a string's, or the content is not valid in its encoding.
pub fn decode_string(tag: u8, content: &[u8]) -> Option<String> {
    match tag {
        UTF8_STRING | PRINTABLE_STRING | IA5_STRING | VISIBLE_STRING => str::from_utf8(content).ok().map(String::from),
        TELETEX_STRING => decode_fixed_width(content, 1),
        BMP_STRING => decode_fixed_width(content, 2),
        UNIVERSAL_STRING => decode_fixed_width(content, 4),
        _ => None,
    }
}

fn decode_fixed_width(content: &[u8], width: usize) -> Option<String> {
    if !content.len().is_multiple_of(width) {
        return None;
    }
    let code_point = |unit: &[u8]| unit.iter().fold(0, |code, byte| code << 8 | u32::from(*byte));
    content.chunks(width).map(|unit| char::from_u32(code_point(unit))).collect()
}
