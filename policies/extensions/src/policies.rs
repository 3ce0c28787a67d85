//! `certificatePolicies`, with its sections for CPS pointers and user notices.

use kennel_guest::*;

use crate::{Reader, alt_names, properties::Piece, values::oid};

const ANY_POLICY: [(&str, &str); 1] = [("anyPolicy", "2.5.29.32.0")];
/// RFC 5280, 4.2.1.4.
const LONGEST_TEXT: usize = 200;

#[derive(Clone, Copy)]
enum PolicyField {
    Id,
    Cps,
    Notice,
}

#[derive(Clone, Copy)]
enum NoticeField {
    Text,
    Organization,
    Numbers,
}

pub fn parse(reader: &mut Reader, items: &[Piece]) -> ExtensionValue {
    let ia5_organization = items.iter().any(|item| item.is("ia5org"));
    ExtensionValue::CertificatePolicies(reader.each(items.iter().filter(|item| !item.is("ia5org")), |reader, item| {
        match item.strip_prefix("@") {
            Some(name) => policy(reader, name, ia5_organization),
            None => Ok(CertificatePolicy {
                oid: oid(reader, *item, "an OID or `@section`", &ANY_POLICY)?,
                qualifiers: Vec::new(),
            }),
        }
    }))
}

fn policy(reader: &mut Reader, name: Piece, ia5_organization: bool) -> Result<CertificatePolicy, Diagnostic> {
    use PolicyField::*;
    let fields = [("id", Id), ("policyIdentifier", Id), ("CPS", Cps), ("userNotice", Notice)];
    let (mut id, mut qualifiers) = (None, Vec::new());
    reader.each(reader.section(name)?, |reader, (field, value)| {
        match reader.choose(field, "a part of a policy", &fields)? {
            Id => id = Some(value),
            Cps => qualifiers.push(PolicyQualifier::Cps(alt_names::uri(reader, value, unquoted(value))?)),
            Notice => {
                let section = value
                    .strip_prefix("@")
                    .ok_or_else(|| reader.problem(value, "expected `@` and the name of a notice"))?;
                qualifiers.push(PolicyQualifier::Notice(notice(reader, section, ia5_organization)?));
            }
        }
        Ok(())
    });
    let id = id.ok_or_else(|| reader.problem(name, format!("the policy has no `{}.id`", name.text)))?;
    Ok(CertificatePolicy { oid: oid(reader, id, "an OID", &ANY_POLICY)?, qualifiers })
}

fn notice(reader: &Reader, name: Piece, ia5_organization: bool) -> Result<UserNotice, Diagnostic> {
    use NoticeField::*;
    let fields = [("explicitText", Text), ("organization", Organization), ("noticeNumbers", Numbers)];
    let (mut text, mut organization, mut numbers) = (None, None, None);
    for (field, value) in reader.section(name)? {
        match reader.choose(field, "a part of a user notice", &fields)? {
            Text => text = Some(display_text(reader, value, DisplayText::Visible)?),
            Organization if ia5_organization => organization = Some(display_text(reader, value, DisplayText::Ia5)?),
            Organization => organization = Some(display_text(reader, value, DisplayText::Visible)?),
            Numbers => {
                let number = |item: Piece| item.text.parse().map_err(|_| reader.problem(item, "expected a number"));
                numbers = Some(value.items().map(number).collect::<Result<_, _>>()?);
            }
        }
    }
    if organization.is_some() != numbers.is_some() {
        return Err(reader.problem(name, "a notice needs both `organization` and `noticeNumbers`, or neither"));
    }
    let reference = organization.zip(numbers).map(|(organization, numbers)| NoticeReference { organization, numbers });
    Ok(UserNotice { reference, text })
}

fn unquoted(value: Piece<'_>) -> &str {
    value.text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(value.text)
}

/// As in OpenSSL, `UTF8:` picks that string type. So does text that `ascii` could not hold.
fn display_text(reader: &Reader, value: Piece, ascii: fn(String) -> DisplayText) -> Result<DisplayText, Diagnostic> {
    let (text, typed): (_, fn(String) -> DisplayText) = match unquoted(value).split_once(':') {
        Some(("UTF8" | "UTF8String", text)) => (text, DisplayText::Utf8),
        Some(("VISIBLE" | "VISIBLESTRING", text)) if text.is_ascii() => (text, DisplayText::Visible),
        _ if value.text.is_ascii() => (unquoted(value), ascii),
        _ => (unquoted(value), DisplayText::Utf8),
    };
    if !(1..=LONGEST_TEXT).contains(&text.chars().count()) {
        return Err(reader.problem(value, format!("the text must have 1 to {LONGEST_TEXT} characters")));
    }
    Ok(typed(text.into()))
}
