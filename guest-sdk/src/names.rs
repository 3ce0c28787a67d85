//! Distinguished names, host names and OIDs.

use std::fmt::{self, Write};

use crate::{Name, NamePart, stringprep};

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
pub fn attribute_oid(kind: &str) -> Option<&str> {
    let dotted = kind.strip_prefix("OID.").or(kind.strip_prefix("oid.")).unwrap_or(kind);
    if is_oid(dotted) {
        return Some(dotted);
    }
    let spelled = |names: &[&str]| names.iter().any(|name| name.eq_ignore_ascii_case(kind));
    ATTRIBUTE_TYPES.iter().find(|(_, names)| spelled(names)).map(|(oid, _)| *oid)
}

/// Whether two spellings name the same attribute type.
pub fn same_type(left: &str, right: &str) -> bool {
    left.eq_ignore_ascii_case(right) || attribute_oid(left).is_some_and(|oid| Some(oid) == attribute_oid(right))
}

/// Whether two DNs in RFC 4514's text name the same entry, as `distinguishedNameMatch` has it.
pub fn same_dn(left: &str, right: &str) -> bool {
    left == right || comparable_dn(left, stringprep::prepare) == comparable_dn(right, stringprep::prepare)
}

/// A DN's RDNs, each a sorted list of types and folded values, with differences of escaping dropped.
pub(crate) fn comparable_dn(dn: &str, fold: impl Fn(&str) -> String) -> Vec<Vec<(String, String)>> {
    let mut rdns = Vec::new();
    let mut rdn = Vec::new();
    let mut kind = None;
    let mut piece = Vec::new();
    let mut is_quoted = false;
    let mut rest = dn.as_bytes();
    loop {
        let Some((byte, after)) = rest.split_first().or(Some((&b',', rest)).filter(|_| kind.is_some())) else {
            return rdns;
        };
        is_quoted &= !rest.is_empty();
        rest = after;
        match (*byte, after) {
            (b'\\', [high, low, after @ ..]) if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
                let digit = |digit: &u8| char::from(*digit).to_digit(16).unwrap_or_default() as u8;
                piece.push(digit(high) << 4 | digit(low));
                rest = after;
            }
            (b'\\', [escaped, after @ ..]) => {
                piece.push(*escaped);
                rest = after;
            }
            (b'"', _) if is_quoted || piece.trim_ascii().is_empty() => is_quoted = !is_quoted,
            (b'=', _) if kind.is_none() => {
                let spelled = String::from_utf8_lossy(&std::mem::take(&mut piece)).trim().to_ascii_lowercase();
                kind = Some(attribute_oid(&spelled).map_or_else(|| spelled.clone(), String::from));
            }
            (b',' | b'+', _) if kind.is_some() && !is_quoted => {
                rdn.extend(kind.take().map(|kind| (kind, fold(&String::from_utf8_lossy(&std::mem::take(&mut piece))))));
                if *byte != b'+' {
                    rdn.sort();
                    rdns.push(std::mem::take(&mut rdn));
                }
            }
            _ => piece.push(*byte),
        }
        if rest.is_empty() && kind.is_none() && !(piece.is_empty() && rdn.is_empty()) {
            // Text that is not a DN is equal only to itself.
            return vec![vec![(String::new(), dn.into())]];
        }
    }
}

/// Whether the text is a dotted OID that can be encoded.
pub fn is_oid(text: &str) -> bool {
    let arc = |arc: &str| {
        let plain = arc.bytes().all(|byte| byte.is_ascii_digit()) && (arc == "0" || !arc.starts_with('0'));
        arc.parse::<u128>().ok().filter(|_| plain)
    };
    let mut arcs = text.split('.').map(arc);
    let root = matches!(
        (arcs.next(), arcs.next()),
        (Some(Some(0 | 1)), Some(Some(0..40))) | (Some(Some(2)), Some(Some(0..0xffff_ffff)))
    );
    root && arcs.all(|arc| arc.is_some())
}

/// Whether the text is a host name (RFC 1123), perhaps with a leading `*.`.
pub fn is_host_name(text: &str) -> bool {
    let name = text.strip_prefix("*.").unwrap_or(text);
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && !label.starts_with('-')
            && !label.ends_with('-')
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    };
    let is_number = |label: &str| label.bytes().all(|byte| byte.is_ascii_digit());
    text.len() <= 253 && name.split('.').all(is_label) && !name.rsplit('.').next().is_some_and(is_number)
}

/// Whether the text can name a directory attribute, such as `mail` or `cn;lang-fr`.
pub fn is_attribute_name(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_alphabetic())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_;".contains(&byte))
}

impl NamePart {
    /// `kind=value`. The value is plain text: nothing in it needs escaping.
    pub fn new(kind: impl Into<String>, value: impl Into<String>) -> Self {
        Self { kind: kind.into(), value: value.into() }
    }
}

impl Default for Name {
    fn default() -> Self {
        Self::new()
    }
}

impl Name {
    /// The empty name.
    pub fn new() -> Self {
        Self { rdns: Vec::new() }
    }

    /// Appends an RDN. Start with the most specific, as you would write the name.
    pub fn with(mut self, kind: impl Into<String>, value: impl Into<String>) -> Self {
        self.rdns.push(vec![NamePart::new(kind, value)]);
        self
    }

    /// The values of one attribute type, from the left.
    pub fn values<'a>(&'a self, kind: &'a str) -> impl Iterator<Item = &'a str> {
        let parts = self.rdns.iter().flatten();
        parts.filter(move |part| same_type(&part.kind, kind)).map(|part| part.value.as_str())
    }
}

/// Prints as RFC 4514 does.
impl fmt::Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        for rdn in &self.rdns {
            for NamePart { kind, value } in rdn {
                write!(out, "{separator}{kind}=")?;
                for (offset, character) in value.char_indices() {
                    let at_edge = match character {
                        ' ' => offset == 0 || offset + 1 == value.len(),
                        '#' => offset == 0,
                        _ => false,
                    };
                    if at_edge || "\"+,;<>\\".contains(character) {
                        out.write_char('\\')?;
                    }
                    out.write_char(character)?;
                }
                separator = "+";
            }
            separator = ",";
        }
        Ok(())
    }
}
