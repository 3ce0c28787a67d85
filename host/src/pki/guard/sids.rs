//! A Windows SID is a name: a domain controller logs its bearer on as that account.

use super::{Findings, setting_values::ListedSid};
use crate::{
    model::{person::Person, sid::Sid},
    pki::x509::{CsrContents, EncodedExtension, sid_claim::SidClaim},
};

/// The SIDs that the operator or a profile allows.
pub(super) struct SidBounds<'a> {
    /// `None` allows any.
    pub domains: Option<&'a [ListedSid]>,
    pub excluded: &'a [ListedSid],
}

impl SidBounds<'_> {
    /// `table` says in a message whose settings these are.
    pub fn check(&self, claims: &[SidClaim], table: &str, findings: &mut Findings) {
        for claim in claims {
            // What cannot be read is in no domain for sure, and may be any excluded account.
            let (is_in_domains, is_excluded) = match claim {
                SidClaim::Sid(sid) => {
                    (self.domains.is_none_or(|domains| covers(domains, sid)), covers(self.excluded, sid))
                }
                SidClaim::Unreadable(_) => (self.domains.is_none(), !self.excluded.is_empty()),
            };
            if !is_in_domains {
                findings.refuse(format!("{claim} is not allowed by {table}sid_domains`"));
            } else if is_excluded {
                findings.refuse(format!("{claim} is not allowed by {table}excluded_sids`"));
            }
        }
    }
}

fn covers(list: &[ListedSid], sid: &Sid) -> bool {
    list.iter().any(|ListedSid(listed)| sid.is_within(listed))
}

/// The SIDs of a certificate that its CSR has, and that the requester's entry does not have.
pub(super) fn taken_from_request(
    extensions: &[EncodedExtension],
    request: &CsrContents,
    requester: &Person,
) -> Vec<SidClaim> {
    let asked = SidClaim::all_in(&request.extensions);
    if asked.is_empty() {
        return Vec::new();
    }
    let values = requester.attributes.values().flatten();
    let own: Vec<_> = values.filter_map(|value| Sid::from_attribute(value.bytes())).map(SidClaim::Sid).collect();

    let mut claims = SidClaim::all_in(extensions);
    claims.retain(|claim| asked.contains(claim) && !own.contains(claim));
    claims
}
