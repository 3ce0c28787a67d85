//! What in a text file may not mean what it seems to: a guessed encoding, and characters that cannot be seen.

use std::{collections::BTreeSet, path::Path};

use parking_lot::Mutex;

use super::{problem::Problem, text};

/// Warnings for a file whose `bytes` have been decoded as `decoded`. Each kind is reported at its first place.
pub fn in_text(file: &str, bytes: &[u8], decoded: &str) -> impl Iterator<Item = Problem> {
    [guessed_encoding(file, bytes, decoded), mixed_encodings(file, bytes, decoded), unseen_character(file, decoded)]
        .into_iter()
        .flatten()
        .map(Problem::warning)
}

/// A name that is read in the wrong code page is certified wrongly, or matches no one, which switches off a deny.
fn guessed_encoding(file: &str, bytes: &[u8], decoded: &str) -> Option<Problem> {
    let start = text::decode(&bytes[..first_legacy_byte(bytes)?]).len();
    let help = match text::declared_encoding(bytes) {
        Some(label) => format!(
            "it cannot be read as `{}`, or Kennel lacks that encoding; save the file as UTF-8",
            text::shortened(label, 40)
        ),
        None => "save the file as UTF-8, or start it with a line such as `# encoding: windows-1250`".into(),
    };
    // A Latin-1 character beyond ASCII takes two bytes once it is decoded.
    Some(Problem::new(file, "this is not UTF-8, and is read as Latin-1").help(help).at_bytes(decoded, start..start + 2))
}

/// A declared encoding counts for the whole file, even for a line that was added in UTF-8.
fn mixed_encodings(file: &str, bytes: &[u8], decoded: &str) -> Option<Problem> {
    text::decode_as_declared(bytes)?;
    let is_utf8 = |line: &[u8]| !line.is_ascii() && str::from_utf8(line).is_ok();
    let index = bytes.split(|byte| *byte == b'\n').position(is_utf8)?;
    let problem = Problem::new(file, "this line looks like UTF-8, but is read in the encoding that the file declares");
    Some(problem.help("save the whole file as UTF-8").at(decoded, index + 1, 1, 1))
}

/// Where [`text::decode`] first takes a byte for Latin-1.
fn first_legacy_byte(bytes: &[u8]) -> Option<usize> {
    let is_utf16 = matches!(bytes, [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [_, 0, ..] | [0, ..]);
    if is_utf16 || text::decode_as_declared(bytes).is_some() {
        return None;
    }
    Some(str::from_utf8(bytes).err()?.valid_up_to())
}

/// The joiners U+200C and U+200D are not here, because Persian and the Indic scripts are spelled with them.
fn name_of_unseen(character: char) -> Option<&'static str> {
    Some(match character {
        '\u{a0}' | '\u{2007}' | '\u{202f}' => "a no-break space",
        '\u{2000}'..='\u{200a}' | '\u{205f}' => "a typographic space",
        '\u{ad}' => "a soft hyphen",
        '\u{200b}' | '\u{2060}' => "a zero-width space",
        '\u{feff}' => "a byte order mark",
        '\u{2028}' | '\u{2029}' => "a line separator",
        '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => "a mark of writing direction",
        _ => return None,
    })
}

fn unseen_character(file: &str, text: &str) -> Option<Problem> {
    if text.is_ascii() {
        return None;
    }
    for (number, line) in (1..).zip(text.lines()).filter(|(_, line)| !line.starts_with('#')) {
        for (column, character) in (1..).zip(line.chars()) {
            let Some(name) = name_of_unseen(character) else { continue };
            let message = format!("this is {name}, U+{:04X}, which cannot be told by looking", u32::from(character));
            return Some(
                Problem::new(file, message)
                    .help("unless it is meant, type this place again")
                    .at(text, number, column, 1),
            );
        }
    }
    None
}

/// Logs the warnings for a file. They quote none of it, as it may hold passwords.
pub(super) fn warn_of_text(path: &Path, bytes: &[u8], decoded: &str) {
    for problem in in_text(&path.display().to_string(), bytes, decoded) {
        warn_once(problem.summary());
    }
}

/// Logs why a password that seems right may be refused, and tells nothing else of it.
pub(super) fn warn_of_secret(path: &Path, bytes: &[u8], secret: &str) {
    let doubt = if first_legacy_byte(bytes).is_some() {
        "is not UTF-8, and is read as Latin-1; save the file as UTF-8"
    } else if secret.trim_matches([' ', '\t']) != secret {
        "starts or ends with a space or a tab, which counts as part of it"
    } else if secret.contains(|character: char| character.is_control() || name_of_unseen(character).is_some()) {
        "has a character that cannot be seen, which counts as part of it"
    } else {
        return;
    };
    warn_once(format!("the secret in {} {doubt}", path.display()));
}

/// Some files are read many times over.
fn warn_once(warning: String) {
    static LOGGED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    if LOGGED.lock().insert(warning.clone()) {
        tracing::warn!("{warning}");
    }
}
