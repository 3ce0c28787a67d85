//! `kennel policy eval`: the stock languages, on their own.

use std::{
    net::IpAddr,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use clap::{Args, Subcommand};
use serde::Deserialize;

use crate::cli::{
    acl::show_answer,
    cert::extension_file,
    output::{raw, say},
    policy::bundle::read_program,
    verdict,
};
use crate::{
    adapters::{
        directory::{Entry, ldif},
        sandbox::{Run, Sandbox, World},
    },
    base::{
        files,
        problem::{Problem, Problems},
        time::{Period, Time},
    },
    engine::policy::{
        self, InstanceFacts, PolicyFailure, Revision,
        offline::OfflineComponent,
        question::{ImaginedCsr, ImaginedEntry, question},
        source::{DecisionMode, Source},
        stock,
    },
    model::{
        contract::{Decision, Name},
        request_context::RequestContext,
        subsystem::Subsystem,
    },
    pki::{
        guard::{self, Draft, Issuer, ProfileLimits},
        x509::{CsrContents, VerifiedCsr},
    },
};

#[derive(Subcommand)]
pub enum Command {
    /// Print the subject that a pattern gives for an entry
    Subject {
        #[arg(long, allow_hyphen_values = true)]
        pattern: String,
        /// An LDIF file with one entry
        #[arg(long, value_name = "FILE")]
        entry: PathBuf,
        /// Another subject component, with the pattern as its configuration
        #[arg(long, value_name = "FILE")]
        component: Option<PathBuf>,
    },
    /// Print allow or deny
    Acl(Box<Acl>),
    /// Print the extensions that a file gives
    Extensions {
        #[arg(long, value_name = "FILE")]
        ext: PathBuf,
        #[arg(long, value_name = "FILE")]
        csr: Option<PathBuf>,
        /// An LDIF file with one entry
        #[arg(long, value_name = "FILE")]
        entry: Option<PathBuf>,
    },
}

fn only_entry(path: &Path) -> Result<Entry> {
    let mut records = ldif::parse(&path.display().to_string(), &files::read_text(path)?).map_err(Problems::from)?;
    anyhow::ensure!(records.len() == 1, "{} has {} entries; give a file with one", path.display(), records.len());
    Ok(records.swap_remove(0).entry)
}

impl Command {
    pub fn run(self) -> Result<()> {
        let issuer = Issuer::imaginary();
        match self {
            Self::Subject { pattern, entry, component } => {
                let (entry, source) = (only_entry(&entry)?, Source { path: "--pattern".into(), text: pattern });
                let policy = match component {
                    Some(path) => OfflineComponent::load("component", &read_program(&path)?, World::Subject, source)?,
                    None => OfflineComponent::stock("dnpattern", World::Subject, source)?,
                };
                let subject = policy.subject(&entry, &ImaginedCsr::default().contents()?, &issuer.facts)?;
                subject.to_der()?;
                say!("{subject}")
            }
            Self::Acl(command) => command.run(),
            Self::Extensions { ext, csr, entry } => {
                let wish = match csr {
                    Some(path) => VerifiedCsr::read(&files::read(&path)?)
                        .with_context(|| format!("cannot use {} as a CSR", path.display()))?
                        .into_contents(),
                    None => CsrContents {
                        subject: Name::single("CN", "www.example.com"),
                        ..ImaginedCsr::default().contents()?
                    },
                };
                let extensions = extension_file(&ext)?.extensions(
                    &entry.as_deref().map(only_entry).transpose()?.unwrap_or_default(),
                    &wish,
                    &issuer.facts,
                )?;
                let draft = Draft {
                    subject: wish.subject.clone(),
                    subject_der: None,
                    key: &wish.key,
                    extensions,
                    validity: Period::days(1),
                    now: Time::now(),
                };
                let description =
                    guard::review(draft, &issuer, None, &ProfileLimits::default()).require_approval()?.describe();
                description.extensions.iter().try_for_each(|extension| say!("{} = {}", extension.name, extension.value))
            }
        }
    }
}

#[derive(Args)]
pub struct Acl {
    /// ACLs as LDIF or plain text
    #[arg(long, value_name = "FILE", required_unless_present = "expression")]
    acls: Option<PathBuf>,
    #[arg(long, value_enum, default_value_t)]
    mode: DecisionMode,
    /// JSON Lines, each with `user`, `groups`, `ip`, `resource` and `right`
    #[arg(long, value_name = "FILE", required_unless_present_any = ["resource", "expression"], conflicts_with = "Line")]
    batch: Option<PathBuf>,
    #[command(flatten)]
    line: Line,
}

#[derive(Args, Deserialize)]
struct Line {
    #[arg(long)]
    user: Option<String>,
    /// A group of that user's; repeat it for more
    #[arg(long = "group", value_name = "GROUP")]
    groups: Option<Vec<String>>,
    #[arg(long)]
    ip: Option<IpAddr>,
    #[arg(long, requires = "right")]
    resource: Option<String>,
    #[arg(long)]
    right: Option<String>,
    /// A bare expression, in place of a resource and a right
    #[arg(long)]
    #[serde(skip)]
    expression: Option<String>,
}

impl Line {
    fn decide(self, revision: &Revision, mode: DecisionMode) -> Result<Decision> {
        let entry = ImaginedEntry { groups: self.groups.unwrap_or_default(), ..ImaginedEntry::default() };
        let context = RequestContext::new(
            entry.person(&self.user.unwrap_or_default(), "offline", &[])?,
            self.ip.map(|ip| ip.to_canonical()),
        );
        let question =
            question(self.resource.as_deref(), self.right.as_deref(), self.expression.as_deref(), mode.into())?;
        match revision.decide(&mut Run::default(), &context, &[question]) {
            Ok(mut decisions) => Ok(decisions.swap_remove(0)),
            Err(PolicyFailure::Refused(error)) => Err(error.into()),
            Err(fault) => Err(fault.into()),
        }
    }
}

impl Acl {
    fn run(self) -> Result<()> {
        let source = self.acls.as_deref().map(Source::read).transpose()?.unwrap_or_default();
        let bundle = stock::bundle(Subsystem::Ocsp, "", &[])?.with("acl.txt", &source.text)?;
        let named = |problem: Problem| Problem { file: source.path.clone(), ..problem };
        let compiled = policy::compile(&*Sandbox::for_user()?, bundle, &InstanceFacts::default());
        let mut revision = compiled.map_err(|problems| Problems(problems.0.into_iter().map(named).collect()))?;
        revision.warnings.drain(..).for_each(|warning| eprintln!("{}\n", named(warning)));
        revision.acl_file = Some(source.path.clone());
        let Some(path) = self.batch else {
            let answer = revision.cite(self.line.decide(&revision, self.mode)?);
            return show_answer(&answer).and(verdict(answer.allowed));
        };
        let mut answers = String::new();
        for (number, line) in (1..).zip(files::read_text(&path)?.lines()).filter(|(_, line)| !line.trim().is_empty()) {
            let decision =
                serde_json::from_str(line).map_err(Into::into).and_then(|line: Line| line.decide(&revision, self.mode));
            answers += if decision.with_context(|| format!("{}:{number}", path.display()))?.allowed {
                "allow\n"
            } else {
                "deny\n"
            };
        }
        raw(answers.as_bytes())
    }
}
