//! The id that a server gives an entry for life. It follows the entry when it moves, and is never used again.

use super::{Entry, filter};
use crate::base::secret;

/// In the order of preference: that of OpenLDAP and RFC 4530, that of Active Directory, and that of 389.
pub const ATTRIBUTES: [&str; 3] = [UUID, OBJECT_GUID, "nsUniqueId"];
pub const UUID: &str = "entryUUID";
/// Its value is binary, and is written in hex in an id.
const OBJECT_GUID: &str = "objectGUID";

/// The entry's id, such as `entryUUID:597ae2f6-16a6-1027-98f4-d28b5365dc14`.
pub fn of(entry: &Entry) -> Option<String> {
    for attribute in ATTRIBUTES {
        let [value] = entry.values(attribute) else { continue };
        let text = match attribute {
            OBJECT_GUID => hex::encode(value),
            _ => String::from_utf8_lossy(value).to_lowercase(),
        };
        if !text.is_empty() {
            return Some(format!("{attribute}:{text}"));
        }
    }
    None
}

/// The filter that finds the entry with this id, if an entry can have it.
pub fn filter(id: &str) -> Option<String> {
    let (attribute, text) = id.split_once(':')?;
    if attribute == OBJECT_GUID {
        let guid = hex::decode(text).ok()?;
        return Some(filter::equals_bytes(attribute, &guid));
    }
    if !ATTRIBUTES.contains(&attribute) {
        return None;
    }
    Some(filter::equals(attribute, text))
}

/// A random UUID (RFC 9562, version 4).
pub fn new_uuid() -> String {
    let mut bytes = secret::random::<16>();
    // These bits give the version and the variant.
    bytes[6] = bytes[6] & 0x0f | 0x40;
    bytes[8] = bytes[8] & 0x3f | 0x80;
    [0..4, 4..6, 6..8, 8..10, 10..16].map(|range| hex::encode(&bytes[range])).join("-")
}
