//! `kennel restore`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use super::{local::Local, output::say, postgres::Connection};
use crate::app::install::restore;

#[derive(Args)]
pub struct Restore {
    #[arg(long, value_name = "FOLDER")]
    from: PathBuf,
    #[command(flatten)]
    local: Local,
    /// An empty PostgreSQL database to restore to, in place of the backup's own store
    #[arg(long)]
    url: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

impl Restore {
    pub async fn run(self) -> Result<()> {
        let store = self.connection.settings(self.url)?;
        let restored = restore::restore(&self.from, &self.local.dir, store).await?;

        for replaced in &restored.replaced {
            eprintln!(
                "note: {} is gone or has changed, so kennel.toml names the backup's copy, {}",
                replaced.original.display(),
                replaced.copy.display()
            );
        }
        for path in &restored.missing {
            eprintln!(
                "warning: kennel.toml names {}, which is not there; put it back before you start the server",
                path.display()
            );
        }
        say!("Restored to {}. What was revoked since then must be revoked again.", restored.made)
    }
}
