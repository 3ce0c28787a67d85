//! A certificate that is ordered by ACME has the order's names, and no others.

use std::collections::BTreeSet;

use super::{
    Approved, Findings,
    names::{self, ServerUse},
};
use crate::pki::x509::{CsrContents, extension::alt_names_in, identifier::Identifier};

/// The order's names are the request's alternative names.
pub(super) fn check(approved: &Approved, request: &CsrContents, findings: &mut Findings) {
    let ordered: BTreeSet<_> = alt_names_in(&request.extensions).iter().filter_map(Identifier::of).collect();
    let alt_names = alt_names_in(&approved.extensions);

    let given: BTreeSet<_> = alt_names.iter().filter_map(Identifier::of).collect();
    for missing in ordered.difference(&given) {
        findings.refuse(format!("the order has {}, which this profile does not give", missing.to_name()));
    }

    let mut all_names = names::implied(&approved.subject, &alt_names, ServerUse::Stated);
    all_names.extend(names::disguised(&approved.subject, &alt_names, ServerUse::Stated));
    all_names.retain(|name| !alt_names.contains(name));
    all_names.extend(alt_names);
    for name in all_names {
        if Identifier::of(&name).is_none_or(|identifier| !ordered.contains(&identifier)) {
            findings.refuse(format!("this profile would add {name}, which the order does not have"));
        }
    }
}
