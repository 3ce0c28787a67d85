//! `kennel ldap`.

mod check;
mod search;

use anyhow::Result;
use clap::Subcommand;

use super::{local::Local, output::say};

#[derive(Subcommand)]
pub enum Command {
    /// Stream entries as LDIF
    Search(Box<search::Search>),
    /// Try each step of a login, and say which fails and why
    Check(check::Check),
    /// After a directory has been rebuilt: give each certificate and request to the entry that is now at its owner's DN
    Relink {
        #[command(flatten)]
        local: Local,
        /// The table in `[directories]`
        #[arg(long, default_value = "main")]
        directory: String,
    },
}

impl Command {
    pub async fn run(self) -> Result<()> {
        match self {
            Self::Search(command) => command.run().await,
            Self::Check(command) => command.run().await,
            Self::Relink { local, directory } => {
                let changed = local.open_upgraded().await?.relink_owners(&directory).await?;
                say!("{changed} records now belong to the entry that is at their owner's DN.")
            }
        }
    }
}
