//! Renewal with no one watching: when it is due, again if it fails, and so that a crash breaks nothing.

mod installed;
mod pem_file;
mod reload;
pub mod schedule;

use std::{
    fs::{File, TryLockError},
    path::PathBuf,
};

use anyhow::{Context, Result};

use super::{
    client::Api,
    enrollment::{self, Reply},
};
use crate::{
    base::{
        file_set, files,
        time::{Period, Time},
    },
    model::contract::Name,
    pki::{keys::Signer, x509::Certificate},
};
use installed::Installed;
pub use reload::Reload;

/// One certificate to keep current.
pub struct Task {
    pub certificate: PathBuf,
    pub key: PathBuf,
    pub chain: Option<PathBuf>,
    pub keeps_key: bool,
    /// How long before its expiry a certificate is due. Unless it is given, that depends on the lifetime.
    pub before: Option<Period>,
    pub reload: Option<Reload>,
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
        Installed::load(self)?.require_replaceable()
    }

    /// `connect` makes a client that presents the certificate.
    pub fn run_once(&self, connect: impl Fn(&Signer) -> Result<Api>) -> Result<Outcome> {
        let _lock = self.lock()?;
        file_set::recover(&self.certificate)?;
        let installed = Installed::load(self)?;
        // A mistake in the set-up should show on the first day, and not when the certificate is due.
        installed.require_replaceable()?;
        let api = connect(&installed.signer)?;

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
        let reply = enrollment::renew_or_poll(&api, csr)?;
        let Reply::Issued(new) = &reply else { return Ok(Outcome::Asked(reply.into(), None)) };

        if self.reload.is_some() {
            Reload::owe(&self.certificate)?;
        }
        let certificate = installed.replace(new, next_key.as_ref())?;
        self.reload_if_owed()?;
        Ok(Outcome::Asked(reply.into(), Some(certificate.into())))
    }

    /// A timer and a person may start at the same time. The file itself is replaced, so its folder is locked.
    fn lock(&self) -> Result<File> {
        let folder = files::parent(&self.certificate);
        let lock = File::open(folder).with_context(|| format!("cannot open the folder {}", folder.display()))?;
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            eprintln!("Waiting for another renewal in {}.", folder.display());
        }
        lock.lock().with_context(|| format!("cannot lock the folder {}", folder.display()))?;
        Ok(lock)
    }

    fn reload_if_owed(&self) -> Result<()> {
        self.reload.as_ref().map_or(Ok(()), |reload| reload.run_if_owed(&self.certificate))
    }
}
