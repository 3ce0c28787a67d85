//! The flag that names an instance on this machine.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use crate::app::{config::Config, local::LocalInstance};

/// An instance on this machine.
#[derive(Args)]
pub struct Local {
    /// The instance's folder
    #[arg(long, env = "KENNEL_DIR")]
    pub dir: PathBuf,
}

impl Local {
    pub fn config(&self) -> Result<Config> {
        Config::load(&self.dir)
    }

    pub async fn open(&self) -> Result<LocalInstance> {
        LocalInstance::open(&self.dir).await
    }

    pub async fn open_upgraded(&self) -> Result<LocalInstance> {
        LocalInstance::open_upgraded(&self.dir).await
    }
}
