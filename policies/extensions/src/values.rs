//! The values of the simpler extensions.

use kennel_guest::{KeyUsage::*, *};

use crate::{
    general_names,
    properties::{Piece, Property},
    reader::{Field, Reader, resembles_critical},
    rule::Content,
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

const BOOLEANS: [(&str, bool); 4] = [("TRUE", true), ("FALSE", false), ("YES", true), ("NO", false)];

#[derive(Clone, Copy)]
enum BasicConstraint {
    Ca,
    PathLength,
}

const BASIC_CONSTRAINTS: [(&str, BasicConstraint); 2] =
    [("CA", BasicConstraint::Ca), ("pathlen", BasicConstraint::PathLength)];

/// An item of `authorityKeyIdentifier`.
#[derive(Clone, Copy, PartialEq)]
enum IssuerIdentifier {
    KeyId,
    KeyIdAlways,
    /// This is OpenSSL's fallback for a missing key identifier. Kennel always has one, so it adds nothing.
    Issuer,
    IssuerAlways,
}

const ISSUER_IDENTIFIERS: [(&str, IssuerIdentifier); 4] = [
    ("keyid", IssuerIdentifier::KeyId),
    ("keyid:always", IssuerIdentifier::KeyIdAlways),
    ("issuer", IssuerIdentifier::Issuer),
    ("issuer:always", IssuerIdentifier::IssuerAlways),
];

pub fn basic_constraints(reader: &mut Reader, items: &[Piece]) -> Result<ExtensionValue, Diagnostic> {
    let mut constraints = BasicConstraints { ca: false, path_length: None };
    for Field { label: name, value } in reader.fields(items, split_constraint) {
        match reader.keyword(name, "a basic constraint", &BASIC_CONSTRAINTS)? {
            BasicConstraint::Ca => constraints.ca = reader.keyword(value, "`TRUE` or `FALSE`", &BOOLEANS)?,
            // A length of -1 sets no limit.
            BasicConstraint::PathLength if value.text == "-1" => {}
            BasicConstraint::PathLength => {
                let Ok(length) = value.text.parse() else {
                    return Err(reader.problem(value, "`pathlen` takes a number from 0 to 255"));
                };
                constraints.path_length = Some(length);
            }
        }
    }
    if constraints.path_length.is_some() && !constraints.ca {
        return Err(reader.problem(items[0], "`pathlen` needs `CA:TRUE`"));
    }
    Ok(ExtensionValue::BasicConstraints(constraints))
}

fn split_constraint<'a>(_: &Reader, item: Piece<'a>) -> Result<Field<'a>, Diagnostic> {
    let (label, value) = item.split_once(':').unwrap_or((item, item));
    Ok(Field { label, value })
}

/// In a section, OpenSSL goes by each line's key here, and by its value for an extended key usage.
pub fn key_usages(reader: &mut Reader, items: &[Piece]) -> Vec<KeyUsage> {
    let words = reader.words(items);
    reader.read_each(&words, |reader, word| reader.keyword(word.label, "a key usage", &KEY_USAGES))
}

pub fn extended_key_usage(reader: &mut Reader, items: &[Piece]) -> ExtensionValue {
    let words = reader.words(items);
    let purposes = reader.read_each(&words, |reader, word| reader.oid(word.value, "an extended key usage", &PURPOSES));
    ExtensionValue::ExtendedKeyUsage(purposes)
}

pub fn subject_key_identifier(reader: &Reader, items: &[Piece]) -> Result<ExtensionValue, Diagnostic> {
    let item = only_item(reader, items)?;
    if item.is("hash") {
        return Ok(ExtensionValue::SubjectKeyIdentifier(None));
    }
    let identifier = parse_hex(reader, item).map_err(|error| error.help("or did you mean `hash`?"))?;
    Ok(ExtensionValue::SubjectKeyIdentifier(Some(identifier)))
}

pub fn authority_key_identifier(reader: &mut Reader, items: &[Piece]) -> Content {
    let chosen = reader
        .read_each(items, |reader, item| reader.keyword(item, "a way to identify the issuer", &ISSUER_IDENTIFIERS));
    let with_certificate = chosen.contains(&IssuerIdentifier::IssuerAlways);
    let always = with_certificate || chosen.contains(&IssuerIdentifier::KeyIdAlways);
    Content::AuthorityKeyIdentifier { always, with_certificate }
}

pub fn authority_info_access(reader: &mut Reader, items: &[Piece]) -> ExtensionValue {
    let fields = reader.fields(items, general_names::split);
    let descriptions = reader.read_each(&fields, access_description);
    ExtensionValue::AuthorityInfoAccess(descriptions)
}

