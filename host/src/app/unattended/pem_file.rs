//! Changing some blocks of a PEM file, and leaving the others, such as DH parameters, where they are.

use zeroize::Zeroizing;

/// Puts `new` where the first block is whose label ends with `kind`, and drops the others of that kind.
///
/// Comments stay. Other text outside of blocks goes, since it describes what was there, as `openssl x509 -text` does.
pub(super) fn replace(text: &str, kind: &str, new: &str) -> Zeroizing<String> {
    // It must not grow, since that would leave copies of a key in freed memory.
    let mut result = Zeroizing::new(String::with_capacity(text.len() + new.len() + 1));
    let mut new = Some(new);
    let mut open_label = None;
    for line in text.lines().map(str::trim) {
        if let Some(label) = line.strip_prefix("-----BEGIN ") {
            open_label = Some(label.trim_end_matches('-'));
        }
        if open_label.is_some_and(|label| label.ends_with(kind)) {
            result.extend(new.take());
        } else if open_label.is_some() || line.starts_with('#') {
            result.extend([line, "\n"]);
        }
        if line.starts_with("-----END ") {
            open_label = None;
        }
    }
    result
}
