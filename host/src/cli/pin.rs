//! `kennel pin`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;

use super::{local::Local, output::say};
use crate::app::pins;

#[derive(Subcommand)]
pub enum Command {
    /// Give a user a new PIN, and print it
    Set {
        user: String,
        #[command(flatten)]
        local: Local,
        /// Needed if the instance has several of kind `pin`
        #[arg(long)]
        authenticator: Option<String>,
        /// Use the PIN in this file, not a random one
        #[arg(long, value_name = "FILE")]
        pin_file: Option<PathBuf>,
    },
}

impl Command {
    pub async fn run(self) -> Result<()> {
        let Self::Set { user, local, authenticator, pin_file } = self;
        let instance = local.open().await?;
        let pin = pins::set(&instance, authenticator.as_deref(), &user, pin_file.as_deref()).await?;
        if pin_file.is_none() {
            say!("{}", pin.expose())?;
        }
        Ok(())
    }
}
