//! Prepares text for comparison as a directory does (RFC 4518). The host compiles this file too.

use unicode_normalization::UnicodeNormalization;

/// The form in which `caseIgnoreMatch` compares text: case, width, the composition of accents, extra spaces and
/// invisible characters make no difference.
pub fn prepare(text: &str) -> String {
    if text.is_ascii() {
        return prepare_keeping_case(text).to_ascii_lowercase();
    }
    let folded: String = prepare_keeping_case(text).chars().map(fold_case).collect();
    // OpenLDAP folds the Turkish dotted capital I to a plain i, where Unicode keeps its dot.
    prepare_keeping_case(&folded.replace("i\u{307}", "i"))
}

/// The form in which `caseExactMatch` compares text. It is [`prepare`] without the folding of case.
pub fn prepare_keeping_case(text: &str) -> String {
    let kept = text.chars().filter(|character| !is_ignored(*character));
    let normalized: String = if text.is_ascii() { kept.collect() } else { kept.nfkc().collect() };
    let words: Vec<&str> = normalized.split_whitespace().collect();
    words.join(" ")
}

/// Composes accents and changes nothing else, so two texts that become equal are the same text to any directory.
pub fn compose(text: &str) -> String {
    if text.is_ascii() { text.into() } else { text.nfc().collect() }
}

/// Whether RFC 4518, 2.2 maps the character to nothing.
pub fn is_ignored(character: char) -> bool {
    match character {
        '\u{ad}' | '\u{34f}' | '\u{6dd}' | '\u{70f}' | '\u{1806}' | '\u{180b}'..='\u{180e}' => true,
        '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{206f}' => true,
        '\u{fe00}'..='\u{fe0f}' | '\u{feff}' | '\u{fff9}'..='\u{fffc}' => true,
        '\u{1d173}'..='\u{1d17a}' | '\u{e0001}' | '\u{e0020}'..='\u{e007f}' => true,
        _ => character.is_control() && !character.is_whitespace(),
    }
}

/// Going through upper case gives Unicode's full folding, such as `ss` for `ß`, for all but the dotless i.
fn fold_case(character: char) -> String {
    if character == 'ı' {
        return character.into();
    }
    character.to_lowercase().flat_map(char::to_uppercase).flat_map(char::to_lowercase).collect()
}
