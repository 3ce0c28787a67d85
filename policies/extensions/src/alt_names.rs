//! General names: written out, copied from the request, or read from the directory.

use std::net::IpAddr;

use kennel_guest::{names::*, *};

use crate::{Reader, properties::Piece, values};

const UPN: &str = "1.3.6.1.4.1.311.20.2.3";

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Dns,
    Email,
    Ip,
    Uri,
    Upn,
    RegisteredId,
}

pub enum NameSource {
    Literal(GeneralName),
    RequestCommonNames,
    RequestAltNames(Kind),
    SubjectCommonNames,
    SubjectEmails,
    /// One value, counted from 0, or all of them.
    Attribute {
        kind: Kind,
        name: String,
        index: Option<usize>,
    },
}

impl Kind {
    fn name(self, value: &str) -> GeneralName {
        match self {
            Self::Dns => GeneralName::Dns(value.to_ascii_lowercase()),
            Self::Email => GeneralName::Email(value.into()),
            Self::Ip => GeneralName::Ip(value.parse().map_or(value.into(), |address: IpAddr| address.to_string())),
            Self::Uri => GeneralName::Uri(value.into()),
            Self::Upn => GeneralName::Upn(value.into()),
            Self::RegisteredId => GeneralName::RegisteredId(value.into()),
        }
    }

    fn value_of(self, name: &GeneralName) -> Option<&str> {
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

fn split<'a>(reader: &Reader, item: Piece<'a>) -> Result<(Piece<'a>, Piece<'a>), Diagnostic> {
    item.split_once(':').ok_or_else(|| {
        let problem = reader.problem(item, format!("`{}` is not `TYPE:value`, as in `DNS:www.example.com`", item.text));
        if closest(item.text, &["critical"]).is_some() { problem.help("did you mean `critical`?") } else { problem }
    })
}

/// The kind that `label` names, and the value; for `otherName`, what is left of the value.
fn kind<'a>(reader: &Reader, label: Piece, value: Piece<'a>) -> Result<(Kind, Piece<'a>), Diagnostic> {
    use Kind::*;
    let kinds = [
        ("DNS", Dns),
        ("email", Email),
        ("IP", Ip),
        ("URI", Uri),
        ("UPN", Upn),
        ("otherName", Upn),
        ("RID", RegisteredId),
    ];
    let kind = reader.choose(label, "a type of name", &kinds)?;
    if !label.is("otherName") {
        return Ok((kind, value));
    }
    let text = value.split_once(';').filter(|(oid, _)| oid.is(UPN) || oid.is("msUPN"));
    let text = text.and_then(|(_, typed)| typed.strip_prefix("UTF8:").or(typed.strip_prefix("UTF8String:")));
    Ok((kind, text.ok_or_else(|| reader.problem(value, "the only `otherName` supported is `msUPN;UTF8:name`"))?))
}

pub fn uri(reader: &Reader, place: Piece, text: &str) -> Result<String, Diagnostic> {
    let has_scheme = text.split_once(':').is_some_and(|(scheme, rest)| {
        !rest.is_empty() && scheme.starts_with(|first: char| first.is_ascii_alphabetic()) && !scheme.contains('/')
    });
    if has_scheme && text.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Ok(text.into());
    }
    Err(reader.problem(place, format!("`{text}` is not a URI such as `http://pki.example.com/ca.crl`")))
}

fn checked(reader: &Reader, kind: Kind, value: Piece) -> Result<GeneralName, Diagnostic> {
    let text = value.text;
    let is_mailbox = text.rsplit_once('@').is_some_and(|(user, domain)| !user.is_empty() && is_host_name(domain));
    let expected = match kind {
        Kind::Dns if !is_host_name(text) => "a host name",
        Kind::Email | Kind::Upn if !is_mailbox => "of the form `user@domain`",
        Kind::Ip if text.parse::<IpAddr>().is_err() => "an IP address",
        Kind::Uri => return uri(reader, value, text).map(GeneralName::Uri),
        Kind::RegisteredId => return values::oid(reader, value, "an OID", &[]).map(GeneralName::RegisteredId),
        _ => return Ok(kind.name(text)),
    };
    let problem = reader.problem(value, format!("`{text}` is not {expected}"));
    Err(match closest(text, &["request_subject_cn", "request_san_ext", "subject_cn", "copy"]) {
        Some(keyword) if keyword != text => problem.help(format!("did you mean `{keyword}`?")),
        _ => problem,
    })
}

/// A name that is written out, such as `URI:http://pki.example.com/ca.crl`.
pub fn literal(reader: &Reader, item: Piece) -> Result<GeneralName, Diagnostic> {
    let (label, value) = split(reader, item)?;
    let (kind, value) = kind(reader, label, value)?;
    checked(reader, kind, value)
}

