//! `kennel store`.

use anyhow::Result;
use clap::Subcommand;

use super::{local::Local, output::say, postgres::Connection};
use crate::app::install::migrate::migrate;

#[derive(Subcommand)]
pub enum Command {
    /// Copy a stopped instance's SQLite database to an empty PostgreSQL one, and switch to it
    Migrate {
        #[command(flatten)]
        local: Local,
        /// Such as postgresql://kennel@db.example.com/kennel
        #[arg(long)]
        url: String,
        #[command(flatten)]
        connection: Connection,
    },
}

impl Command {
    pub async fn run(self) -> Result<()> {
        let Self::Migrate { local, url, connection } = self;
        migrate(&local.config()?, connection.settings(Some(url))?).await?;

        say!("The instance is on PostgreSQL, with its policy; change that with `kennel policy pull` and `push`.")?;
        say!("For another node, copy its folder without data/.")
    }
}
