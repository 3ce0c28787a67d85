//! The constraints, each of which checks the finished draft.

mod extensions;
mod key;
mod subject;
mod validity;

use kennel_guest::*;

use crate::{cfg::Class, oids, work::Work};
use extensions::ExtensionRule;
use key::KeyRule;
use subject::{RaClientRule, SubjectRule};
use validity::{GracePeriod, ValidityRule};

const SUFFIX: &str = "ConstraintImpl";
const CLASSES: [&str; 15] = [
    "no",
    "key",
    "uniqueKey",
    "signingAlg",
    "validity",
    "caValidity",
    "renewGracePeriod",
    "subjectName",
    "userSubjectName",
    "raClientAuthSubjectName",
    "extension",
    "keyUsageExt",
    "extendedKeyUsageExt",
    "basicConstraintsExt",
    "nsCertTypeExt",
];

pub struct Constraint {
    /// Such as `keyConstraint`.
    name: String,
    rule: Rule,
}

enum Rule {
    Anything,
    Key(KeyRule),
    UniqueKey { allows_renewal: bool },
    SigningAlgorithms(Vec<String>),
    Validity(ValidityRule),
    WithinIssuersValidity,
    GracePeriod(GracePeriod),
    Subject(SubjectRule),
    ResetSubject,
    RaClient(RaClientRule),
    Extension(ExtensionRule),
}

impl Constraint {
    pub fn read(class: &Class) -> Result<Self, Diagnostic> {
        let name = class.id.text.strip_suffix(SUFFIX).unwrap_or_default();
        let rule = match name {
            "no" => Rule::Anything,
            "key" => Rule::Key(KeyRule::read(class)?),
            "uniqueKey" => Rule::UniqueKey { allows_renewal: class.flag("allowSameKeyRenewal") },
            "signingAlg" => {
                let allowed = class.get("signingAlgsAllowed").into_iter().flat_map(|list| list.items());
                Rule::SigningAlgorithms(allowed.map(String::from).collect())
            }
            "validity" => Rule::Validity(ValidityRule::read(class)?),
            "caValidity" => Rule::WithinIssuersValidity,
            "renewGracePeriod" => Rule::GracePeriod(GracePeriod::read(class)?),
            "subjectName" => Rule::Subject(SubjectRule::read(class)?),
            "userSubjectName" => Rule::ResetSubject,
            "raClientAuthSubjectName" => Rule::RaClient(RaClientRule::read(class)?),
            "extension" => Rule::Extension(ExtensionRule::any(class)?),
            "keyUsageExt" => Rule::Extension(ExtensionRule::key_usage(class)),
            "extendedKeyUsageExt" => Rule::Extension(ExtensionRule::extended_key_usage(class)),
            "basicConstraintsExt" => Rule::Extension(ExtensionRule::basic_constraints(class)?),
            "nsCertTypeExt" => Rule::Extension(ExtensionRule::netscape_certificate_type(class)),
            "cmcSharedTokenSubjectName" | "cmcUserSignedSubjectName" | "raHeaderClientCertSubjectName" => {
                return Err(class.not_offered("CMC"));
            }
            "p12ExportPassword" => return Err(class.not_offered("keys that are made on the server")),
            _ => return Err(class.unknown(SUFFIX, &CLASSES)),
        };
        Ok(Self { name: format!("{name}Constraint"), rule })
    }

    pub fn check(&self, work: &mut Work) -> Result<(), Refusal> {
        let outcome = match &self.rule {
            Rule::Anything => Ok(()),
            Rule::Key(rule) => rule.check(&work.request.csr.key),
            Rule::UniqueKey { allows_renewal } => key::check_unique(work, *allows_renewal),
            Rule::SigningAlgorithms(allowed) => check_algorithm(work, allowed),
            Rule::Validity(rule) => rule.check(work),
            Rule::WithinIssuersValidity => validity::check_within_issuers(work),
            Rule::GracePeriod(period) => period.check(work.request),
            Rule::Subject(rule) => rule.check(&work.draft.subject),
            Rule::ResetSubject => {
                work.draft.subject = work.requested_subject.clone();
                Ok(())
            }
            Rule::RaClient(rule) => rule.check(work),
            Rule::Extension(rule) => rule.check(work),
        };
        outcome.map_err(|why| Refusal::new(&self.name, format!("{}: {why}", self.name)))
    }

    pub fn keys(&self) -> Option<Vec<KeyKind>> {
        let Rule::Key(rule) = &self.rule else { return None };
        Some(rule.kinds())
    }

    pub fn needs_key_history(&self) -> bool {
        matches!(self.rule, Rule::UniqueKey { .. })
    }

    pub fn resets_subject(&self) -> bool {
        matches!(self.rule, Rule::ResetSubject)
    }
}

fn check_algorithm(work: &Work, allowed: &[String]) -> Result<(), String> {
    let chosen = work.draft.signature_algorithm.as_ref().or(work.request.issuer.signature_algorithms.first());
    let name = chosen.map_or("nothing", |oid| oids::algorithm_name(oid));
    if allowed.iter().any(|allowed| allowed == name) {
        return Ok(());
    }
    Err(format!("the issuer signs with {name}, and `signingAlgsAllowed` is `{}`", allowed.join(",")))
}
