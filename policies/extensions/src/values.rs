//! The values of the simpler extensions.

use kennel_guest::{KeyUsage::*, *};

use crate::{
    Content, Reader, alt_names,
    properties::{Piece, Property},
};

const KEY_USAGES: [(&str, KeyUsage); 10] = [
    ("digitalSignature", DigitalSignature),
    ("nonRepudiation", NonRepudiation),
    ("contentCommitment", NonRepudiation),
    ("keyEncipherment", KeyEncipherment),
    ("dataEncipherment", DataEncipherment),
    ("keyAgreement", KeyAgreement),
    ("keyCertSign", KeyCertSign),
    ("cRLSign", CrlSign),
    ("encipherOnly", EncipherOnly),
    ("decipherOnly", DecipherOnly),
];

const PURPOSES: [(&str, &str); 17] = [
    ("serverAuth", "1.3.6.1.5.5.7.3.1"),
    ("clientAuth", "1.3.6.1.5.5.7.3.2"),
    ("codeSigning", "1.3.6.1.5.5.7.3.3"),
    ("emailProtection", "1.3.6.1.5.5.7.3.4"),
    ("timeStamping", "1.3.6.1.5.5.7.3.8"),
    ("OCSPSigning", "1.3.6.1.5.5.7.3.9"),
    ("ipsecIKE", "1.3.6.1.5.5.7.3.17"),
    ("secureShellClient", "1.3.6.1.5.5.7.3.21"),
    ("secureShellServer", "1.3.6.1.5.5.7.3.22"),
    ("pkInitClientAuth", "1.3.6.1.5.2.3.4"),
    ("pkInitKDC", "1.3.6.1.5.2.3.5"),
    ("msCodeInd", "1.3.6.1.4.1.311.2.1.21"),
    ("msCodeCom", "1.3.6.1.4.1.311.2.1.22"),
    ("msCTLSign", "1.3.6.1.4.1.311.10.3.1"),
    ("msEFS", "1.3.6.1.4.1.311.10.3.4"),
    ("msSmartcardLogin", "1.3.6.1.4.1.311.20.2.2"),
    ("anyExtendedKeyUsage", "2.5.29.37.0"),
];

const ACCESS_METHODS: [(&str, &str); 2] = [("OCSP", "1.3.6.1.5.5.7.48.1"), ("caIssuers", "1.3.6.1.5.5.7.48.2")];

/// A dotted OID, or one of the names in `table`.
pub fn oid(reader: &Reader, word: Piece, what: &str, table: &[(&str, &'static str)]) -> Result<String, Diagnostic> {
    match word.text {
        dotted if names::is_oid(dotted) => Ok(dotted.into()),
        other if table.is_empty() || other.starts_with(|first: char| first.is_ascii_digit()) => {
            Err(reader.problem(word, format!("`{other}` is not an OID")))
        }
        _ => reader.choose(word, what, table).map(String::from),
    }
}

fn hex(reader: &Reader, text: Piece) -> Result<Vec<u8>, Diagnostic> {
    let pairs = text.text.split(':').flat_map(|group| group.trim().as_bytes().chunks(2));
    let digit = |digit: &u8| char::from(*digit).to_digit(16);
    let bytes =
        pairs.map(|pair| Some((digit(&pair[0])? << 4 | digit(pair.get(1)?)?) as u8)).collect::<Option<Vec<_>>>();
    bytes
        .filter(|bytes| !bytes.is_empty())
        .ok_or_else(|| reader.problem(text, "expected pairs of hex digits, as in `01:AB:FF`"))
}

fn single<'a>(reader: &Reader, items: &[Piece<'a>]) -> Result<Piece<'a>, Diagnostic> {
    match items.get(1) {
        Some(_) if closest(items[0].text, &["critical"]).is_some() => {
            Err(reader.problem(items[0], format!("`{}` is unknown", items[0].text)).help("did you mean `critical`?"))
        }
        Some(extra) => Err(reader.problem(*extra, "this extension takes only one value")),
        None => Ok(items[0]),
    }
}

pub fn basic_constraints(reader: &mut Reader, items: &[Piece]) -> Result<ExtensionValue, Diagnostic> {
    const TRUTHS: [(&str, bool); 4] = [("TRUE", true), ("FALSE", false), ("YES", true), ("NO", false)];
    let mut constraints = BasicConstraints { ca: false, path_length: None };
    for item in items {
        let (name, value) = item.split_once(':').unwrap_or((*item, *item));
        if reader.choose(name, "a basic constraint", &[("CA", true), ("pathlen", false)])? {
            constraints.ca = reader.choose(value, "`TRUE` or `FALSE`", &TRUTHS)?;
        } else if value.text != "-1" {
            let length =
                value.text.parse().map_err(|_| reader.problem(value, "`pathlen` takes a number from 0 to 255"))?;
            constraints.path_length = Some(length);
        }
    }
    if constraints.path_length.is_some() && !constraints.ca {
        return Err(reader.problem(items[0], "`pathlen` needs `CA:TRUE`"));
    }
    Ok(ExtensionValue::BasicConstraints(constraints))
}