pub fn sources(reader: &mut Reader, items: &[Piece]) -> Vec<NameSource> {
    let pairs = reader.each(items, |reader, item| match item.strip_prefix("@") {
        Some(section) => reader.section(section),
        None => Ok(vec![split(reader, *item)?]),
    });
    reader.each(pairs.into_iter().flatten(), |reader, (label, value)| {
        let (kind, value) = kind(reader, label, value)?;
        Ok(match kind {
            _ if value.text.starts_with('$') => attribute(reader, kind, value)?,
            _ if value.is("request_san_ext") => NameSource::RequestAltNames(kind),
            Kind::Dns if value.is("request_subject_cn") => NameSource::RequestCommonNames,
            Kind::Dns if value.is("subject_cn") => NameSource::SubjectCommonNames,
            Kind::Email if value.is("copy") => NameSource::SubjectEmails,
            _ => NameSource::Literal(checked(reader, kind, value)?),
        })
    })
}

fn attribute(reader: &mut Reader, kind: Kind, value: Piece) -> Result<NameSource, Diagnostic> {
    let parsed = value.strip_prefix("$attr.").and_then(|reference| {
        let (name, position) = reference.text.split_once('.').unwrap_or((reference.text, "1"));
        let index = if position == "*" { None } else { Some(position.parse::<usize>().ok()?.checked_sub(1)?) };
        is_attribute_name(name).then_some((name, index))
    });
    let (name, index) = parsed
        .ok_or_else(|| reader.problem(value, "expected `$attr.NAME`, `$attr.NAME.N` (from 1) or `$attr.NAME.*`"))?;
    reader.setup.reads([name]);
    Ok(NameSource::Attribute { kind, name: name.into(), index })
}

/// The names for one request, without repeats, or `None` if there are none.
pub fn resolve(sources: &[NameSource], request: &Request, subject: &Name) -> Option<Vec<GeneralName>> {
    let hosts =
        |name: &Name| name.values("CN").filter(|name| is_host_name(name)).map(|host| Kind::Dns.name(host)).collect();
    let found = sources.iter().flat_map(|source| match source {
        NameSource::Literal(name) => vec![name.clone()],
        NameSource::RequestCommonNames => hosts(&request.csr.subject),
        NameSource::SubjectCommonNames => hosts(subject),
        NameSource::SubjectEmails => subject.values("E").map(|address| Kind::Email.name(address)).collect(),
        NameSource::RequestAltNames(kind) => {
            request.csr.alt_names().filter_map(|name| Some(kind.name(kind.value_of(name)?))).collect()
        }
        NameSource::Attribute { kind, name, index } => {
            let values = request.context.entry.texts(name).enumerate();
            values
                .filter(|(at, value)| index.is_none_or(|index| index == *at) && !value.is_empty())
                .map(|(_, value)| kind.name(value))
                .collect()
        }
    });
    let mut names = Vec::new();
    for name in found {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    Some(names).filter(|names| !names.is_empty())
}

/// `nameConstraints`: items such as `permitted;DNS:.example.com`.
pub fn constraints(reader: &mut Reader, items: &[Piece]) -> ExtensionValue {
    let mut constraints = NameConstraints { permitted: Vec::new(), excluded: Vec::new() };
    reader.each(items, |reader, item| {
        let (side, name) = item
            .split_once(';')
            .ok_or_else(|| reader.problem(*item, "expected `permitted;TYPE:value` or `excluded;TYPE:value`"))?;
        let permitted =
            reader.choose(side, "`permitted` or `excluded`", &[("permitted", true), ("excluded", false)])?;
        let (label, value) = split(reader, name)?;
        let (kind, value) = kind(reader, label, value)?;
        let domain = value.text.rsplit('@').next().unwrap_or_default();
        let name = match kind {
            Kind::Ip => GeneralName::Ip(
                range(value.text).ok_or_else(|| reader.problem(value, "expected a range such as `192.0.2.0/24`"))?,
            ),
            _ if is_host_name(domain.strip_prefix('.').unwrap_or(domain)) => kind.name(value.text),
            _ => return Err(reader.problem(value, format!("`{}` is not a domain such as `.example.com`", value.text))),
        };
        if permitted { &mut constraints.permitted } else { &mut constraints.excluded }.push(name);
        Ok(())
    });
    ExtensionValue::NameConstraints(constraints)
}

/// Turns `address/mask`, OpenSSL's spelling, or `address/length` into the latter.
fn range(text: &str) -> Option<String> {
    let (address, mask) = text.split_once('/')?;
    let address: IpAddr = address.parse().ok()?;
    let ones = |mask: u128| (mask.leading_ones() == mask.count_ones()).then_some(mask.count_ones());
    let length = match (address, mask.parse()) {
        (IpAddr::V4(_), Ok(IpAddr::V4(mask))) => ones(u128::from(mask.to_bits()) << 96)?,
        (IpAddr::V6(_), Ok(IpAddr::V6(mask))) => ones(mask.to_bits())?,
        _ => mask.parse().ok().filter(|length| *length <= if address.is_ipv4() { 32 } else { 128 })?,
    };
    Some(format!("{address}/{length}"))
}
