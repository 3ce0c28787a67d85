//! `kennel import`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;

use super::{local::Local, output::say};
use crate::app::install::dogtag;

#[derive(Subcommand)]
pub enum Command {
    /// Add a Dogtag CA's directory authenticators and ACLs to an instance
    Dogtag {
        #[command(flatten)]
        local: Local,
        /// Dogtag's CS.cfg
        #[arg(long, value_name = "FILE")]
        cfg: PathBuf,
        /// Dogtag's acl.ldif
        #[arg(long, value_name = "FILE")]
        acls: Option<PathBuf>,
    },
}

impl Command {
    pub fn run(self) -> Result<()> {
        let Self::Dogtag { local, cfg, acls } = self;
        let report = dogtag::import(&local.config()?, &cfg, acls.as_deref())?;
        say!(
            "Carried over:{}\n\nNot carried over:{}\n\nRestart the server to use the new authenticators.",
            indented(&report.carried),
            indented(&report.not_carried)
        )
    }
}

fn indented(items: &[String]) -> String {
    items.iter().map(|item| format!("\n  {item}")).collect()
}
