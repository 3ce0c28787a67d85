//! `kennel renew`.

mod unattended;

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use clap::{ArgGroup, Args};

use super::{
    key_file::{load_or_generate_key, require_apart},
    remote::Remote,
    replies::show_enrollment,
};
use crate::{
    app::{
        enrollment,
        input_files::load_signer,
        unattended::{Reload, Task},
    },
    base::{files, time::Period},
    model::contract::Name,
    pki::keys::{KeyType, Signer},
};

#[derive(Args)]
#[command(group(ArgGroup::new("unattended").conflicts_with_all(["new_key", "out"])))]
pub struct Renew {
    /// The certificate to renew
    #[arg(long, value_name = "FILE")]
    cert: PathBuf,
    /// Its key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// Certify this key in place of the old one; it is made if the file does not exist
    #[arg(long, value_name = "FILE")]
    new_key: Option<PathBuf>,
    /// Where to write the new certificate; over the old one unless given
    #[arg(long, short, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Where to write its issuers, which may differ from the old one's
    #[arg(long, value_name = "FILE")]
    chain_out: Option<PathBuf>,
    /// For a timer: if it is due, replace the key and the certificate in one step, and run --reload
    #[arg(long, group = "unattended", help_heading = "Unattended")]
    when_due: bool,
    /// The same, again and again
    #[arg(long, group = "unattended", help_heading = "Unattended")]
    daemon: bool,
    /// A shell command that makes the service use the new files
    #[arg(long, value_name = "COMMAND", requires = "unattended", help_heading = "Unattended")]
    reload: Option<String>,
    /// How long that command may take
    #[arg(long, value_name = "PERIOD", default_value = "5m", requires = "reload", help_heading = "Unattended")]
    reload_timeout: Period,
    /// It is due this long before it expires, such as 30d; with a third to a sixth of its lifetime left unless given
    #[arg(long, value_name = "PERIOD", requires = "unattended", help_heading = "Unattended")]
    before: Option<Period>,
    /// Certify the same key again, and make no new one
    #[arg(long, requires = "unattended", help_heading = "Unattended")]
    keep_key: bool,
    #[command(flatten)]
    remote: Remote,
}

impl Renew {
    pub fn run(self) -> Result<()> {
        let out = self.out.as_ref().unwrap_or(&self.cert);
        if let Some(chain) = &self.chain_out {
            require_apart("--chain-out", chain, [out, &self.cert, &self.key].into_iter().chain(&self.new_key))?;
        }

        if self.daemon {
            unattended::run_for_ever(&self.task(), &self.remote)
        } else if self.when_due {
            unattended::run_if_due(&self.task(), &self.remote)
        } else {
            self.renew_now(out)
        }
    }

    fn task(&self) -> Task {
        let command = self.reload.clone().filter(|command| !command.is_empty());
        Task {
            certificate: self.cert.clone(),
            key: self.key.clone(),
            chain: self.chain_out.clone(),
            keeps_key: self.keep_key,
            before: self.before,
            reload: command.map(|command| Reload { command, timeout: self.reload_timeout }),
        }
    }

    fn renew_now(&self, out: &Path) -> Result<()> {
        if self.out.is_none() && files::are_one_file(&self.cert, &self.key) {
            bail!("the certificate's file also holds the key, so give --out");
        }
        require_apart("--out", out, [&self.key].into_iter().chain(&self.new_key))?;
        let old = load_signer(&self.key, &self.cert)?;
        let csr = self.csr_for_new_key(&old)?;
        let reply = enrollment::renew(&self.remote.presenting(&old)?, csr)?;

        reply.save_certificate(out)?;
        if let Some(path) = &self.chain_out {
            reply.save_chain(path)?;
        }
        self.remote.show(&reply, |reply| show_enrollment(reply, out))
    }

    /// A key that has to be made is of the same type as the old one.
    fn csr_for_new_key(&self, old: &Signer) -> Result<Option<String>> {
        let Some(path) = &self.new_key else { return Ok(None) };
        let key_type = KeyType::of(old.key.public().kind).unwrap_or_default();
        let key = load_or_generate_key(path, key_type)?;
        Ok(Some(key.request(Name::EMPTY, Vec::new())?))
    }
}