fn access_description(reader: &mut Reader, field: Field) -> Result<AccessDescription, Diagnostic> {
    let Some((method, label)) = field.label.split_once(';') else {
        return Err(reader.problem(field.label, "expected `OCSP;URI:…` or `caIssuers;URI:…`"));
    };
    let method = reader.oid(method, "an access method", &ACCESS_METHODS)?;
    let location = general_names::parse(reader, Field { label, ..field })?;
    Ok(AccessDescription { method, location })
}

/// Each name is a distribution point of its own, except in a section that is named with no `@`.
pub fn crl_distribution_points(reader: &mut Reader, items: &[Piece]) -> ExtensionValue {
    let mut points = Vec::new();
    for &item in items {
        let section = if item.text.contains([':', '@']) { None } else { reader.section(item).ok() };
        match section {
            Some(section) => points.push(reader.read_each(&section, full_name).concat()),
            None => points.extend(names_in(reader, &[item]).into_iter().map(|name| vec![name])),
        }
    }
    ExtensionValue::CrlDistributionPoints(points)
}

fn full_name(reader: &mut Reader, field: Field) -> Result<Vec<GeneralName>, Diagnostic> {
    reader.keyword(field.label, "a part of a distribution point that Kennel issues", &[("fullname", ())])?;
    Ok(names_in(reader, &field.value.items().collect::<Vec<_>>()))
}

fn names_in(reader: &mut Reader, items: &[Piece]) -> Vec<GeneralName> {
    let fields = reader.fields(items, general_names::split);
    reader.read_each(&fields, general_names::parse)
}

pub fn no_check(reader: &mut Reader, items: &[Piece]) -> ExtensionValue {
    // The extension has no content, so its value is only checked.
    let accepted = [("ignored", ()), ("yes", ())];
    reader.read_each(items, |reader, item| reader.keyword(item, "a value of `noCheck`", &accepted));
    ExtensionValue::OcspNoCheck
}

/// Checks that each OID in `genericExtensions` has a property of its own.
pub fn check_generic_list(reader: &Reader, list: Piece) -> Result<(), Diagnostic> {
    for item in list.items() {
        let oid = reader.oid(item, "an OID", &[])?;
        if !reader.properties.iter().any(|property| property.path == oid) {
            let problem = reader.problem(item, format!("`{oid}` has no value"));
            return Err(problem.help(format!("add a line `{oid} = DER:05:00`")));
        }
    }
    Ok(())
}

const SECURITY_EXTENSION: &str = "1.3.6.1.4.1.311.25.2";

/// `OID = DER:…`. Like OpenSSL, this needs no `genericExtensions`; but a list must be complete.
pub fn generic(reader: &Reader, property: &Property, items: &[Piece]) -> Result<ExtensionValue, Diagnostic> {
    let oid = property.path.clone();
    let list = reader.properties.iter().find(|list| list.path.eq_ignore_ascii_case("genericExtensions"));
    if let Some(list) = list
        && !list.items().any(|item| item.text == oid)
    {
        return Err(reader.problem(property.key(), format!("`genericExtensions` does not list `{oid}`")));
    }
    let item = only_item(reader, items)?;
    let Some(digits) = item.strip_prefix("DER:") else {
        let problem = reader.problem(item, "expected `DER:` and then hex digits");
        if oid == SECURITY_EXTENSION {
            return Err(problem.help("for the holder's SID, write `securityIdentifier = $attr.objectSid`"));
        }
        return Err(problem);
    };
    let der = parse_hex(reader, digits)?;
    Ok(ExtensionValue::Raw(RawExtension { oid, der }))
}

/// `items` is never empty here, because a property without a value has been refused already.
pub fn only_item<'a>(reader: &Reader, items: &[Piece<'a>]) -> Result<Piece<'a>, Diagnostic> {
    let first = items[0];
    let Some(&extra) = items.get(1) else { return Ok(first) };
    if resembles_critical(first) {
        let problem = reader.problem(first, format!("`{}` is unknown", first.text));
        return Err(problem.did_you_mean("critical"));
    }
    Err(reader.problem(extra, "this extension takes only one value"))
}

fn parse_hex(reader: &Reader, digits: Piece) -> Result<Vec<u8>, Diagnostic> {
    let malformed = || reader.problem(digits, "expected pairs of hex digits, as in `01:AB:FF`");
    let mut bytes = Vec::new();
    for group in digits.text.split(':') {
        for pair in group.trim().as_bytes().chunks(2) {
            bytes.push(text::hex_byte(pair).ok_or_else(malformed)?);
        }
    }
    if bytes.is_empty() {
        return Err(malformed());
    }
    Ok(bytes)
}
