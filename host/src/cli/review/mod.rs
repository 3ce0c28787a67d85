//! `kennel acl who`, `kennel policy impact` and `kennel cert drift`.

mod job;
mod progress;

use std::net::IpAddr;

use anyhow::Result;
use clap::{ArgGroup, Args};

use super::{exit::verdict, output::say};
use crate::{
    app::policy::deployment::candidate,
    base::{text::counted, time::Time},
    services::review::{
        access::AccessQuestion,
        drift::DriftRequest,
        job::{Actions, JobKind, Summary},
    },
};
use job::{Reporting, require_all_judged};

#[derive(Args)]
#[command(group(ArgGroup::new("question").required(true)))]
pub struct Who {
    /// With --right: who has that right on it
    #[arg(long, group = "question", requires = "right")]
    resource: Option<String>,
    #[arg(long, requires = "resource")]
    right: Option<String>,
    /// Who can enrol under it
    #[arg(long, group = "question")]
    profile: Option<String>,
    /// All that this user can do
    #[arg(long = "for", value_name = "USER", group = "question")]
    about: Option<String>,
    /// Ask about this address alone
    #[arg(long)]
    ip: Option<IpAddr>,
    /// Ask about this time alone
    #[arg(long)]
    time: Option<Time>,
    #[command(flatten)]
    reporting: Reporting,
}

impl Who {
    pub fn run(self) -> Result<()> {
        let Self { resource, right, profile, about, ip, time, reporting } = self;
        let is_about_one = about.is_some();
        let question = AccessQuestion { resource, right, profile, user: about, ip, time, mode: None };
        let summary = reporting.run(JobKind::Access, &question, |summary| {
            if is_about_one {
                say!("They have {}.", counted(summary.found as usize, "right"))
            } else {
                say!("Of {} in the directory, it is granted to {}.", summary.people, summary.found)
            }
        })?;
        require_all_judged(&summary)
    }
}

#[derive(Args)]
pub struct Impact {
    /// A folder or a revision
    candidate: String,
    /// Exit with 1 if anything would change
    #[arg(long, conflicts_with = "max_changes")]
    fail_on_change: bool,
    /// Exit with 1 if there would be more changes than this
    #[arg(long, value_name = "N")]
    max_changes: Option<u64>,
    #[command(flatten)]
    reporting: Reporting,
}

impl Impact {
    pub fn run(self) -> Result<()> {
        let summary = self.reporting.run(JobKind::Impact, &candidate(Some(&self.candidate))?, |summary| {
            let changes = counted(summary.found as usize, "change");
            let certificates = counted(summary.certificates as usize, "valid certificate");
            say!("It would make {changes}, over {} in the directory and {certificates}.", summary.people)
        })?;
        let most = if self.fail_on_change { Some(0) } else { self.max_changes };
        verdict(most.is_none_or(|most| summary.found <= most))?;
        require_all_judged(&summary)
    }
}

#[derive(Args)]
pub struct Drift {
    /// For an agent: also hold and revoke as [drift] says, if no more than N certificates are due
    #[arg(long, value_name = "N")]
    act_up_to: Option<u64>,
    #[command(flatten)]
    reporting: Reporting,
}

impl Drift {
    pub fn run(self) -> Result<()> {
        let summary = self.reporting.run(JobKind::Drift, &DriftRequest { act_up_to: self.act_up_to }, show_drift)?;
        verdict(summary.found == 0)?;
        require_all_judged(&summary)
    }
}

fn show_drift(summary: &Summary) -> Result<()> {
    let Summary { certificates, found, ownerless, unknown, .. } = summary;
    let certificates = counted(*certificates as usize, "certificate");
    say!("Of {certificates}: {found} drifted, {unknown} unknown, {ownerless} with no known owner.")?;
    let Some(Actions { held, revoked, released, in_grace, stopped }) = summary.actions else { return Ok(()) };
    say!("Put {held} on hold, revoked {revoked} and released {released}; {in_grace} in their grace period.")?;
    if stopped > 0 {
        say!("Stopped: {stopped} are due, which is more than was confirmed.")?;
    }
    Ok(())
}
