//! `kennel backup`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use super::{local::Local, output::say};
use crate::app::install::backup;

#[derive(Args)]
pub struct Backup {
    #[command(flatten)]
    local: Local,
    /// A new folder; it will hold the keys too
    #[arg(long, value_name = "FOLDER")]
    to: PathBuf,
}

impl Backup {
    pub async fn run(self) -> Result<()> {
        let left_out = backup::back_up(&self.local.config()?, &self.to).await?;
        for path in left_out.unlocking {
            eprintln!("note: {} unlocks the key, so it is kept apart from it; a restore needs it too", path.display());
        }
        for path in left_out.earlier_backups {
            eprintln!("note: {} is an earlier backup beside this one, and is not copied into it", path.display());
        }
        say!("The backup in {} holds the instance's keys; guard it as you guard them.", self.to.display())
    }
}