pub fn key_usages(reader: &mut Reader, items: &[Piece]) -> Vec<KeyUsage> {
    reader.each(items, |reader, item| reader.choose(*item, "a key usage", &KEY_USAGES))
}

pub fn extended_key_usage(reader: &mut Reader, items: &[Piece]) -> ExtensionValue {
    ExtensionValue::ExtendedKeyUsage(
        reader.each(items, |reader, item| oid(reader, *item, "an extended key usage", &PURPOSES)),
    )
}

pub fn subject_key_identifier(reader: &mut Reader, items: &[Piece]) -> Result<ExtensionValue, Diagnostic> {
    let item = single(reader, items)?;
    let identifier = (!item.is("hash")).then(|| hex(reader, item)).transpose();
    Ok(ExtensionValue::SubjectKeyIdentifier(identifier.map_err(|error| error.help("or did you mean `hash`?"))?))
}

pub fn authority_key_identifier(reader: &mut Reader, items: &[Piece]) -> Content {
    // Plain `issuer` is OpenSSL's fallback for a missing key identifier, and Kennel always has one.
    let forms = [
        ("keyid", (false, false)),
        ("keyid:always", (true, false)),
        ("issuer", (false, false)),
        ("issuer:always", (true, true)),
    ];
    let chosen = reader.each(items, |reader, item| reader.choose(*item, "a way to identify the issuer", &forms));
    Content::AuthorityKeyIdentifier {
        always: chosen.iter().any(|form| form.0),
        with_certificate: chosen.iter().any(|form| form.1),
    }
}

pub fn authority_info_access(reader: &mut Reader, items: &[Piece]) -> ExtensionValue {
    ExtensionValue::AuthorityInfoAccess(reader.each(items, |reader, item| {
        let (method, location) =
            item.split_once(';').ok_or_else(|| reader.problem(*item, "expected `OCSP;URI:…` or `caIssuers;URI:…`"))?;
        let method = oid(reader, method, "an access method", &ACCESS_METHODS)?;
        Ok(AccessDescription { method, location: alt_names::literal(reader, location)? })
    }))
}

pub fn crl_distribution_points(reader: &mut Reader, items: &[Piece]) -> ExtensionValue {
    ExtensionValue::CrlDistributionPoints(
        reader.each(items, |reader, item| Ok(vec![alt_names::literal(reader, *item)?])),
    )
}

pub fn no_check(reader: &mut Reader, items: &[Piece]) -> ExtensionValue {
    reader.each(items, |reader, item| reader.choose(*item, "a value of `noCheck`", &[("ignored", ()), ("yes", ())]));
    ExtensionValue::OcspNoCheck
}

/// Checks that each OID in `genericExtensions` has a property of its own.
pub fn generic_list<'a>(reader: &mut Reader, items: impl Iterator<Item = Piece<'a>>) -> Result<(), Diagnostic> {
    for item in items {
        let oid = oid(reader, item, "an OID", &[])?;
        if !reader.properties.iter().any(|property| property.path == oid) {
            return Err(reader
                .problem(item, format!("`{oid}` has no value"))
                .help(format!("add a line `{oid} = DER:05:00`")));
        }
    }
    Ok(())
}

/// `OID = DER:…`. Like OpenSSL, this needs no `genericExtensions`; but a list must be complete.
pub fn generic(reader: &mut Reader, property: &Property, items: &[Piece]) -> Result<ExtensionValue, Diagnostic> {
    let oid = property.path.clone();
    let list = reader.properties.iter().find(|list| list.path.eq_ignore_ascii_case("genericExtensions"));
    if list.is_some_and(|list| !list.value.piece().items().any(|item| item.text == oid)) {
        return Err(reader.problem(property.key.piece(), format!("`genericExtensions` does not list `{oid}`")));
    }
    let item = single(reader, items)?;
    let bytes = item.strip_prefix("DER:").ok_or_else(|| reader.problem(item, "expected `DER:` and then hex digits"))?;
    Ok(ExtensionValue::Raw(RawExtension { oid, der: hex(reader, bytes)? }))
}
