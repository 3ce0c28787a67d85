//! `subjectAltName`: names that are written out, copied from the request, or read from the directory.

use kennel_guest::*;

use crate::{
    general_names::{self, Kind},
    properties::Piece,
    reader::{Field, Reader},
    sid::{self, SidSource},
};

pub enum NameSource {
    Literal(GeneralName),
    RequestCommonNames,
    RequestAltNames(Kind),
    SubjectCommonNames,
    SubjectEmails,
    Sid(SidSource),
    /// One value, counted from 0, or all of them.
    Attribute {
        kind: Kind,
        name: String,
        index: Option<usize>,
    },
}

pub fn parse(reader: &mut Reader, items: &[Piece]) -> Vec<NameSource> {
    let fields = reader.fields(items, general_names::split);
    reader.read_each(&fields, parse_source)
}

fn parse_source(reader: &mut Reader, field: Field) -> Result<NameSource, Diagnostic> {
    if field.label.is("SID") {
        return sid::parse(reader, field.value).map(NameSource::Sid);
    }
    let (kind, value) = general_names::parse_kind(reader, field)?;
    if value.text.starts_with('$') {
        return parse_attribute(reader, kind, value);
    }
    if value.is("request_san_ext") {
        return Ok(NameSource::RequestAltNames(kind));
    }
    let source = match kind {
        Kind::Dns if value.is("request_subject_cn") => NameSource::RequestCommonNames,
        Kind::Dns if value.is("subject_cn") => NameSource::SubjectCommonNames,
        Kind::Email if value.is("copy") => NameSource::SubjectEmails,
        _ => NameSource::Literal(general_names::parse_value(reader, kind, value)?),
    };
    Ok(source)
}

fn parse_attribute(reader: &mut Reader, kind: Kind, value: Piece) -> Result<NameSource, Diagnostic> {
    let malformed = || reader.problem(value, "expected `$attr.NAME`, `$attr.NAME.N` (from 1) or `$attr.NAME.*`");
    let reference = value.strip_prefix("$attr.").ok_or_else(malformed)?;
    let (name, position) = reference.text.split_once('.').unwrap_or((reference.text, "1"));
    if !names::is_attribute_name(name) {
        return Err(malformed());
    }
    let index = if position == "*" {
        None
    } else {
        match position.parse::<usize>() {
            Ok(0) | Err(_) => return Err(malformed()),
            Ok(position) => Some(position - 1),
        }
    };
    reader.setup.reads([name]);
    Ok(NameSource::Attribute { kind, name: name.into(), index })
}

/// The names for one request, without repeats.
pub fn resolve(sources: &[NameSource], request: &Request, subject: &Name) -> Result<Vec<GeneralName>, Refusal> {
    let mut names = Vec::new();
    for source in sources {
        for name in source.names(request, subject)? {
            if !names.contains(&name) {
                names.push(name);
            }
        }
    }
    Ok(names)
}

impl NameSource {
    fn names(&self, request: &Request, subject: &Name) -> Result<Vec<GeneralName>, Refusal> {
        let names = match self {
            Self::Sid(source) => vec![source.resolve(request)?.to_alt_name()],
            Self::Literal(name) => vec![name.clone()],
            Self::RequestCommonNames => dns_names(&request.csr.subject),
            Self::SubjectCommonNames => dns_names(subject),
            Self::SubjectEmails => subject.values("E").map(|address| Kind::Email.name(address)).collect(),
            Self::RequestAltNames(kind) => {
                let values = request.csr.alt_names().filter_map(|name| kind.value_of(name));
                values.filter(|value| !Sid::may_be_in_uri(value)).map(|value| kind.name(value)).collect()
            }
            Self::Attribute { kind, name, index } => {
                let mut names = Vec::new();
                for (position, value) in request.context.entry.texts(name).enumerate() {
                    let is_wanted = index.is_none_or(|index| index == position);
                    if is_wanted && !value.is_empty() {
                        names.push(kind.name(value));
                    }
                }
                names
            }
        };
        Ok(names)
    }
}

fn dns_names(name: &Name) -> Vec<GeneralName> {
    name.host_names().map(|host| Kind::Dns.name(host)).collect()
}
