//! Starting a review, waiting for it, and showing what it has found.

use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::Args;
use serde::Serialize;
use tokio::signal::unix::{SignalKind, signal};
use ureq::http::Method;

use super::progress::ProgressBar;
use crate::{
    app::client::Api,
    base::{
        error::{Code, Error},
        files::{self, Access},
        text::{self, variant_name},
    },
    cli::{
        output::{raw, say, table},
        remote::Remote,
    },
    services::review::{
        item::{ChangeGroup, Item},
        job::{Job, JobKind, JobStatus, Summary},
    },
};

#[derive(Args)]
pub struct Reporting {
    /// Write the list to this file for a spreadsheet, or with - to standard output
    #[arg(long, value_name = "FILE", conflicts_with = "json")]
    csv: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Serialize)]
struct WholeReport<'a> {
    #[serde(flatten)]
    job: &'a Job,
    items: Vec<Item>,
}

/// A bundle from before the reviews has no ACL for them, so that even its administrators are refused.
fn start(api: &Api, kind: JobKind, question: &impl Serialize) -> Result<Job> {
    let right = variant_name(&kind);
    api.post(&format!("/v1/reviews/{right}"), question).inspect_err(|error| {
        let is_denied = error.downcast_ref::<Error>().is_some_and(|error| error.code() == Code::AccessDenied);
        if is_denied && error.to_string().contains("kennel.review") {
            eprintln!(
                "note: if the policy has no ACL for kennel.review yet, an administrator can add one:\n  kennel acl add \
                 kennel.review --rights access,impact,drift --entry 'allow (access,impact,drift) group=\"Administrators\"'"
            );
        }
    })
}

/// An interrupt cancels the job on the server too.
fn wait_for(api: &Api, mut job: Job) -> Result<Job> {
    let mut interrupts = signal(SignalKind::interrupt())?;
    let mut terminations = signal(SignalKind::terminate())?;
    let stopping = tokio::spawn(async move {
        tokio::select! {
            _ = interrupts.recv() => {}
            _ = terminations.recv() => {}
        }
    });

    let path = format!("/v1/reviews/{}", job.id);
    let bar = ProgressBar::new();
    while job.status == JobStatus::Running {
        bar.show(job.done, job.total);
        job = if stopping.is_finished() { api.post(&format!("{path}/cancel"), &())? } else { api.get(&path)? };
    }
    // The usual handling of the signals cannot be put back.
    tokio::spawn(async {
        stopping.await.ok();
        std::process::exit(2)
    });
    Ok(job)
}

fn show_group(group: &ChangeGroup) -> Result<()> {
    say!("{} {}: {} ({})", group.count, variant_name(&group.effect), group.target, group.how)?;
    group.examples.iter().try_for_each(|example| say!("    {}", text::printable(&example.line())))
}

fn show_items(kind: JobKind, items: &[Item]) -> Result<()> {
    if items.is_empty() {
        return Ok(());
    }
    if kind != JobKind::Impact {
        return table(kind.headings(), items.iter().map(Item::cells));
    }
    items.iter().try_for_each(|item| if let Item::Impact(group) = item { show_group(group) } else { Ok(()) })
}

fn show_doubts(summary: &Summary) {
    for note in &summary.notes {
        eprintln!("note: {}", text::printable(note));
    }
    for doubt in &summary.doubts {
        let line = format!("{} unknown, such as {}: {}", doubt.count, doubt.example, doubt.reason);
        eprintln!("warning: {}", text::printable(&line));
    }
}

/// An answer with holes must not pass for a clean one.
pub fn require_all_judged(summary: &Summary) -> Result<()> {
    if summary.unknown > 0 {
        bail!("the answer is incomplete, as {} could not be judged", summary.unknown);
    }
    Ok(())
}

impl Reporting {
    pub fn run(
        &self,
        kind: JobKind,
        question: &impl Serialize,
        show_summary: impl Fn(&Summary) -> Result<()>,
    ) -> Result<Summary> {
        let api = self.remote.connect()?;
        let job = wait_for(&api, start(&api, kind, question)?)?;
        let Some(summary) = job.summary.clone() else {
            bail!("{}", job.error.as_deref().unwrap_or("the review has been canceled"));
        };

        let csv = || api.exchange(Method::GET, &format!("/v1/reviews/{}/csv", job.id), Vec::new());
        match &self.csv {
            Some(path) if path.as_os_str() == "-" => raw(&csv()?)?,
            Some(path) => {
                files::write(path, csv()?, Access::Private)?;
                show_summary(&summary)?;
            }
            None => {
                let mut items = Vec::new();
                for page in 0..summary.pages {
                    items.extend(api.get::<Vec<Item>>(&format!("/v1/reviews/{}/items?page={page}", job.id))?);
                }
                let report = WholeReport { job: &job, items };
                self.remote
                    .show(&report, |report| show_items(kind, &report.items).and_then(|()| show_summary(&summary)))?;
            }
        }
        show_doubts(&summary);
        Ok(summary)
    }
}
