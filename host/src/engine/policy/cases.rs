//! A bundle's own tests, in `tests/*.toml`.

use std::{
    collections::BTreeMap,
    net::{IpAddr, Ipv4Addr},
};

use serde::Deserialize;
use toml::Spanned;

use super::{
    CertificateRequest, Inputs, Issuing, PolicyFailure, Profile, Revision, Stages,
    question::{ImaginedCsr, ImaginedEntry, question},
    source::{DecisionMode, Source},
};
use crate::{
    adapters::sandbox::Run,
    base::{
        error::{Code, Error},
        problem::{Problem, parse_toml},
        time::{Period, Time},
    },
    model::{
        contract::{Decision, Name},
        name::NotADn,
        oid::Oid,
        request_context::RequestContext,
    },
    pki::{guard::Approved, x509::description::DescribedExtension},
};

/// Noon UTC on Monday 6 January 2025, so that a test gives the same result on any day.
const DEFAULT_TIME: Time = Time(1_736_164_800);
/// An address that is reserved for documentation (RFC 5737).
const DEFAULT_ADDRESS: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1));

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CaseFile {
    #[serde(default)]
    case: Vec<Case>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    name: Spanned<String>,
    user: String,
    #[serde(default)]
    entry: ImaginedEntry,
    ip: Option<IpAddr>,
    time: Option<Time>,
    original_requester: Option<String>,
    resource: Option<String>,
    right: Option<String>,
    expression: Option<String>,
    #[serde(default)]
    mode: DecisionMode,
    profile: Option<String>,
    #[serde(default)]
    csr: ImaginedCsr,
    #[serde(default)]
    inputs: Inputs,
    expect: Expected,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Expected {
    allowed: Option<bool>,
    subject: Option<String>,
    validity: Option<Period>,
    /// An empty value means that the extension must be absent.
    #[serde(default)]
    extensions: BTreeMap<String, String>,
    /// The error's `code`, or the code that a component gave.
    refusal: Option<String>,
}

pub struct CaseResult {
    pub name: String,
    pub failure: Option<Problem>,
}

/// Why a test fails.
#[derive(Debug, thiserror::Error)]
enum CaseFailure {
    #[error("it expects nothing")]
    NoExpectation,
    #[error("with no `profile`, it can expect only `allowed`")]
    NeedsProfile,
    #[error("it has both a profile and a question")]
    ProfileAndQuestion,
    #[error("`{0}` is not an extension")]
    UnknownExtension(String),
    #[error(transparent)]
    BadInput(#[from] Error),
    #[error(transparent)]
    BadSubject(#[from] NotADn),
    #[error(transparent)]
    Policy(#[from] PolicyFailure),
    #[error("it is {}", describe_decision(.0))]
    OtherDecision(Decision),
    #[error("a certificate is issued")]
    Issued,
    #[error("it is refused with {}: {error}", codes.join(", "))]
    OtherRefusal { codes: Vec<String>, error: Error },
    #[error("the subject is {0}")]
    OtherSubject(String),
    #[error("the validity is {0}")]
    OtherValidity(Period),
    #[error("{name} is {}", found.as_deref().unwrap_or("absent"))]
    OtherExtension { name: String, found: Option<String> },
}

fn describe_decision(decision: &Decision) -> String {
    let verdict = if decision.allowed { "allowed" } else { "denied" };
    match &decision.rule {
        Some(rule) => format!("{verdict}, as {} (line {}: {})", decision.reason, rule.line, rule.text),
        None => format!("{verdict}, as {}", decision.reason),
    }
}

/// The operator's limits play no part, so a bundle passes or fails alike everywhere.
pub fn run_cases(revision: &Revision) -> Vec<CaseResult> {
    let issuing = Issuing::none();
    let mut results = Vec::new();
    for (_, path) in revision.bundle.named("tests", "toml") {
        let source = Source { path: path.into(), text: revision.bundle.text(path).unwrap_or_default() };
        let file: CaseFile = match parse_toml(path, &source.text) {
            Ok(file) => file,
            Err(problems) => {
                results.push(CaseResult { name: path.into(), failure: problems.0.into_iter().next() });
                continue;
            }
        };

        for case in &file.case {
            let name = case.name.get_ref();
            let failure = match case.run(revision, &issuing) {
                Ok(()) => None,
                Err(why) => Some(source.problem(&case.name, format!("the test `{name}` fails: {why}"))),
            };
            results.push(CaseResult { name: name.clone(), failure });
        }
    }
    results
}

impl Case {
    fn run(&self, revision: &Revision, issuing: &Issuing) -> Result<(), CaseFailure> {
        if self.expect.allowed.is_none() && !self.expect.needs_profile() {
            return Err(CaseFailure::NoExpectation);
        }
        match &self.profile {
            Some(name) => self.run_enrollment(revision, revision.profile(name)?, issuing),
            None => self.run_question(revision),
        }
    }

    fn context(&self, revision: &Revision, authenticator: &str) -> Result<RequestContext, Error> {
        Ok(RequestContext {
            person: self.entry.person(&self.user, authenticator, &revision.attributes)?,
            address: Some(self.ip.unwrap_or(DEFAULT_ADDRESS)),
            now: self.time.unwrap_or(DEFAULT_TIME),
            original_requester: self.original_requester.clone(),
        })
    }

    fn run_question(&self, revision: &Revision) -> Result<(), CaseFailure> {
        let context = self.context(revision, "directory")?;
        if self.expect.needs_profile() {
            return Err(CaseFailure::NeedsProfile);
        }

        let question =
            question(self.resource.as_deref(), self.right.as_deref(), self.expression.as_deref(), self.mode.into())?;
        let decision = revision.decide(&mut Run::default(), &context, &[question])?.swap_remove(0);
        if self.expect.allowed != Some(decision.allowed) {
            return Err(CaseFailure::OtherDecision(decision));
        }
        Ok(())
    }

    fn run_enrollment(&self, revision: &Revision, profile: &Profile, issuing: &Issuing) -> Result<(), CaseFailure> {
        let context = self.context(revision, &profile.authenticator)?;
        if self.resource.is_some() || self.expression.is_some() {
            return Err(CaseFailure::ProfileAndQuestion);
        }

        let inputs = self.inputs.clone().checked(profile.inputs()).map_err(Error::from)?;
        let request = CertificateRequest { inputs, ..CertificateRequest::new(&profile.name, self.csr.contents()?) };
        let drafted = revision.draft(&mut Run::default(), &mut Stages::default(), &context, &request, issuing);
        match drafted {
            Ok(_) if self.expect.is_refusal() => Err(CaseFailure::Issued),
            Ok(certificate) => {
                self.expect.check_subject(&certificate)?;
                if self.expect.validity.is_some_and(|expected| expected != certificate.proposed_length()) {
                    return Err(CaseFailure::OtherValidity(certificate.proposed_length()));
                }
                self.expect.check_extensions(&certificate)
            }
            // A bad CSR is a mistake in the test, and must not pass for the refusal that the test expects.
            Err(PolicyFailure::Refused(error)) if self.expect.is_refusal() && error.code() != Code::BadCsr => {
                self.expect.check_refusal(error)
            }
            Err(failure) => Err(failure.into()),
        }
    }
}

impl Expected {
    /// Whether it expects something that only an enrolment gives.
    fn needs_profile(&self) -> bool {
        self.refusal.is_some() || self.subject.is_some() || self.validity.is_some() || !self.extensions.is_empty()
    }

    fn is_refusal(&self) -> bool {
        self.refusal.is_some() || self.allowed == Some(false)
    }

    fn check_refusal(&self, error: Error) -> Result<(), CaseFailure> {
        let Some(expected) = &self.refusal else { return Ok(()) };
        let mut codes = vec![error.code().name()];
        codes.extend(error.details().policy_code);
        if !codes.contains(expected) {
            return Err(CaseFailure::OtherRefusal { codes, error });
        }
        Ok(())
    }

    fn check_subject(&self, certificate: &Approved) -> Result<(), CaseFailure> {
        let Some(expected) = &self.subject else { return Ok(()) };
        let expected = Name::parse(expected)?.to_string();
        let found = certificate.subject().to_string();
        if found != expected {
            return Err(CaseFailure::OtherSubject(found));
        }
        Ok(())
    }

    fn check_extensions(&self, certificate: &Approved) -> Result<(), CaseFailure> {
        let description = certificate.describe();
        for (name, expected) in &self.extensions {
            let Ok(oid) = Oid::resolve(name) else { return Err(CaseFailure::UnknownExtension(name.clone())) };
            // An extension that a case names by its OID is compared by its bytes, even once Kennel has a name for it.
            let by_oid = certificate.extension(&oid).filter(|_| oid.is(name)).map(DescribedExtension::raw);
            let found = by_oid.as_ref().map(|raw| raw.value.as_str()).or(description.extension(name));
            if list_items(found.unwrap_or_default()) != list_items(expected) {
                return Err(CaseFailure::OtherExtension { name: name.clone(), found: found.map(String::from) });
            }
        }
        Ok(())
    }
}

fn list_items(value: &str) -> Vec<&str> {
    value.split(',').map(str::trim).collect()
}
