//! One server to a folder.

use std::fs::File;

use anyhow::Context;

use crate::app::config::Config;

/// Keeps a second server, or a command that moves the database, off this folder.
pub fn lock(config: &Config) -> anyhow::Result<File> {
    crate::base::files::create_private_folder(&config.path("data"))?;
    let file = File::create(config.path("data/lock"))?;
    file.try_lock().ok().with_context(|| format!("a server is already running from {}", config.folder.display()))?;
    Ok(file)
}
