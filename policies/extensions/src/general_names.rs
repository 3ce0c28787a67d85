//! General names that are written out, such as `DNS:www.example.com`.

use std::net::IpAddr;

use kennel_guest::{names::is_host_name, *};

use crate::{
    properties::Piece,
    reader::{Field, Reader, resembles_critical},
};

const UPN: &str = "1.3.6.1.4.1.311.20.2.3";

const KINDS: [(&str, Kind); 7] = [
    ("DNS", Kind::Dns),
    ("email", Kind::Email),
    ("IP", Kind::Ip),
    ("URI", Kind::Uri),
    ("UPN", Kind::Upn),
    ("otherName", Kind::Upn),
    ("RID", Kind::RegisteredId),
];

/// In `subjectAltName`, these words stand in place of a name.
const PLACEHOLDERS: [&str; 4] = ["request_subject_cn", "request_san_ext", "subject_cn", "copy"];

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Dns,
    Email,
    Ip,
    Uri,
    Upn,
    RegisteredId,
}

impl Kind {
    /// A name of this kind, in its canonical spelling.
    pub fn name(self, value: &str) -> GeneralName {
        match self {
            Self::Dns => GeneralName::Dns(value.to_ascii_lowercase()),
            Self::Email => GeneralName::Email(value.into()),
            Self::Ip => match value.parse::<IpAddr>() {
                Ok(address) => GeneralName::Ip(address.to_string()),
                Err(_) => GeneralName::Ip(value.into()),
            },
            Self::Uri => GeneralName::Uri(value.into()),
            Self::Upn => GeneralName::Upn(value.into()),
            Self::RegisteredId => GeneralName::RegisteredId(value.into()),
        }
    }

    /// The text of a name, if the name is of this kind.
    pub fn value_of(self, name: &GeneralName) -> Option<&str> {
        match (self, name) {
            (Self::Dns, GeneralName::Dns(value))
            | (Self::Email, GeneralName::Email(value))
            | (Self::Ip, GeneralName::Ip(value))
            | (Self::Uri, GeneralName::Uri(value))
            | (Self::Upn, GeneralName::Upn(value))
            | (Self::RegisteredId, GeneralName::RegisteredId(value)) => Some(value),
            _ => None,
        }
    }
}

/// Reads `TYPE:value`, such as `URI:http://pki.example.com/ca.crl`.
pub fn parse(reader: &mut Reader, field: Field) -> Result<GeneralName, Diagnostic> {
    let (kind, value) = parse_kind(reader, field)?;
    parse_value(reader, kind, value)
}

pub fn split<'a>(reader: &Reader, item: Piece<'a>) -> Result<Field<'a>, Diagnostic> {
    if let Some((label, value)) = item.split_once(':') {
        return Ok(Field { label, value });
    }
    let problem = reader.problem(item, format!("`{}` is not `TYPE:value`, as in `DNS:www.example.com`", item.text));
    if item.text.contains('=') {
        return Err(problem.help("a comma ends an item; put a name that has commas in a section, and write `@section`"));
    }
    if resembles_critical(item) {
        return Err(problem.did_you_mean("critical"));
    }
    Err(problem)
}

/// The kind that the field names, and its value. For `otherName`, the value loses its OID and string type.
pub fn parse_kind<'a>(reader: &Reader, field: Field<'a>) -> Result<(Kind, Piece<'a>), Diagnostic> {
    let kind = reader.keyword(field.label, "a type of name", &KINDS)?;
    if !field.label.is("otherName") {
        return Ok((kind, field.value.unquoted()));
    }
    match principal_name(field.value.unquoted()) {
        Some(name) => Ok((kind, name)),
        None => Err(reader.problem(field.value, "the only `otherName` supported is `msUPN;UTF8:name`")),
    }
}

/// The name in `msUPN;UTF8:name`.
fn principal_name(value: Piece) -> Option<Piece> {
    let (oid, typed) = value.split_once(';')?;
    if !oid.is(UPN) && !oid.is("msUPN") {
        return None;
    }
    typed.strip_prefix("UTF8:").or(typed.strip_prefix("UTF8String:"))
}

pub fn parse_value(reader: &mut Reader, kind: Kind, value: Piece) -> Result<GeneralName, Diagnostic> {
    let text = value.text;
    if text.contains("$attr.") {
        let problem =
            reader.problem(value, "`$attr` is filled in only as a whole alternative name, so here it is plain text");
        reader.setup.warn(problem);
    }
    match kind {
        Kind::Dns if !is_host_name(text) => Err(invalid_value(reader, value, "a host name")),
        Kind::Email | Kind::Upn if !is_mailbox(text) => Err(invalid_value(reader, value, "of the form `user@domain`")),
        Kind::Ip if text.parse::<IpAddr>().is_err() => Err(invalid_value(reader, value, "an IP address")),
        Kind::Uri => parse_uri(reader, value, text).map(GeneralName::Uri),
        Kind::RegisteredId => reader.oid(value, "an OID", &[]).map(GeneralName::RegisteredId),
        _ => Ok(kind.name(text)),
    }
}

fn invalid_value(reader: &Reader, value: Piece, expected: &str) -> Diagnostic {
    let problem = reader.problem(value, format!("`{}` is not {expected}", value.text));
    match closest(value.text, &PLACEHOLDERS) {
        Some(placeholder) if placeholder != value.text => problem.did_you_mean(placeholder),
        _ => problem,
    }
}

fn is_mailbox(text: &str) -> bool {
    let Some((user, domain)) = text.rsplit_once('@') else { return false };
    !user.is_empty() && is_host_name(domain)
}

/// Checks `text` as a URI. A problem points at `place`, which may also hold quotes around the text.
pub fn parse_uri(reader: &Reader, place: Piece, text: &str) -> Result<String, Diagnostic> {
    if has_scheme(text) && text.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Ok(text.into());
    }
    Err(reader.problem(place, format!("`{text}` is not a URI such as `http://pki.example.com/ca.crl`")))
}

fn has_scheme(text: &str) -> bool {
    let Some((scheme, rest)) = text.split_once(':') else { return false };
    !rest.is_empty() && scheme.starts_with(|first: char| first.is_ascii_alphabetic()) && !scheme.contains('/')
}
