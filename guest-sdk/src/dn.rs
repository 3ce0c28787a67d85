//! Building, printing and comparing distinguished names.

use std::{
    fmt::{self, Write},
    mem,
};

use crate::{
    Name, NamePart,
    names::{attribute_oid, same_type},
    stringprep, text,
};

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
    ///
    /// ```
    /// use kennel_guest::Name;
    ///
    /// let name = Name::new().with("CN", "Lee, Ann").with("O", "Acme");
    /// assert_eq!(name.to_string(), r"CN=Lee\, Ann,O=Acme");
    /// ```
    pub fn with(mut self, kind: impl Into<String>, value: impl Into<String>) -> Self {
        self.rdns.push(vec![NamePart::new(kind, value)]);
        self
    }

    /// The values of one attribute type, from the left. Any spelling of the type will do.
    ///
    /// ```
    /// use kennel_guest::Name;
    ///
    /// let name = Name::new().with("ou", "Sales").with("2.5.4.11", "People").with("O", "Acme");
    /// assert!(name.values("OU").eq(["Sales", "People"]));
    /// ```
    pub fn values<'a>(&'a self, kind: &'a str) -> impl Iterator<Item = &'a str> {
        let parts = self.rdns.iter().flatten();
        parts.filter(move |part| same_type(&part.kind, kind)).map(|part| part.value.as_str())
    }

    /// The common names that are [host names](crate::names::is_host_name), from the left and as they are spelled.
    ///
    /// ```
    /// use kennel_guest::Name;
    ///
    /// let name = Name::new().with("CN", "Ann Lee").with("CN", "www.example.com");
    /// assert!(name.host_names().eq(["www.example.com"]));
    /// ```
    pub fn host_names(&self) -> impl Iterator<Item = &str> {
        self.values("CN").filter(|value| crate::names::is_host_name(value))
    }
}

/// Prints as RFC 4514 does.
impl fmt::Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        for rdn in &self.rdns {
            for NamePart { kind, value } in rdn {
                write!(out, "{separator}{kind}=")?;
                write_escaped(out, value)?;
                separator = "+";
            }
            separator = ",";
        }
        Ok(())
    }
}

/// Escapes a value as RFC 4514, 2.4 asks.
fn write_escaped(out: &mut fmt::Formatter<'_>, value: &str) -> fmt::Result {
    for (offset, character) in value.char_indices() {
        let needs_escape = match character {
            ' ' => offset == 0 || offset + 1 == value.len(),
            '#' => offset == 0,
            '"' | '+' | ',' | ';' | '<' | '>' | '\\' => true,
            _ => false,
        };
        if needs_escape {
            out.write_char('\\')?;
        }
        out.write_char(character)?;
    }
    Ok(())
}

/// Whether two DNs in RFC 4514's text name the same entry, as `distinguishedNameMatch` has it.
///
/// ```
/// use kennel_guest::names::same_dn;
///
/// assert!(same_dn(r"cn=R\2c D,o=Acme", r#"commonName="r, d", O=ACME"#));
/// assert!(!same_dn("cn=Ann,o=Acme", "o=Acme,cn=Ann"));
/// ```
pub fn same_dn(left: &str, right: &str) -> bool {
    same_dn_by(left, right, stringprep::prepare)
}

/// Whether two DNs are the same once `normalize` has been applied to each value.
pub(crate) fn same_dn_by(left: &str, right: &str, normalize: fn(&str) -> String) -> bool {
    left == right || canonical_rdns(left, normalize) == canonical_rdns(right, normalize)
}

/// One `TYPE=value`, with differences of spelling and escaping dropped.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct CanonicalPart {
    kind: String,
    value: String,
}

/// The RDNs of a DN, each with its parts sorted.
fn canonical_rdns(dn: &str, normalize: fn(&str) -> String) -> Vec<Vec<CanonicalPart>> {
    let mut rdns = Vec::new();
    let mut rdn = Vec::new();
    let mut cursor = Cursor { rest: dn.as_bytes(), is_quoted: false };
    loop {
        let kind = cursor.read_type();
        if kind.delimiter.is_none() {
            if kind.bytes.is_empty() && rdn.is_empty() {
                return rdns;
            }
            // Text that is not a DN is compared as it stands.
            return vec![vec![CanonicalPart { kind: String::new(), value: dn.into() }]];
        }
        let value = cursor.read_value();
        rdn.push(CanonicalPart {
            kind: canonical_type(&String::from_utf8_lossy(&kind.bytes)),
            value: normalize(&String::from_utf8_lossy(&value.bytes)),
        });
        if value.delimiter != Some(b'+') {
            rdn.sort();
            rdns.push(mem::take(&mut rdn));
        }
    }
}

fn canonical_type(spelling: &str) -> String {
    let spelling = spelling.trim().to_ascii_lowercase();
    match attribute_oid(&spelling) {
        Some(oid) => oid.into(),
        None => spelling,
    }
}

/// A position in the text of a DN.
struct Cursor<'t> {
    rest: &'t [u8],
    is_quoted: bool,
}

/// A type or a value, without its escapes and quotes.
struct Token {
    bytes: Vec<u8>,
    /// This is `None` at the end of the text.
    delimiter: Option<u8>,
}

impl Cursor<'_> {
    fn read_type(&mut self) -> Token {
        self.read_until(|byte, _| byte == b'=')
    }

    fn read_value(&mut self) -> Token {
        self.read_until(|byte, is_quoted| !is_quoted && matches!(byte, b',' | b'+'))
    }

    fn read_until(&mut self, is_delimiter: impl Fn(u8, bool) -> bool) -> Token {
        let mut bytes = Vec::new();
        while let Some(&byte) = self.rest.split_off_first() {
            if byte == b'\\' {
                bytes.push(self.read_escaped());
            } else if byte == b'"' && (self.is_quoted || bytes.trim_ascii().is_empty()) {
                self.is_quoted = !self.is_quoted;
            } else if is_delimiter(byte, self.is_quoted) {
                return Token { bytes, delimiter: Some(byte) };
            } else {
                bytes.push(byte);
            }
        }
        Token { bytes, delimiter: None }
    }

    /// Reads what follows a backslash. A backslash at the very end stands for itself.
    fn read_escaped(&mut self) -> u8 {
        if let Some(byte) = text::hex_byte(self.rest) {
            self.rest = &self.rest[2..];
            return byte;
        }
        self.rest.split_off_first().copied().unwrap_or(b'\\')
    }
}
