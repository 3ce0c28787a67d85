//! Text as people really save it, and text made safe to show.

use std::borrow::Cow;

/// Decodes UTF-8 or UTF-16, with or without a byte order mark, or else the encoding that the text declares. Any other
/// byte is read as Latin-1. Lines end in LF.
pub fn decode(bytes: &[u8]) -> String {
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] => decode_utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => decode_utf16(rest, u16::from_be_bytes),
        // With no mark, UTF-16 shows by the zero that goes with each ASCII character.
        [1..=0x7f, 0] | [1..=0x7f, 0, _, 0, ..] => decode_utf16(bytes, u16::from_le_bytes),
        [0, 1..=0x7f] | [0, 1..=0x7f, 0, ..] => decode_utf16(bytes, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] => decode_utf8_or_latin1(rest),
        _ => decode_as_declared(bytes).unwrap_or_else(|| decode_utf8_or_latin1(bytes)),
    };
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text }
}

/// The name in a comment such as `# encoding: windows-1250` on the first or second line, as editors know it.
pub(super) fn declared_encoding(bytes: &[u8]) -> Option<&str> {
    bytes.split(|byte| *byte == b'\n').take(2).find_map(|line| {
        let comment = line.utf8_chunks().next()?.valid().trim_start().strip_prefix('#')?;
        let (_, rest) = comment.split_once("coding")?;
        rest.strip_prefix([':', '='])?.split_whitespace().next()
    })
}

/// A file that has since been saved as UTF-8 may still have its old declaration, which then counts for nothing.
pub(super) fn decode_as_declared(bytes: &[u8]) -> Option<String> {
    let label = declared_encoding(bytes)?;
    if str::from_utf8(bytes).is_ok() {
        return None;
    }
    // The library knows these code pages only by their names on the web.
    let label = match label.to_ascii_lowercase().as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        _ => label,
    };
    let encoding = encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())?;
    if !encoding.is_ascii_compatible() {
        return None;
    }
    encoding.decode_without_bom_handling_and_without_replacement(bytes).map(String::from)
}

fn decode_utf16(bytes: &[u8], read_unit: fn([u8; 2]) -> u16) -> String {
    let (pairs, odd_byte) = bytes.as_chunks::<2>();
    let characters = char::decode_utf16(pairs.iter().copied().map(read_unit));
    let mut text: String = characters.map(|character| character.unwrap_or(char::REPLACEMENT_CHARACTER)).collect();
    if !odd_byte.is_empty() {
        text.push(char::REPLACEMENT_CHARACTER);
    }
    text
}

pub fn decode_utf8_or_latin1(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().copied().map(char::from));
    }
    text
}

/// Escapes what could forge a log line or steer a terminal.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_invisible) {
        return text.into();
    }
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        if is_invisible(character) {
            escaped.extend(character.escape_default());
        } else {
            escaped.push(character);
        }
    }
    escaped.into()
}

/// Control characters, and those that reorder the text around them.
pub fn is_invisible(character: char) -> bool {
    character.is_control() || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// At most `length` bytes of `text`, with an ellipsis if some were cut.
pub fn shortened(text: &str, length: usize) -> String {
    if text.len() <= length {
        return text.into();
    }
    format!("{}…", &text[..text.floor_char_boundary(length)])
}

/// Suggests the choice that `word` is a misspelling of, or else lists them all.
pub fn suggest<'a>(word: &str, choices: impl IntoIterator<Item = &'a str>) -> String {
    let choices: Vec<_> = choices.into_iter().collect();
    let word = shortened(word, 100).to_lowercase();
    let distance = |choice: &str| strsim::osa_distance(&word, &choice.to_lowercase());
    match choices.iter().min_by_key(|choice| distance(choice)) {
        Some(choice) if distance(choice) <= (choice.len() / 3).max(1) => format!("did you mean `{choice}`?"),
        Some(_) => format!("use one of: {}", choices.join(", ")),
        None => "there are none".into(),
    }
}

/// How JSON spells a variant of a plain enum.
pub fn variant_name(variant: &impl serde::Serialize) -> String {
    serde_json::to_value(variant).ok().and_then(|name| name.as_str().map(String::from)).unwrap_or_default()
}

/// Whether the text can name a profile, component or the like: safe in a path and in a URL.
pub fn is_plain_name(text: &str) -> bool {
    text.len() <= 100
        && text.starts_with(|first: char| first.is_ascii_alphanumeric())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

/// Such as "1 user" or "2 users".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn every_encoding_gives_the_same_text(text in "[a-z]{2}[a-zé \n]{0,40}") {
            let windows = text.replace('\n', "\r\n");
            let little: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = windows.encode_utf16().flat_map(u16::to_be_bytes).collect();
            let latin1: Vec<u8> = text.chars().map(|character| character as u8).collect();
            let marked = [[b"\xef\xbb\xbf", windows.as_bytes()].concat(), [b"\xff\xfe", &little[..]].concat()];
            for saved in marked.into_iter().chain([[b"\xfe\xff", &big[..]].concat(), little, big, latin1]) {
                prop_assert_eq!(&decode(&saved), &text);
            }
        }
    }

    #[test]
    fn a_stray_byte_leaves_the_rest_utf8() {
        assert_eq!(decode(b"Zo\xeb Zo\xc3\xab"), "Zoë Zoë");
    }

    #[test]
    fn escapes_line_breaks_and_terminal_codes() {
        assert_eq!(printable("é\n\x1b[0m"), "é\\n\\u{1b}[0m");
    }
}
