//! Checks and comparisons for distinguished names, attribute types, host names and OIDs.

pub use crate::dn::same_dn;

/// The attribute types that the host knows by name: each OID with its spellings.
pub const ATTRIBUTE_TYPES: &[(&str, &[&str])] = &[
    ("2.5.4.3", &["CN", "commonName"]),
    ("2.5.4.4", &["SN", "surname"]),
    ("2.5.4.5", &["serialNumber"]),
    ("2.5.4.6", &["C", "countryName"]),
    ("2.5.4.7", &["L", "localityName"]),
    ("2.5.4.8", &["ST", "stateOrProvinceName", "S"]),
    ("2.5.4.9", &["STREET", "streetAddress"]),
    ("2.5.4.10", &["O", "organizationName"]),
    ("2.5.4.11", &["OU", "organizationalUnitName"]),
    ("2.5.4.12", &["title", "T"]),
    ("2.5.4.13", &["description"]),
    ("2.5.4.15", &["businessCategory"]),
    ("2.5.4.17", &["postalCode"]),
    ("2.5.4.42", &["givenName", "GN"]),
    ("2.5.4.43", &["initials"]),
    ("2.5.4.44", &["generationQualifier"]),
    ("2.5.4.46", &["dnQualifier"]),
    ("2.5.4.65", &["pseudonym"]),
    ("2.5.4.97", &["organizationIdentifier"]),
    ("0.9.2342.19200300.100.1.1", &["UID", "userid"]),
    ("0.9.2342.19200300.100.1.3", &["MAIL"]),
    ("0.9.2342.19200300.100.1.25", &["DC", "domainComponent"]),
    ("1.2.840.113549.1.9.1", &["E", "emailAddress", "EMAIL"]),
];

/// The OID of an attribute type given by name, as a dotted OID, or as `OID.1.2.3`.
///
/// ```
/// use kennel_guest::names::attribute_oid;
///
/// assert_eq!(attribute_oid("commonName"), Some("2.5.4.3"));
/// assert_eq!(attribute_oid("OID.2.999.1"), Some("2.999.1"));
/// assert_eq!(attribute_oid("nickname"), None);
/// ```
pub fn attribute_oid(kind: &str) -> Option<&str> {
    let dotted = kind.strip_prefix("OID.").or(kind.strip_prefix("oid.")).unwrap_or(kind);
    if is_oid(dotted) {
        return Some(dotted);
    }
    for (oid, spellings) in ATTRIBUTE_TYPES {
        if spellings.iter().any(|spelling| spelling.eq_ignore_ascii_case(kind)) {
            return Some(oid);
        }
    }
    None
}

/// Whether two spellings name the same attribute type.
///
/// ```
/// assert!(kennel_guest::names::same_type("E", "emailAddress"));
/// ```
pub fn same_type(left: &str, right: &str) -> bool {
    if left.eq_ignore_ascii_case(right) {
        return true;
    }
    let Some(oid) = attribute_oid(left) else { return false };
    attribute_oid(right) == Some(oid)
}

/// Whether the text is a dotted OID that can be encoded.
///
/// ```
/// use kennel_guest::names::is_oid;
///
/// assert!(is_oid("1.39.7"));
/// assert!(!is_oid("1.40.7"));
/// assert!(!is_oid("1.2.03"));
/// ```
pub fn is_oid(text: &str) -> bool {
    let mut arcs = text.split('.');
    let Some(first) = arcs.next().and_then(parse_arc) else { return false };
    let Some(second) = arcs.next().and_then(parse_arc) else { return false };
    // X.690, 8.19.4 packs the first two arcs into one number.
    let can_be_packed = match first {
        0 | 1 => second < 40,
        2 => second < 0xffff_ffff,
        _ => false,
    };
    can_be_packed && arcs.all(|arc| parse_arc(arc).is_some())
}

fn parse_arc(arc: &str) -> Option<u128> {
    let has_leading_zero = arc.len() > 1 && arc.starts_with('0');
    if has_leading_zero || !is_all_digits(arc) {
        return None;
    }
    arc.parse().ok()
}

fn is_all_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether the text is a host name (RFC 1123), perhaps with a leading `*.`.
///
/// ```
/// use kennel_guest::names::is_host_name;
///
/// assert!(is_host_name("*.example.com"));
/// assert!(!is_host_name("192.0.2.1"));
/// ```
pub fn is_host_name(text: &str) -> bool {
    let name = text.strip_prefix("*.").unwrap_or(text);
    // A name that ends in a number could be taken for an IPv4 address.
    let ends_in_number = name.rsplit('.').next().is_some_and(is_all_digits);
    text.len() <= 253 && name.split('.').all(is_label) && !ends_in_number
}

fn is_label(label: &str) -> bool {
    (1..=63).contains(&label.len())
        && !label.starts_with('-')
        && !label.ends_with('-')
        && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
}

/// Whether the text can name a directory attribute, such as `mail` or `cn;lang-fr`.
pub fn is_attribute_name(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_alphabetic())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_;".contains(&byte))
}
