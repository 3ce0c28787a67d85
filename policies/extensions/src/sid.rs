//! Where a Windows SID comes from. It is never the request.

use kennel_guest::*;

use crate::{properties::Piece, reader::Reader};

pub enum SidSource {
    Literal(Sid),
    Attribute(String),
}

pub fn parse(reader: &mut Reader, value: Piece) -> Result<SidSource, Diagnostic> {
    if let Some(name) = value.strip_prefix("$attr.").filter(|name| names::is_attribute_name(name.text)) {
        reader.setup.reads([name.text]);
        return Ok(SidSource::Attribute(name.text.into()));
    }
    if value.is("request_san_ext") {
        return Err(reader.problem(value, "a SID never comes from the request").help("write `$attr.objectSid`"));
    }
    match value.text.parse() {
        Ok(sid) => Ok(SidSource::Literal(sid)),
        Err(_) => Err(reader.problem(value, "expected `$attr.objectSid`, another attribute, or a SID")),
    }
}

impl SidSource {
    /// An entry with no SID is refused, since a domain controller would reject its certificate.
    pub fn resolve(&self, request: &Request) -> Result<Sid, Refusal> {
        match self {
            Self::Literal(sid) => Ok(sid.clone()),
            Self::Attribute(name) => request.context.entry.require_sid(name),
        }
    }
}
