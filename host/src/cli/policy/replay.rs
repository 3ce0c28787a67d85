//! `kennel policy replay` and `shadow`, which compare a candidate's decisions with the active revision's.

use anyhow::Result;
use clap::Subcommand;
use ureq::http::Method;

use crate::{
    app::policy::deployment::candidate,
    base::{text::variant_name, time::Time},
    cli::{
        exit::verdict,
        output::{requester, say, table},
        remote::Remote,
    },
    engine::policy::{Comparison, ShadowReport},
    services::policy_admin::ReplayRequest,
};

const SHADOW_PATH: &str = "/v1/policy/shadow";

pub fn replay(
    folder_or_revision: Option<&str>,
    since: Option<Time>,
    limit: Option<usize>,
    remote: &Remote,
) -> Result<()> {
    let body = ReplayRequest { candidate: candidate(folder_or_revision)?, since, limit };
    let comparison: Comparison = remote.connect()?.post("/v1/policy/replay", &body)?;
    remote.show(&comparison, show_comparison)?;
    verdict(comparison.different == 0 && comparison.unknown == 0)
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

impl Shadow {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Start { candidate: folder_or_revision, remote } => {
                let api = remote.connect()?;
                let report = api.send(Method::PUT, SHADOW_PATH, &candidate(Some(&folder_or_revision))?)?;
                remote.show(&report, show_start)
            }
            Self::Status(remote) => {
                let report = remote.connect()?.get(SHADOW_PATH)?;
                remote.show(&report, show_report)
            }
            Self::Stop(remote) => {
                let report = remote.connect()?.delete(SHADOW_PATH)?;
                remote.show(&report, show_report)
            }
        }
    }
}

fn show_start(report: &ShadowReport) -> Result<()> {
    say!("Revision {} is running in shadow.", report.comparison.candidate.short())
}

fn show_report(report: &ShadowReport) -> Result<()> {
    say!("In shadow since {}.", report.since)?;
    show_comparison(&report.comparison)
}

fn show_comparison(comparison: &Comparison) -> Result<()> {
    let Comparison { candidate, decisions, different, unknown, not_reproduced, incomplete, differences } = comparison;
    if !differences.is_empty() {
        let rows = differences.iter().map(|it| {
            [
                variant_name(&it.effect),
                requester(&it.user).into(),
                it.count.to_string(),
                it.request.clone(),
                it.detail.clone(),
            ]
        });
        table(["effect", "user", "times", "request", "why or how"], rows)?;
    }
    say!("Under {}, {different} of {decisions} decisions differ, and {unknown} cannot be told.", candidate.short())?;
    if *not_reproduced > 0 {
        say!("The active revision itself no longer gives what it gave for {not_reproduced} records.")?;
    }
    if *incomplete {
        say!("Some records or differences are left out.")?;
    }
    Ok(())
}
