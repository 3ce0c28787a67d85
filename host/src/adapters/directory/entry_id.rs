//! The id that a server gives an entry for life. It follows the entry when it moves, and is never used again.

use super::{Entry, filter};
use crate::base::secret;

/// In the order of preference: of OpenLDAP and RFC 4530, of Active Directory, and of 389.
pub const ATTRIBUTES: [&str; 3] = [UUID, BINARY, "nsUniqueId"];
pub const UUID: &str = "entryUUID";
const BINARY: &str = "objectGUID";

/// Such as `entryUUID:597ae2f6-16a6-1027-98f4-d28b5365dc14`.
pub fn of(entry: &Entry) -> Option<String> {
    ATTRIBUTES.into_iter().find_map(|attribute| {
        let [value] = entry.values(attribute) else { return None };
        let text = if attribute == BINARY { hex::encode(value) } else { String::from_utf8_lossy(value).to_lowercase() };
        (!text.is_empty()).then(|| format!("{attribute}:{text}"))
    })
}

/// The filter that finds the entry with this id, if an entry can have it.
pub fn filter(id: &str) -> Option<String> {
    match id.split_once(':')? {
        (BINARY, digits) => Some(filter::equals_bytes(BINARY, &hex::decode(digits).ok()?)),
        (attribute, text) => ATTRIBUTES.contains(&attribute).then(|| filter::equals(attribute, text)),
    }
}

/// A random UUID (RFC 9562, version 4).
pub fn new_uuid() -> String {
    let mut bytes = secret::random::<16>();
    bytes[6] = bytes[6] & 0x0f | 0x40;
    bytes[8] = bytes[8] & 0x3f | 0x80;
    [0..4, 4..6, 6..8, 8..10, 10..16].map(|range| hex::encode(&bytes[range])).join("-")
}
