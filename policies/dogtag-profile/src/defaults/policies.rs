//! The certificatePolicies extension.

use kennel_guest::*;

use crate::cfg::Class;

/// `None` if no policy is enabled.
pub fn read(class: &Class) -> Result<Option<Extension>, Diagnostic> {
    let mut policies = Vec::new();
    for number in class.numbered("PoliciesExt.num", 5)? {
        let policy = format!("PoliciesExt.certPolicy{number}");
        if !class.flag(&format!("{policy}.enable")) {
            continue;
        }
        let mut qualifiers = Vec::new();
        for number in class.numbered(&format!("{policy}.PolicyQualifiers.num"), 0)? {
            qualifiers.extend(read_qualifier(class, &format!("{policy}.PolicyQualifiers{number}"))?);
        }
        policies.push(CertificatePolicy { oid: class.require(&format!("{policy}.policyId"))?.oid()?, qualifiers });
    }
    let is_any = !policies.is_empty();
    Ok(is_any
        .then(|| Extension { critical: class.flag("Critical"), value: ExtensionValue::CertificatePolicies(policies) }))
}

fn read_qualifier(class: &Class, qualifier: &str) -> Result<Option<PolicyQualifier>, Diagnostic> {
    if class.flag(&format!("{qualifier}.CPSURI.enable")) {
        let uri = class.require(&format!("{qualifier}.CPSURI.value"))?;
        return Ok(Some(PolicyQualifier::Cps(uri.text.clone())));
    }
    if !class.flag(&format!("{qualifier}.usernotice.enable")) {
        return Ok(None);
    }

    let parameter = |name: &str| class.filled(&format!("{qualifier}.usernotice.{name}"));
    let mut reference = None;
    if let Some(organization) = parameter("noticeReference.organization") {
        let mut numbers = Vec::new();
        if let Some(list) = parameter("noticeReference.noticeNumbers") {
            for item in list.text.split(';').map(str::trim).filter(|item| !item.is_empty()) {
                numbers
                    .push(item.parse().map_err(|_| list.problem("these are not whole numbers with `;` between them"))?);
            }
        }
        reference = Some(NoticeReference { organization: display_text(&organization.text), numbers });
    }
    let text = parameter("explicitText.value").map(|text| display_text(&text.text));
    Ok(Some(PolicyQualifier::Notice(UserNotice { reference, text })))
}

/// A VisibleString holds only ASCII.
fn display_text(text: &str) -> DisplayText {
    if text.is_ascii() { DisplayText::Visible(text.into()) } else { DisplayText::Utf8(text.into()) }
}
