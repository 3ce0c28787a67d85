//! Allows only one server to run from a folder.

use std::fs::File;

use anyhow::{Result, bail};

use super::config::Config;
use crate::base::files;

/// Keeps a second server, or a command that moves the database, off this folder until the file is dropped.
pub fn lock(config: &Config) -> Result<File> {
    files::create_private_folder(&config.path("data"))?;
    let file = File::create(config.path("data/lock"))?;
    if file.try_lock().is_err() {
        bail!("a server is already running from {}", config.folder.display());
    }
    Ok(file)
}
