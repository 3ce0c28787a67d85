//! The `kennel policy` commands that work on a running server.

pub mod bundle;
pub mod eval;
pub mod preview;

use std::{
    net::IpAddr,
    path::{Path, PathBuf},
};

use anyhow::{Result, bail};
use clap::{Args, Subcommand};
use ureq::http::Method;

use super::{
    Local,
    output::{say, table},
    policy::bundle::read_bundle,
    remote::{Remote, pages},
    verdict,
};
use crate::{
    adapters::{
        sandbox::Sandbox,
        store::policies::{Activation, Origin},
    },
    app::client::escaped,
    base::{
        files::{self, Access},
        problem::Problems,
        text::variant_name,
        time::Time,
    },
    engine::policy::{
        self, Bundle, Comparison, ShadowReport, bundle::FileChange, explain::Explanation, question::ImaginedCsr,
        signature, source::DecisionMode,
    },
    http::rest::{
        policy::{Changed, Rollback},
        trials::Diffing,
    },
    pki::x509::{csr, pem},
    services::policy_admin::{Candidate, DryRun, PolicyInfo, Replaying, RevisionFiles},
};

/// In a pulled folder: the revision that it was pulled from, or last pushed as.
const BASE_FILE: &str = ".kennel-base";

#[derive(Subcommand)]
pub enum Command {
    /// Show the active revision, and the last load error
    Status(Remote),
    /// List activations
    History {
        #[arg(long, default_value_t = 20)]
        limit: usize,
        #[command(flatten)]
        remote: Remote,
    },
    /// Compare two bundles, each a folder or a revision; with one, compare it with the active revision
    Diff {
        #[arg(num_args = 1..=2, required = true)]
        bundles: Vec<String>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Copy a revision into a new folder
    Pull {
        folder: PathBuf,
        /// The active one unless given
        #[arg(long)]
        revision: Option<String>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Activate a folder's bundle, or add or replace one component
    Push {
        /// A bundle's folder, or NAME.wasm
        path: PathBuf,
        /// Replace the active revision even if it is not the one that the folder was pulled from
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        remote: Remote,
    },
    /// Make an earlier revision active again
    Rollback {
        /// The one before unless given
        revision: Option<String>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Run an enrolment or a decision without effect, and show each stage
    Explain(Box<Explain>),
    /// Run a candidate over recorded decisions; exits with 1 if any would differ
    Replay {
        /// A folder or a revision; the active one unless given
        candidate: Option<String>,
        #[arg(long, value_name = "TIME")]
        since: Option<Time>,
        /// How many of the newest records
        #[arg(long)]
        limit: Option<usize>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Run a candidate beside the active revision on live traffic
    #[command(subcommand)]
    Shadow(Shadow),
    /// Activate a bundle through the database, with no login, when no one can get in
    Recover {
        folder: PathBuf,
        #[command(flatten)]
        local: Local,
    },
}

#[derive(Subcommand)]
pub enum Shadow {
    /// Start a candidate, in place of any other
    Start {
        /// A folder or a revision
        candidate: String,
        #[command(flatten)]
        remote: Remote,
    },
    /// Show where it has disagreed
    Status(Remote),
    /// Stop it
    Stop(Remote),
}

fn candidate(given: Option<&str>) -> Result<Candidate> {
    match given {
        Some(digits) if !Path::new(digits).exists() && digits.bytes().all(|byte| byte.is_ascii_hexdigit()) => {
            Ok(Candidate { base: Some(digits.into()), ..Candidate::default() })
        }
        Some(folder) => Ok(Candidate::whole(&read_bundle(Path::new(folder))?)),
        None => Ok(Candidate::default()),
    }
}

pub fn show_change(changed: &Changed) -> Result<()> {
    changed.warnings.iter().for_each(|warning| eprintln!("{warning}\n"));
    changed.notes.iter().for_each(|note| eprintln!("note: {note}"));
    match changed.revision == changed.previous {
        true => say!("Revision {} is active already.", changed.revision.short()),
        false => say!(
            "Revision {} is active. To undo: kennel policy rollback {}",
            changed.revision.short(),
            changed.previous.short()
        ),
    }
}

fn show_comparison(comparison: &Comparison) -> Result<()> {
    let Comparison { candidate, decisions, different, unknown, not_reproduced, incomplete, differences } = comparison;
    if !differences.is_empty() {
        let rows = differences.iter().map(|it| {
            [variant_name(&it.effect), it.user.clone(), it.count.to_string(), it.request.clone(), it.detail.clone()]
        });
        table(["effect", "user", "times", "request", "why or how"], rows)?;
    }
    say!("Under {}, {different} of {decisions} decisions differ, and {unknown} cannot be told.", candidate.short())?;
    if *not_reproduced > 0 {
        say!("The active revision itself no longer gives what it gave for {not_reproduced} records.")?;
    }
    if *incomplete { say!("Some records or differences are left out.") } else { Ok(()) }
}

fn show_status(info: &PolicyInfo) -> Result<()> {
    say!(
        "Revision  {}\nSince     {} ({})\nProfiles  {}",
        info.revision,
        info.activation.at,
        variant_name(&info.activation.origin),
        info.profiles.join(", ")
    )?;
    info.warnings.iter().try_for_each(|warning| say!("\n{warning}"))?;
    info.last_error.iter().try_for_each(|failure| match &failure.error.problems[..] {
        [] => say!("\nA newer policy was refused at {}: {}", failure.at, failure.error.detail),
        problems => say!("\nA newer policy was refused at {}:\n{}", failure.at, Problems(problems.into())),
    })
}

fn push(path: &Path, force: bool, remote: &Remote) -> Result<()> {
    if path.is_file() {
        let (name, bytes) = (
            path.file_stem().unwrap_or_default().to_string_lossy(),
            files::read_within(path, crate::base::limits::COMPONENT)?,
        );
        return remote.show(
            &remote.connect()?.upload(Method::PUT, &format!("/v1/policy/components/{}", escaped(name)), bytes)?,
            show_change,
        );
    }
    let (bundle, mut api) = (read_bundle(path)?, remote.connect()?);
    api.expected = Some(match files::read_text(&path.join(BASE_FILE)) {
        _ if force => "*".into(),
        Ok(base) => base.trim().into(),
        Err(_) => bail!(
            "{} did not come from `kennel policy pull`, so it may undo others' changes; look with `diff`, then add --force",
            path.display()
        ),
    });
    let changed: Changed = api.send(Method::PUT, "/v1/policy", &Candidate::whole(&bundle))?;
    files::write(&path.join(BASE_FILE), changed.revision.to_string(), Access::Public).ok();
    remote.show(&changed, show_change)
}

async fn recover(folder: &Path, local: &Local) -> Result<()> {
    let ((config, store), bundle) = (local.open().await?, read_bundle(folder)?);
    let sequence = signature::verify(&bundle, &config.policy.load_trusted_keys(&config.folder)?)?;
    let revision = policy::check(&*Sandbox::for_user()?, bundle, &config.instance_facts())?;
    let commit = store.write(move |tx| {
        policy::note_signature(tx, sequence)?;
        policy::record_activation(tx, &revision.bundle, Origin::Local, Vec::new(), None)
    });
    say!("Revision {} is active.", commit.await?.revision.short())
}

impl Command {
    pub async fn run(self) -> Result<()> {
        let show_shadow =
            |report: &ShadowReport| say!("In shadow since {}.", report.since).and(show_comparison(&report.comparison));
        match self {
            Self::Status(remote) => remote.show(&remote.connect()?.get("/v1/policy")?, show_status),
            Self::History { limit, remote } => {
                remote.show(&pages(&remote.connect()?, "/v1/policy/history?", limit)?, |all: &Vec<Activation>| {
                    let changed = |it: &Activation| crate::base::text::shortened(&it.changed.join(", "), 80);
                    let row = |it: &Activation| {
                        [
                            it.revision.short(),
                            it.at.to_string(),
                            variant_name(&it.origin),
                            it.author.clone().unwrap_or_default(),
                            changed(it),
                        ]
                    };
                    table(["revision", "activated", "from", "by", "changed"], all.iter().map(row))
                })
            }
            Self::Diff { mut bundles, remote } => {
                let (to, from) = (candidate(bundles.pop().as_deref())?, candidate(bundles.pop().as_deref())?);
                let changes: Vec<FileChange> = remote.connect()?.post("/v1/policy/diff", &Diffing { from, to })?;
                remote.show(&changes, |all| all.iter().try_for_each(|change| say!("{}", change.diff.trim_end())))
            }
            Self::Pull { folder, revision, remote } => {
                let (api, ()) = (remote.connect()?, files::require_empty(&folder)?);
                let active = api.get::<PolicyInfo>("/v1/policy")?.revision.to_string();
                let pulled: RevisionFiles =
                    api.get(&format!("/v1/policy/revisions/{}", escaped(revision.as_ref().unwrap_or(&active))))?;
                pulled
                    .files
                    .iter()
                    .try_fold(Bundle::default(), |bundle, (path, content)| bundle.with(path, content.bytes()))?
                    .write(&folder)?;
                files::write(&folder.join(BASE_FILE), active, Access::Public)?;
                say!("Revision {} is in {}.", pulled.revision.short(), folder.display())
            }
            Self::Push { path, force, remote } => push(&path, force, &remote),
            Self::Rollback { revision, remote } => {
                remote.show(&remote.connect()?.post("/v1/policy/rollback", &Rollback { revision })?, show_change)
            }
            Self::Explain(command) => command.run(),
            Self::Replay { candidate: given, since, limit, remote } => {
                let body = Replaying { candidate: candidate(given.as_deref())?, since, limit };
                let comparison: Comparison = remote.connect()?.post("/v1/policy/replay", &body)?;
                remote.show(&comparison, show_comparison).and(verdict(comparison.different + comparison.unknown == 0))
            }
            Self::Shadow(Shadow::Start { candidate: given, remote }) => {
                let report: ShadowReport =
                    remote.connect()?.send(Method::PUT, "/v1/policy/shadow", &candidate(Some(&given))?)?;
                remote.show(&report, |report| {
                    say!("Revision {} is running in shadow.", report.comparison.candidate.short())
                })
            }
            Self::Shadow(Shadow::Status(remote)) => {
                remote.show(&remote.connect()?.get("/v1/policy/shadow")?, show_shadow)
            }
            Self::Shadow(Shadow::Stop(remote)) => {
                remote.show(&remote.connect()?.upload(Method::DELETE, "/v1/policy/shadow", Vec::new())?, show_shadow)
            }
            Self::Recover { folder, local } => recover(&folder, &local).await,
        }
    }
}

#[derive(Args)]
pub struct Explain {
    /// Whose request it is; yours unless given
    #[arg(long = "for", value_name = "USER")]
    about: Option<String>,
    /// Explain an enrolment in this profile
    #[arg(long, required_unless_present_any = ["resource", "expression"])]
    profile: Option<String>,
    #[arg(long, value_name = "FILE", requires = "profile")]
    csr: Option<PathBuf>,
    /// In place of a CSR, a name that one would ask for; repeat it for more
    #[arg(long = "name", value_name = "NAME", conflicts_with = "csr")]
    names: Vec<String>,
    /// Explain a decision on this resource
    #[arg(long, requires = "right")]
    resource: Option<String>,
    #[arg(long)]
    right: Option<String>,
    /// Explain a bare expression
    #[arg(long)]
    expression: Option<String>,
    #[arg(long, value_enum, default_value_t)]
    mode: DecisionMode,
    /// As if it came from this address
    #[arg(long)]
    ip: Option<IpAddr>,
    /// As if it came at this time
    #[arg(long)]
    time: Option<Time>,
    /// Under this folder or revision, not the active one
    #[arg(long, value_name = "BUNDLE")]
    candidate: Option<String>,
    #[command(flatten)]
    remote: Remote,
}

impl Explain {
    fn run(self) -> Result<()> {
        let Self {
            about: user,
            profile,
            csr,
            names,
            resource,
            right,
            expression,
            mode,
            ip,
            time,
            candidate: given,
            remote,
        } = self;
        let csr = csr
            .map(|path| anyhow::Ok(pem::encode(csr::LABEL, &pem::only(&files::read(&path)?, csr::LABEL)?)))
            .transpose()?;
        let (wish, candidate) =
            (ImaginedCsr { alt_names: names, ..ImaginedCsr::default() }, candidate(given.as_deref())?);
        let body = DryRun {
            candidate,
            user,
            ip,
            time,
            profile,
            csr,
            wish,
            resource,
            right,
            expression,
            mode,
            ..DryRun::default()
        };
        let explanation: Explanation = remote.connect()?.post("/v1/policy/explain", &body)?;
        remote.show(&explanation, |it| {
            say!(
                "{} (groups: {}), under revision {}\n",
                it.user,
                if it.groups.is_empty() { "none".into() } else { it.groups.join(", ") },
                it.revision.short()
            )?;
            for step in &it.steps {
                let component = step.component.as_ref().map_or(String::new(), |name| format!(" [{name}]"));
                say!("{} {:<10}  {}{component}", if step.passed { "ok " } else { "NO " }, step.stage, step.detail)?;
                step.rule.iter().try_for_each(|rule| say!("{:16}{}:{}: {}", "", rule.file, rule.line, rule.text))?;
            }
            it.findings
                .iter()
                .try_for_each(|finding| say!("{:16}{}: {}", "", variant_name(&finding.severity), finding.message))?;
            it.messages.iter().try_for_each(|message| say!("log {}: {}", message.component, message.text))?;
            it.certificate.iter().try_for_each(|certificate| say!("\n{certificate}"))?;
            if it.needs_approval && it.allowed { say!("\nIt would wait for an agent's approval.") } else { Ok(()) }
        })?;
        anyhow::ensure!(!explanation.fault, "a component failed");
        verdict(explanation.allowed)
    }
}
