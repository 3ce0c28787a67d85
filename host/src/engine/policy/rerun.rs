//! Running one recorded decision again, and telling how two such runs differ.

use std::collections::BTreeSet;

use super::{
    CertificateRequest, Issuing, Revision, Stages,
    profile::{Profile, RenewalKind},
    record::{PolicyInput, Recorded, Verdict},
};
use crate::{
    adapters::sandbox::Run,
    model::{
        contract::{Decision, Question},
        request_context::RequestContext,
    },
    pki::{guard::Validity, x509::description::Description},
};

/// What one revision makes of a record.
pub struct Rerun {
    pub verdict: Verdict,
    certificate: Option<Description>,
    /// The rule or the refusal. There is one for each question, or one for a request for a certificate.
    pub reasons: Vec<String>,
    /// What the revision needs, and the record does not have.
    pub missing_inputs: BTreeSet<String>,
}

impl Rerun {
    pub fn new(revision: &Revision, record: &Recorded, issuing: &Issuing) -> Self {
        match &record.input {
            PolicyInput::Questions(questions) => Self::of_questions(revision, &record.context, questions),
            PolicyInput::Certificate(request) => Self::of_enrollment(revision, &record.context, request, issuing),
        }
    }

    fn of_questions(revision: &Revision, context: &RequestContext, questions: &[Question]) -> Self {
        let mut run = Run::default();
        let outcome = revision.decide(&mut run, context, questions);
        let reasons = match &outcome {
            Ok(decisions) => decisions.iter().map(reason_for).collect(),
            Err(failure) => vec![failure.to_string(); questions.len()],
        };
        let verdict = Verdict::of_decisions(&outcome);
        Self { verdict, certificate: None, reasons, missing_inputs: run.unread_attributes }
    }

    fn of_enrollment(
        revision: &Revision,
        context: &RequestContext,
        request: &CertificateRequest,
        issuing: &Issuing,
    ) -> Self {
        let mut run = Run::default();
        let outcome = revision.draft(&mut run, &mut Stages::default(), context, request, issuing);

        let mut missing_inputs = run.unread_attributes;
        if let Ok(Some(profile)) = revision.governing_profile(request) {
            let needs_no_login = profile.renewal_kind() == Some(RenewalKind::ByHolder)
                || (profile.allows_anonymous && context.person.is_nobody());
            if !needs_no_login && profile.authenticator != context.person.authenticator {
                missing_inputs.insert(format!("a login by the authenticator {}", profile.authenticator));
            }
        }
        if request.key_history.is_none() && revision.profile(&request.profile).is_ok_and(Profile::needs_key_history) {
            missing_inputs.insert("the earlier certificates for the key".into());
        }

        let certificate = outcome.as_ref().ok().map(|approved| approved.describe());
        let reason = match &outcome {
            Ok(approved) => approved.subject().to_string(),
            Err(failure) => failure.to_string(),
        };
        let verdict = Verdict::of_draft(&outcome, revision.needs_approval(request));
        Self { verdict, certificate, reasons: vec![reason], missing_inputs }
    }

    /// `position` is an index into `reasons`.
    pub fn allows(&self, position: usize) -> bool {
        match &self.verdict {
            Verdict::Decided(allowed) => allowed[position],
            _ => self.certificate.is_some(),
        }
    }

    /// How the certificate differs from that of `old`. `None` if it does not, or if either has no certificate.
    pub fn changes_from(&self, old: &Self) -> Option<String> {
        let before = old.certificate.as_ref()?;
        let after = self.certificate.as_ref()?;

        let mut changes = Vec::new();
        changes.extend(change("subject", &before.subject, &after.subject));
        changes.extend(change("issuer", &before.issuer, &after.issuer));
        changes.extend(change("validity", &validity(before), &validity(after)));
        changes.extend(change("approval", old.approval(), self.approval()));

        let extensions = before.extensions.iter().chain(&after.extensions);
        let names: BTreeSet<_> = extensions.map(|extension| extension.name.as_str()).collect();
        for name in names {
            let old_value = before.extension(name).unwrap_or("(none)");
            let new_value = after.extension(name).unwrap_or("(none)");
            changes.extend(change(name, old_value, new_value));
        }
        if changes.is_empty() { None } else { Some(changes.join("; ")) }
    }

    fn approval(&self) -> &'static str {
        match self.verdict {
            Verdict::Queued(_) => "needed",
            _ => "not needed",
        }
    }
}

fn reason_for(decision: &Decision) -> String {
    match &decision.rule {
        Some(rule) => format!("line {}: {}", rule.line, rule.text),
        None => decision.reason.clone(),
    }
}

fn change(field: &str, before: &str, after: &str) -> Option<String> {
    if before == after { None } else { Some(format!("{field}: {before} -> {after}")) }
}

fn validity(certificate: &Description) -> String {
    let Description { not_before, not_after, .. } = *certificate;
    Validity::Between { not_before, not_after }.length().to_string()
}
