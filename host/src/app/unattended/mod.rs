//! Renewal with no one watching: when it is due, again if it fails, and so that a crash breaks nothing.

mod installed;
pub mod schedule;

use std::{
    fs::File,
    path::PathBuf,
    process::{Command, Stdio},
};

use anyhow::{Context, Result, bail};

use super::{
    client::Api,
    enrollment::{self, Reply},
};
use crate::{
    base::{
        file_set::{self, beside},
        files::{self, Access},
        time::{Period, Time},
    },
    model::contract::Name,
    pki::{keys::Signer, x509::Certificate},
};
use installed::Installed;

/// One certificate to keep current.
pub struct Task {
    pub certificate: PathBuf,
    pub key: PathBuf,
    pub chain: Option<PathBuf>,
    pub keeps_key: bool,
    /// How long before its expiry a certificate is due. Unless it is given, that depends on the lifetime.
    pub before: Option<Period>,
    /// For the shell.
    pub reload: Option<String>,
}

pub enum Outcome {
    NotDue(Time),
    /// With the new certificate, unless the request waits for an agent.
    Asked(Box<Reply>, Option<Box<Certificate>>),
}

/// Trying again cannot help.
#[derive(Debug, thiserror::Error)]
#[error("the certificate expired at {0}, so it cannot renew itself; enrol again")]
pub struct Expired(Time);

impl Task {
    pub fn check_files(&self) -> Result<()> {
        let _lock = self.lock()?;
        Installed::load(self).map(drop)
    }

    /// `connect` makes a client that presents the certificate.
    pub fn run_once(&self, connect: impl Fn(&Signer) -> Result<Api>) -> Result<Outcome> {
        let _lock = self.lock()?;
        file_set::recover(&self.certificate)?;
        let installed = Installed::load(self)?;
        let old = installed.signer.certificate();
        let due = schedule::due(old, self.before);
        if Time::now() < due {
            self.reload_if_owed()?;
            return Ok(Outcome::NotDue(due));
        }
        if Time::now() > old.not_after {
            return Err(Expired(old.not_after).into());
        }

        let next_key = if self.keeps_key { None } else { Some(installed.next_key()?) };
        let csr = next_key.as_ref().map(|key| key.request(Name::EMPTY, Vec::new())).transpose()?;
        let reply = enrollment::renew_or_poll(&connect(&installed.signer)?, csr)?;
        let Reply::Issued(new) = &reply else { return Ok(Outcome::Asked(reply.into(), None)) };

        if self.reload.is_some() {
            files::write(&self.reload_marker(), "", Access::Public)?;
        }
        let certificate = installed.replace(new, next_key.as_ref())?;
        self.reload_if_owed()?;
        Ok(Outcome::Asked(reply.into(), Some(certificate.into())))
    }

    /// A timer and a person may start at the same time. The file itself is replaced, so its folder is locked.
    fn lock(&self) -> Result<File> {
        let folder = files::parent(&self.certificate);
        let lock = File::open(folder).and_then(|lock| lock.lock().map(|()| lock));
        lock.with_context(|| format!("cannot open the folder {}", folder.display()))
    }

    /// It is there from before the files change until the command has succeeded.
    fn reload_marker(&self) -> PathBuf {
        beside(&self.certificate, "reload")
    }

    fn reload_if_owed(&self) -> Result<()> {
        let Some(command) = self.reload.as_ref().filter(|_| self.reload_marker().exists()) else { return Ok(()) };
        // Standard output is for this command's own result.
        let running = Command::new("sh").args(["-c", command]).stdin(Stdio::null()).stdout(std::io::stderr()).status();
        let status = running.context("cannot run the reload command")?;
        if !status.success() {
            bail!("the new certificate is in place, but the reload command failed ({status}); it will be run again");
        }
        Ok(file_set::remove_if_present(&self.reload_marker())?)
    }
}
