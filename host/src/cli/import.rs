//! `kennel import`.

use std::path::PathBuf;

use anyhow::Result;
use clap::{ArgGroup, Args, Subcommand};
use indicatif::{ProgressBar, ProgressStyle};

use super::{local::Local, output::say};
use crate::{
    app::dogtag::{self, Mode, Progress, Report, Sources},
    base::text::printable,
};

#[derive(Subcommand)]
pub enum Command {
    /// Add a Dogtag CA's profiles, certificates, users, authenticators and ACLs to an instance
    ///
    /// It can be run again, with the same files or newer ones, and then adds only what is new.
    Dogtag(Dogtag),
}

#[derive(Args)]
#[command(group = ArgGroup::new("sources").required(true).multiple(true))]
pub struct Dogtag {
    #[command(flatten)]
    local: Local,
    /// Dogtag's CS.cfg
    #[arg(long, value_name = "FILE", group = "sources")]
    cfg: Option<PathBuf>,
    /// Dogtag's acl.ldif. The ACLs in --database take its place
    #[arg(long, value_name = "FILE", group = "sources")]
    acls: Option<PathBuf>,
    /// The folder with Dogtag's profiles, each a NAME.cfg
    #[arg(long, value_name = "FOLDER", group = "sources")]
    profiles: Option<PathBuf>,
    /// An LDIF export of Dogtag's database
    #[arg(long, value_name = "FILE", group = "sources")]
    database: Option<PathBuf>,
    /// Keys of lightweight sub-CAs, or the CA's earlier keys, in PKCS #12 or PEM. It can be repeated
    #[arg(long, value_name = "FILE", requires = "database")]
    keys: Vec<PathBuf>,
    /// The time zone of Dogtag's server, such as Europe/Berlin. Without it, offsets are worked out from the certificates
    #[arg(long, value_name = "ZONE", requires = "database")]
    time_zone: Option<String>,
    /// Put profiles and ACLs in this folder, from `kennel policy pull`, and not in the instance's own
    #[arg(long, value_name = "FOLDER")]
    policy: Option<PathBuf>,
    /// Print the report, and change nothing
    #[arg(long)]
    dry_run: bool,
}

impl Command {
    pub async fn run(self) -> Result<()> {
        let Self::Dogtag(Dogtag { local, cfg, acls, profiles, database, keys, time_zone, policy, dry_run }) = self;
        let sources = Sources { cs_cfg: cfg, acls, profiles, database, keys, time_zone, policy_folder: policy };
        let mode = if dry_run { Mode::DryRun } else { Mode::Write };

        let style = ProgressStyle::with_template("{msg:24} {wide_bar} {percent:>3}% {eta:>4}")?;
        let bar = ProgressBar::new(1).with_style(style);
        let outcome = dogtag::import(&local.dir, &sources, mode, &|progress| show(progress, &bar)).await;
        bar.finish_and_clear();

        print(&outcome?)?;
        if dry_run {
            eprintln!("\nThis was a dry run, and nothing has changed.");
        }
        Ok(())
    }
}

fn show(Progress { stage, done, total }: Progress, bar: &ProgressBar) {
    if bar.message() != stage {
        bar.reset();
        bar.set_message(stage);
        bar.set_length(total);
    }
    bar.set_position(done);
}

fn print(report: &Report) -> Result<()> {
    let Report { contents, carried, already_here, not_carried, guard_needs, to_do } = report;
    let mut sections = Vec::from_iter(contents.clone());
    sections.push(section("Carried over:", carried));
    if !already_here.is_empty() {
        sections.push(section("Already here:", already_here));
    }
    sections.push(section("Not carried over:", not_carried));
    if !guard_needs.is_empty() {
        let mut text = String::from("The guard is as it was. To issue, these profiles need lines of kennel.toml:");
        for need in guard_needs {
            text += &format!("\n  {}", need.whom);
            text.extend(need.lines.iter().map(|line| format!("\n    {line}")));
        }
        sections.push(text);
    }
    if !to_do.is_empty() {
        sections.push(section("To do:", to_do));
    }
    say!("{}", sections.join("\n\n"))
}

fn section(heading: &str, items: &[String]) -> String {
    if items.is_empty() {
        return format!("{heading}\n  nothing");
    }
    items.iter().fold(heading.to_owned(), |text, item| text + "\n  " + &printable(item))
}
