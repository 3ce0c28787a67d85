//! Searching certificates with Dogtag's form.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{listed, serial};
use crate::{
    adapters::store::{
        certificates::{Issued, Status},
        search::Search,
    },
    base::text::variant_name,
    http::prelude::*,
    model::{contract::NamePart, serial::Serial},
    pki::x509::received::ReceivedCertificate,
    services::ca::{Ca, SubjectParts},
};

/// The fields of a search that name a part of the subject.
const SUBJECT_FIELDS: [(&str, &str); 8] = [
    ("commonName", "CN"),
    ("userID", "UID"),
    ("eMail", "E"),
    ("orgUnit", "OU"),
    ("org", "O"),
    ("locality", "L"),
    ("state", "ST"),
    ("country", "C"),
];

const FURTHEST: usize = 10_000;

#[derive(Deserialize)]
pub struct Window {
    start: Option<usize>,
    size: Option<usize>,
    status: Option<String>,
}

/// Each group of conditions counts only if its `…InUse` field is true.
#[derive(Deserialize)]
pub struct SearchForm(BTreeMap<String, Value>);

impl SearchForm {
    fn is_on(&self, name: &str) -> bool {
        self.0.get(name).is_some_and(|value| *value == true || *value == "true")
    }

    fn text(&self, name: &str) -> Option<String> {
        match self.0.get(name)? {
            Value::Null => None,
            Value::String(text) => Some(text.clone()),
            other => Some(other.to_string()),
        }
    }

    /// To ignore a condition would be to give wrong results.
    fn require_supported(&self) -> Result<()> {
        let is_supported = |name: &str| ["subjectInUse", "serialNumberRangeInUse"].contains(&name);
        match self.0.keys().find(|name| name.ends_with("InUse") && self.is_on(name) && !is_supported(name)) {
            Some(name) => Err(Code::NotOffered
                .because(format!("Kennel searches by status, serial number and subject, not by {name:.60}"))),
            None => Ok(()),
        }
    }

    fn serial_bound(&self, name: &str) -> Result<Option<Serial>> {
        match self.text(name) {
            Some(id) if self.is_on("serialNumberRangeInUse") => serial(&id).map(Some),
            _ => Ok(None),
        }
    }

    fn subject(&self) -> SubjectParts {
        let mut parts = Vec::new();
        if self.is_on("subjectInUse") {
            for (field, kind) in SUBJECT_FIELDS {
                parts.extend(self.text(field).map(|value| NamePart { kind: kind.into(), value }));
            }
        }
        SubjectParts { parts, match_exactly: self.is_on("matchExactly") }
    }
}

fn status(name: String) -> Result<Status> {
    serde_json::from_value(name.to_ascii_lowercase().into())
        .map_err(|_| Code::BadRequest.because("`status` is VALID, REVOKED or EXPIRED"))
}

fn summary(certificate: &ReceivedCertificate, issued: &Issued) -> Value {
    json!({
        "id": format!("0x{}", issued.serial),
        "SubjectDN": issued.subject,
        "IssuerDN": certificate.issuer.to_string(),
        "Status": variant_name(&issued.status(Time::now())).to_uppercase(),
        "NotValidBefore": certificate.not_before.as_ref().unwrap_or(&issued.issued_at).0 * 1000,
        "NotValidAfter": issued.not_after.0 * 1000,
        "IssuedOn": issued.issued_at.0 * 1000,
        "IssuedBy": issued.owner.user,
    })
}

pub async fn search(
    State(ca): State<Arc<Ca>>,
    caller: Allowed<ListOwnCertificates>,
    Query(window): Query<Window>,
    Input(form): Input<SearchForm>,
) -> Result<Json<Value>> {
    form.require_supported()?;
    let search = Search {
        status: form.text("status").or(window.status).map(status).transpose()?,
        lowest_serial: form.serial_bound("serialFrom")?,
        highest_serial: form.serial_bound("serialTo")?,
        ..Search::default()
    };
    let start = window.start.unwrap_or(0);
    let size = window.size.unwrap_or(20);
    if start.saturating_add(size) > FURTHEST {
        return Err(Code::BadRequest
            .because(format!("`start` and `size` reach at most {FURTHEST} entries; /v1/certificates goes further")));
    }
    let found = ca.search_by_subject_parts(&caller, search, &form.subject(), start + size).await?;
    let mut page =
        listed(found.iter().skip(start).take(size).map(|(certificate, issued)| summary(certificate, issued)));
    page["total"] = found.len().into();
    Ok(page)
}
