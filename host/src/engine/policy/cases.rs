//! A bundle's own tests, in `tests/*.toml`.

use std::{collections::BTreeMap, net::IpAddr};

use serde::Deserialize;
use toml::Spanned;

use super::{
    Issuing, PolicyFailure, Revision, Stages,
    question::{ImaginedCsr, ImaginedEntry, question},
    source::{DecisionMode, Source},
};
use crate::{
    adapters::sandbox::Run,
    base::{
        error::Code,
        problem::{Problem, parse_toml},
        time::Time,
    },
    model::{contract::Name, oid::Oid, request_context::RequestContext},
};

/// Noon UTC on Monday 6 January 2025, so that a test gives the same result on any day.
const USUAL_TIME: Time = Time(1_736_164_800);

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
    expect: Expected,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Expected {
    allowed: Option<bool>,
    subject: Option<String>,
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

/// The operator's limits play no part, so a bundle passes or fails alike everywhere.
pub fn run_cases(revision: &Revision) -> Vec<CaseResult> {
    let (issuing, mut results) = (Issuing::none(), Vec::new());
    for (_, path) in revision.bundle.named("tests", "toml") {
        let source = Source { path: path.into(), text: revision.bundle.text(path).unwrap_or_default() };
        match parse_toml::<CaseFile>(path, &source.text) {
            Err(problems) => results.push(CaseResult { name: path.into(), failure: problems.0.into_iter().next() }),
            Ok(file) => results.extend(file.case.iter().map(|case| {
                let failure = case.run(revision, &issuing).err();
                let failure = failure
                    .map(|why| source.problem(&case.name, format!("the test `{}` fails: {why}", case.name.get_ref())));
                CaseResult { name: case.name.get_ref().clone(), failure }
            })),
        }
    }
    results
}

impl Case {
    fn run(&self, revision: &Revision, issuing: &Issuing) -> anyhow::Result<()> {
        let Expected { allowed, subject, extensions, refusal } = &self.expect;
        let is_about_certificate = subject.is_some() || !extensions.is_empty();
        anyhow::ensure!(allowed.is_some() || refusal.is_some() || is_about_certificate, "it expects nothing");
        let profile = self.profile.as_deref().map(|name| revision.profile(name)).transpose()?;
        let person = self.entry.person(
            &self.user,
            profile.map_or("directory", |profile| &profile.authenticator),
            &revision.attributes,
        )?;
        let (address, now) = (self.ip.or(Some([192, 0, 2, 1].into())), self.time.unwrap_or(USUAL_TIME));
        let context = RequestContext { person, address, now, original_requester: self.original_requester.clone() };
        let Some(profile) = profile else {
            anyhow::ensure!(
                refusal.is_none() && !is_about_certificate,
                "with no `profile`, it can expect only `allowed`"
            );
            let question = question(
                self.resource.as_deref(),
                self.right.as_deref(),
                self.expression.as_deref(),
                self.mode.into(),
            )?;
            let decision = revision.decide(&mut Run::default(), &context, &[question])?.swap_remove(0);
            let rule = decision.rule.map_or(String::new(), |rule| format!(" (line {}: {})", rule.line, rule.text));
            let verdict = if decision.allowed { "allowed" } else { "denied" };
            anyhow::ensure!(Some(decision.allowed) == *allowed, "it is {verdict}, as {}{rule}", decision.reason);
            return Ok(());
        };
        anyhow::ensure!(self.resource.is_none() && self.expression.is_none(), "it has both a profile and a question");
        let drafted = revision.draft(
            &mut Run::default(),
            &mut Stages::default(),
            &context,
            &profile.name,
            &self.csr.contents()?,
            issuing,
        );
        let is_to_be_refused = refusal.is_some() || *allowed == Some(false);
        let certificate = match drafted {
            Ok(_) if is_to_be_refused => anyhow::bail!("a certificate is issued"),
            Ok(approved) => approved,
            Err(PolicyFailure::Refused(error)) if is_to_be_refused && error.code() != Code::BadCsr => {
                let codes = [Some(error.code().name()), error.details().policy_code];
                anyhow::ensure!(
                    refusal.is_none() || codes.contains(refusal),
                    "it is refused with {}: {error}",
                    codes.into_iter().flatten().collect::<Vec<_>>().join(", ")
                );
                return Ok(());
            }
            Err(stop) => return Err(stop.into()),
        };
        if let Some(expected) = subject {
            let expected = Name::parse(expected)?.to_string();
            anyhow::ensure!(expected == certificate.subject().to_string(), "the subject is {}", certificate.subject());
        }
        let description = certificate.describe();
        let items = |value: &str| value.split(',').map(|item| item.trim().to_owned()).collect::<Vec<_>>();
        for (name, expected) in extensions {
            anyhow::ensure!(Oid::resolve(name).is_ok(), "`{name}` is not an extension");
            let found = description.extension(name);
            anyhow::ensure!(
                items(found.unwrap_or_default()) == items(expected),
                "{name} is {}",
                found.unwrap_or("absent")
            );
        }
        Ok(())
    }
}
