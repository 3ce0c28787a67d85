//! Checks what components propose against RFC 5280 and the operator's limits. Nothing else can
//! make the value that a key signs as a certificate.

mod approved;
mod constraints;
mod encode;
mod findings;
mod issuer;
mod limits;
mod names;
mod ordered_names;
mod revocation;
mod rules;
mod setting_values;
mod sids;
#[cfg(test)]
mod tests;
mod validity;
mod widening;

use crate::{
    base::{problem::Severity, time::Time},
    model::{
        contract::{Extension, Name},
        person::Person,
    },
    pki::x509::{
        CsrContents, PublicKey,
        left_out::{self, LeftOutKind},
    },
};
use findings::Findings;

pub use approved::Approved;
pub use findings::Finding;
pub use issuer::{Issuer, MovedUrl, Reserved, UnusableChain};
pub use limits::{GuardLimits, ProfileLimits};
pub use validity::Validity;
pub use widening::Widening;

/// A certificate as proposed.
pub struct Draft<'a> {
    pub subject: Name,
    /// To copy a CSR's subject byte for byte.
    pub subject_der: Option<&'a [u8]>,
    pub key: &'a PublicKey,
    pub extensions: Vec<Extension>,
    pub validity: Validity,
    pub now: Time,
}

pub struct Review {
    pub findings: Vec<Finding>,
    /// Present if no finding is an error.
    pub approved: Option<Approved>,
    /// It names no one, which is plainer to the caller once they know which names were left out.
    is_nameless: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("the certificate would be wrong: {objections}")]
pub struct NotApproved {
    objections: String,
}

impl Review {
    /// Notes what the certificate leaves out of its request. That is a warning, or an error if its kind is `refused`.
    pub fn compare_with(mut self, request: &CsrContents, refused: &[LeftOutKind]) -> Self {
        if self.is_nameless {
            let mut findings = Findings(self.findings);
            for item in
                left_out::compare(request, &Name::EMPTY, &[]).iter().filter(|item| item.kind == LeftOutKind::Name)
            {
                findings.refuse(format!("the CSR asks for {item}, which this profile does not give"));
            }
            return Self { findings: findings.0, ..self };
        }
        let Some(approved) = &mut self.approved else { return self };
        approved.left_out = left_out::compare(request, &approved.subject, &approved.extensions);

        let mut findings = Findings(self.findings);
        for item in &approved.left_out {
            if refused.contains(&item.kind) {
                findings.refuse(format!("the CSR asks for {item}, which this profile does not give; ask without it"));
            } else {
                findings.warn(format!("the CSR asks for {item}, which is left out"));
            }
        }
        if approved.left_out.iter().any(|item| refused.contains(&item.kind)) {
            self.approved = None;
        }
        Self { findings: findings.0, ..self }
    }

    /// Refuses a SID that a component has copied from the request, unless the requester's entry has it too.
    pub fn refuse_sids_from(self, request: &CsrContents, requester: &Person) -> Self {
        let Some(approved) = &self.approved else { return self };
        let taken = sids::taken_from_request(&approved.extensions, request, requester);
        if taken.is_empty() {
            return self;
        }

        let mut findings = Findings(self.findings);
        for claim in taken {
            findings
                .refuse(format!("{claim} is the CSR's and not the directory entry's; a SID never comes from a CSR"));
        }
        Self { findings: findings.0, approved: None, ..self }
    }

    /// Refuses a certificate whose names are not exactly the request's alternative names.
    pub fn require_ordered_names(self, request: &CsrContents) -> Self {
        let Some(approved) = &self.approved else { return self };
        let mut findings = Findings(self.findings);
        ordered_names::check(approved, request, &mut findings);
        Self { approved: self.approved.filter(|_| findings.is_clean()), findings: findings.0, ..self }
    }

    pub fn objections(&self) -> String {
        let errors = self.findings.iter().filter(|finding| finding.severity == Severity::Error);
        errors.map(|finding| finding.message.as_str()).collect::<Vec<_>>().join("; ")
    }

    pub fn require_approval(self) -> Result<Approved, NotApproved> {
        let objections = self.objections();
        self.approved.ok_or(NotApproved { objections })
    }
}

/// With no `guard_limits`, only RFC 5280 and the issuer's own constraints apply: that is for the key's holder.
pub fn review(draft: Draft, issuer: &Issuer, guard_limits: Option<&GuardLimits>, profile: &ProfileLimits) -> Review {
    let mut findings = Findings::default();
    let (approved, values) = match encode::encode(draft, issuer, guard_limits, &mut findings) {
        Ok(encoded) => encoded,
        Err(unencodable) => {
            findings.refuse(unencodable);
            return Review { findings: findings.0, approved: None, is_nameless: false };
        }
    };
    let certificate = rules::Proposed::new(&approved, &values, issuer.facts.self_signed);
    rules::check(&certificate, issuer, &mut findings);
    if let Some(guard_limits) = guard_limits {
        guard_limits.check(&certificate, issuer, &mut findings);
        findings.0.iter_mut().for_each(|finding| guard_limits.name_own_keys(&mut finding.message));
    }
    profile.check(&certificate, &mut findings);
    let is_nameless = certificate.subject.rdns.is_empty() && certificate.alt_names.is_empty();
    Review { approved: findings.is_clean().then_some(approved), findings: findings.0, is_nameless }
}
