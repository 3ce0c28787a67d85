//! Which subjects a profile certifies.

use base64::{Engine, prelude::BASE64_STANDARD};
use kennel_guest::*;

use crate::{
    asn1,
    cfg::Class,
    dn_template::DnTemplate,
    java_regex::JavaRegex,
    template::{Source, Template},
    work::{Work, first_in_der},
};

/// In characters.
const LONGEST_VALUES: [(&str, usize); 8] =
    [("CN", 64), ("O", 64), ("OU", 64), ("UID", 64), ("L", 128), ("ST", 128), ("E", 255), ("C", 3)];

/// The attribute types that a pattern sees by name. It sees the others as OIDs.
const NAMED_TYPES: [&str; 18] = [
    "CN",
    "SN",
    "SERIALNUMBER",
    "C",
    "L",
    "ST",
    "STREET",
    "O",
    "OU",
    "TITLE",
    "GIVENNAME",
    "INITIALS",
    "GENERATIONQUALIFIER",
    "DNQUALIFIER",
    "UID",
    "MAIL",
    "DC",
    "E",
];

pub struct SubjectRule {
    written: String,
    pattern: JavaRegex,
}

impl SubjectRule {
    pub fn read(class: &Class) -> Result<Self, Diagnostic> {
        let value = class.get("pattern");
        let written = value.map(|value| value.text.clone()).unwrap_or_default();
        let pattern = JavaRegex::new(&written).map_err(|why| {
            value.unwrap_or(class.id).problem(format!("this regular expression cannot be used: {why}"))
        })?;
        Ok(Self { written, pattern })
    }

    pub fn check(&self, subject: &Name) -> Result<(), String> {
        let text = as_pattern_sees(subject);
        if !self.pattern.matches_whole(&text) {
            return Err(format!("the subject `{text}` does not match the pattern `{}`", self.written));
        }
        for (kind, longest) in LONGEST_VALUES {
            let length = first_in_der(subject, kind).map_or(0, |value| value.chars().count());
            if length > longest {
                return Err(format!("the subject's {kind} has {length} characters, and the limit is {longest}"));
            }
        }
        Ok(())
    }
}

fn as_pattern_sees(subject: &Name) -> String {
    let rdn = |parts: &Vec<NamePart>| parts.iter().map(part_as_pattern_sees).collect::<Vec<_>>().join("+");
    subject.rdns.iter().map(rdn).collect::<Vec<_>>().join(",")
}

fn part_as_pattern_sees(part: &NamePart) -> String {
    let named = NAMED_TYPES.into_iter().find(|name| names::same_type(name, &part.kind));
    let mut text = format!("{}=", named.or(names::attribute_oid(&part.kind)).unwrap_or(&part.kind));
    for character in part.value.chars() {
        if ",+=<>#;\"\\".contains(character) {
            text.push('\\');
        }
        text.push(character);
    }
    text
}

/// The subject must be that of the client for whom a registration authority asks.
pub struct RaClientRule {
    pattern: DnTemplate,
}

impl RaClientRule {
    pub fn read(class: &Class) -> Result<Self, Diagnostic> {
        let source_of = |name: &str| match name {
            "ra_client_name" | "ra_client_uid" => Ok(Source::Input(name.into())),
            _ => Err(format!("`${name}$` is not `$ra_client_name$` or `$ra_client_uid$`")),
        };
        let value = class.require("pattern")?;
        let pattern = DnTemplate::parse(&Template::parse(value, source_of)?);
        Ok(Self { pattern: pattern.map_err(|why| value.problem(format!("this {why}")))? })
    }

    pub fn check(&self, work: &Work) -> Result<(), String> {
        let request = work.request;
        let client = match (&request.renews, request.input("ra_client_certificate")) {
            (Some(old), _) => old.subject.clone(),
            (None, Some(certificate)) => {
                subject_in(certificate).ok_or("`ra_client_certificate` is not a certificate")?
            }
            (None, None) => self.pattern.fill(request)?,
        };
        let subject = work.draft.subject.to_string();
        if names::same_dn(&subject, &client.to_string()) {
            return Ok(());
        }
        Err(format!("the subject is `{subject}`, and the client's is `{}`", as_pattern_sees(&client)))
    }
}

/// The certificate is PEM or base64.
fn subject_in(certificate: &str) -> Option<Name> {
    let body = certificate.replace("-----BEGIN CERTIFICATE-----", "").replace("-----END CERTIFICATE-----", "");
    asn1::subject_of(&BASE64_STANDARD.decode(body.split_whitespace().collect::<String>()).ok()?)
}
