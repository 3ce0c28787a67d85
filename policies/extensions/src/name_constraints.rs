//! `nameConstraints`, with items such as `permitted;DNS:.example.com`.

use std::net::IpAddr;

use kennel_guest::*;

use crate::{
    general_names::{self, Kind},
    properties::Piece,
    reader::{Field, Reader},
};

#[derive(Clone, Copy)]
enum Subtree {
    Permitted,
    Excluded,
}

const SUBTREES: [(&str, Subtree); 2] = [("permitted", Subtree::Permitted), ("excluded", Subtree::Excluded)];

pub fn parse(reader: &mut Reader, items: &[Piece]) -> ExtensionValue {
    let mut constraints = NameConstraints { permitted: Vec::new(), excluded: Vec::new() };
    for field in reader.fields(items, split) {
        let added = add_constraint(reader, field, &mut constraints);
        reader.setup.report(added);
    }
    ExtensionValue::NameConstraints(constraints)
}

const EXPECTED: &str = "expected `permitted;TYPE:value` or `excluded;TYPE:value`";

fn split<'a>(reader: &Reader, item: Piece<'a>) -> Result<Field<'a>, Diagnostic> {
    let (label, value) = item.split_once(':').ok_or_else(|| reader.problem(item, EXPECTED))?;
    Ok(Field { label, value })
}

fn add_constraint(reader: &Reader, field: Field, constraints: &mut NameConstraints) -> Result<(), Diagnostic> {
    let (subtree, label) = field.label.split_once(';').ok_or_else(|| reader.problem(field.label, EXPECTED))?;
    let subtree = reader.keyword(subtree, "`permitted` or `excluded`", &SUBTREES)?;
    let name = parse_name(reader, Field { label, ..field })?;
    match subtree {
        Subtree::Permitted => constraints.permitted.push(name),
        Subtree::Excluded => constraints.excluded.push(name),
    }
    Ok(())
}

fn parse_name(reader: &Reader, field: Field) -> Result<GeneralName, Diagnostic> {
    let (kind, value) = general_names::parse_kind(reader, field)?;
    if kind == Kind::Ip {
        return match cidr_range(value.text) {
            Some(range) => Ok(GeneralName::Ip(range)),
            None => Err(reader.problem(value, "expected a range such as `192.0.2.0/24`")),
        };
    }
    let domain = value.text.rsplit('@').next().unwrap_or_default();
    let domain = domain.strip_prefix('.').unwrap_or(domain);
    if !names::is_host_name(domain) {
        return Err(reader.problem(value, format!("`{}` is not a domain such as `.example.com`", value.text)));
    }
    Ok(kind.name(value.text))
}

/// Turns `address/mask`, OpenSSL's spelling, or `address/length` into the latter.
fn cidr_range(text: &str) -> Option<String> {
    let (address, mask) = text.split_once('/')?;
    let address: IpAddr = address.parse().ok()?;
    let length = match mask.parse() {
        Ok(IpAddr::V4(mask)) if address.is_ipv4() => prefix_length(u128::from(mask.to_bits()) << 96)?,
        Ok(IpAddr::V6(mask)) if address.is_ipv6() => prefix_length(mask.to_bits())?,
        _ => mask.parse().ok()?,
    };
    let max_length = if address.is_ipv4() { 32 } else { 128 };
    if length > max_length {
        return None;
    }
    Some(format!("{address}/{length}"))
}

/// The number of ones in a mask, if they all come before its zeros.
fn prefix_length(mask: u128) -> Option<u32> {
    let length = mask.leading_ones();
    (length == mask.count_ones()).then_some(length)
}
