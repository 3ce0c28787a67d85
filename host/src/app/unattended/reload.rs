//! The command that makes a service use its new files.

use std::{
    path::Path,
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};

use crate::base::{file_set, time::Period};

/// The marker is there from before the files change until the command has succeeded.
const MARKER: &str = "reload";
const POLL_INTERVAL: Duration = Duration::from_millis(20);

pub struct Reload {
    /// For the shell.
    pub command: String,
    /// Other renewals in the same folder wait for the command, so it must end.
    pub timeout: Period,
}

impl Reload {
    pub(super) fn owe(certificate: &Path) -> Result<()> {
        Ok(file_set::write_beside(certificate, MARKER, b"")?)
    }

    pub(super) fn run_if_owed(&self, certificate: &Path) -> Result<()> {
        let marker = file_set::kept_beside(certificate, MARKER);
        if marker.exists() {
            self.run()
                .context("the new certificate is in place, but the reload command failed; it will be run again")?;
            file_set::remove_if_present(&marker)?;
        }
        Ok(())
    }

    fn run(&self) -> Result<()> {
        let deadline = Instant::now() + self.timeout.duration();
        // Standard output is for this command's own result.
        let mut shell =
            Command::new("sh").args(["-c", &self.command]).stdin(Stdio::null()).stdout(std::io::stderr()).spawn()?;
        while Instant::now() < deadline {
            match shell.try_wait()? {
                Some(status) if status.success() => return Ok(()),
                Some(status) => bail!("{status}"),
                None => std::thread::sleep(POLL_INTERVAL),
            }
        }
        shell.kill()?;
        shell.wait()?;
        bail!("it did not end within {}", self.timeout)
    }
}
