//! `certificatePolicies`, with its sections for CPS pointers and user notices.

use kennel_guest::*;

use crate::{
    general_names,
    properties::Piece,
    reader::{Field, Reader},
};

const ANY_POLICY: [(&str, &str); 1] = [("anyPolicy", "2.5.29.32.0")];
/// RFC 5280, 4.2.1.4 sets this limit.
const MAX_TEXT_LENGTH: usize = 200;

#[derive(Clone, Copy)]
enum PolicyField {
    Id,
    Cps,
    Notice,
}

const POLICY_FIELDS: [(&str, PolicyField); 4] = [
    ("id", PolicyField::Id),
    ("policyIdentifier", PolicyField::Id),
    ("CPS", PolicyField::Cps),
    ("userNotice", PolicyField::Notice),
];

#[derive(Clone, Copy)]
enum NoticeField {
    Text,
    Organization,
    Numbers,
}

const NOTICE_FIELDS: [(&str, NoticeField); 3] = [
    ("explicitText", NoticeField::Text),
    ("organization", NoticeField::Organization),
    ("noticeNumbers", NoticeField::Numbers),
];

/// The ASN.1 string types that a notice can use.
#[derive(Clone, Copy)]
enum StringType {
    Utf8,
    Visible,
    Ia5,
}

/// What the section of a policy has said so far.
#[derive(Default)]
struct PolicySection<'a> {
    id: Option<Piece<'a>>,
    qualifiers: Vec<PolicyQualifier>,
}

pub fn parse(reader: &mut Reader, items: &[Piece]) -> ExtensionValue {
    let has_ia5org = items.iter().any(|item| item.is("ia5org"));
    let organization_type = if has_ia5org { StringType::Ia5 } else { StringType::Visible };
    let items: Vec<Piece> = items.iter().copied().filter(|item| !item.is("ia5org")).collect();
    let policies = reader.read_each(&items, |reader, item| parse_policy(reader, item, organization_type));
    ExtensionValue::CertificatePolicies(policies)
}

fn parse_policy(
    reader: &mut Reader,
    item: Piece,
    organization_type: StringType,
) -> Result<CertificatePolicy, Diagnostic> {
    let Some(name) = item.strip_prefix("@") else {
        let oid = reader.oid(item, "an OID or `@section`", &ANY_POLICY)?;
        return Ok(CertificatePolicy { oid, qualifiers: Vec::new() });
    };
    let mut section = PolicySection::default();
    for field in reader.section(name)? {
        let added = section.add(reader, field, organization_type);
        reader.setup.report(added);
    }
    let Some(id) = section.id else {
        return Err(reader.problem(name, format!("the policy has no `{}.id`", name.text)));
    };
    let oid = reader.oid(id, "an OID", &ANY_POLICY)?;
    Ok(CertificatePolicy { oid, qualifiers: section.qualifiers })
}

impl<'a> PolicySection<'a> {
    fn add(&mut self, reader: &Reader, field: Field<'a>, organization_type: StringType) -> Result<(), Diagnostic> {
        let Field { label, value } = field;
        match reader.keyword(label, "a part of a policy", &POLICY_FIELDS)? {
            PolicyField::Id => self.id = Some(value),
            PolicyField::Cps => {
                let uri = general_names::parse_uri(reader, value, unquoted(value))?;
                self.qualifiers.push(PolicyQualifier::Cps(uri));
            }
            PolicyField::Notice => {
                let Some(name) = value.strip_prefix("@") else {
                    return Err(reader.problem(value, "expected `@` and the name of a notice"));
                };
                let notice = parse_notice(reader, name, organization_type)?;
                self.qualifiers.push(PolicyQualifier::Notice(notice));
            }
        }
        Ok(())
    }
}

fn parse_notice(reader: &Reader, name: Piece, organization_type: StringType) -> Result<UserNotice, Diagnostic> {
    let mut text = None;
    let mut organization = None;
    let mut numbers = None;
    for Field { label, value } in reader.section(name)? {
        match reader.keyword(label, "a part of a user notice", &NOTICE_FIELDS)? {
            NoticeField::Text => text = Some(parse_text(reader, value, StringType::Visible)?),
            NoticeField::Organization => organization = Some(parse_text(reader, value, organization_type)?),
            NoticeField::Numbers => numbers = Some(parse_numbers(reader, value)?),
        }
    }
    let reference = match (organization, numbers) {
        (Some(organization), Some(numbers)) => Some(NoticeReference { organization, numbers }),
        (None, None) => None,
        _ => return Err(reader.problem(name, "a notice needs both `organization` and `noticeNumbers`, or neither")),
    };
    Ok(UserNotice { reference, text })
}

fn parse_numbers(reader: &Reader, value: Piece) -> Result<Vec<u32>, Diagnostic> {
    let mut numbers = Vec::new();
    for item in value.items() {
        let number = item.text.parse().map_err(|_| reader.problem(item, "expected a number"))?;
        numbers.push(number);
    }
    Ok(numbers)
}

fn unquoted(value: Piece<'_>) -> &str {
    let inner = value.text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    inner.unwrap_or(value.text)
}

/// As in OpenSSL, a prefix such as `UTF8:` picks the string type. Without one, ASCII text gets `ascii_type`.
fn parse_text(reader: &Reader, value: Piece, ascii_type: StringType) -> Result<DisplayText, Diagnostic> {
    let mut text = unquoted(value);
    let mut string_type = if text.is_ascii() { ascii_type } else { StringType::Utf8 };
    match text.split_once(':') {
        Some(("UTF8" | "UTF8String", rest)) => {
            text = rest;
            string_type = StringType::Utf8;
        }
        Some(("VISIBLE" | "VISIBLESTRING", rest)) if rest.is_ascii() => {
            text = rest;
            string_type = StringType::Visible;
        }
        _ => {}
    }
    if !(1..=MAX_TEXT_LENGTH).contains(&text.chars().count()) {
        return Err(reader.problem(value, format!("the text must have 1 to {MAX_TEXT_LENGTH} characters")));
    }
    Ok(match string_type {
        StringType::Utf8 => DisplayText::Utf8(text.into()),
        StringType::Visible => DisplayText::Visible(text.into()),
        StringType::Ia5 => DisplayText::Ia5(text.into()),
    })
}
