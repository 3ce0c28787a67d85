//! `kennel issuer`.

mod crl;
mod ending;
mod new_generation;
mod show;

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Subcommand};

use super::{
    local::Local,
    output::{say, to_file_or_stdout},
};
use crate::{
    app::{
        ca_files::CaFiles,
        issuers::{IssuerEditor, Renewal},
    },
    base::time::{Period, Time},
    model::issuer::IssuerOrGeneration,
};

#[derive(Subcommand)]
pub enum Command {
    /// List each generation of each issuer's keys
    List(show::List),
    /// Show an issuer's key, or print its certificate, chain, roots or CSR
    Show(show::Show),
    /// Add an issuer: a root, a subordinate, or a CA that exists already
    Add(new_generation::Add),
    /// Give an issuer a new key; the old one goes on signing its CRL and OCSP
    Rotate(new_generation::Rotate),
    /// Give a key the certificate that an outside CA has signed for it
    Certify {
        /// An issuer's name, or one of its generations
        #[arg(value_name = "ISSUER")]
        wanted: IssuerOrGeneration,
        /// The certificate and its issuers
        #[arg(value_name = "FILE", required = true)]
        files: Vec<PathBuf>,
        /// Take it though it has another subject than the CSR, or lacks the CSR's constraints
        #[arg(long)]
        accept_changes: bool,
        #[command(flatten)]
        local: Local,
    },
    /// Start issuing from a staged key
    Activate {
        #[command(flatten)]
        target: Target,
        /// Start then, and not now
        #[arg(long, value_name = "TIME")]
        at: Option<Time>,
    },
    /// Undo a rollover whose key has not started
    Cancel(Target),
    /// Give a key a certificate that lasts longer; for a subordinate of an outside CA, print a CSR
    Renew {
        #[command(flatten)]
        target: Target,
        /// As long as the present one lasts, unless given
        #[arg(long)]
        validity: Option<Period>,
        /// Write the CSR, or else the new certificate, here
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
    /// Stop using an old key, or a whole issuer, once its certificates have expired
    Retire(ending::Retire),
    /// Revoke a compromised key at its parent, and list the holders who are affected
    Revoke(ending::Revoke),
    /// Stop opening a key, so that it can be kept elsewhere
    Offline(Target),
    /// Use an offline key again
    Online(Target),
    /// Print what the next CRL of an offline key must list, for sign-crl
    CrlRequest(crl::Request),
    /// Sign a CRL where an offline key is; this needs no instance
    SignCrl(crl::Sign),
    /// Publish a CRL that an offline key has signed
    LoadCrl(crl::Load),
}

#[derive(Args)]
pub struct Target {
    /// An issuer's name, or one of its generations, such as default.1
    #[arg(value_name = "ISSUER", default_value = "default")]
    wanted: IssuerOrGeneration,
    #[command(flatten)]
    local: Local,
}

impl Target {
    async fn editor(&self) -> Result<IssuerEditor> {
        IssuerEditor::open(&self.local.dir).await
    }
}

impl Command {
    pub async fn run(self) -> Result<()> {
        match self {
            Self::List(command) => command.run().await,
            Self::Show(command) => command.run().await,
            Self::Add(command) => command.run().await,
            Self::Rotate(command) => command.run().await,
            Self::Certify { wanted, files, accept_changes, local } => {
                certify(&Target { wanted, local }, &files, accept_changes).await
            }
            Self::Activate { target, at } => {
                let mut editor = target.editor().await?;
                let id = editor.activate(&target.wanted, at).await?;
                new_generation::report(&editor.catalog, &id, &target.local.dir)
            }
            Self::Cancel(target) => cancel(&target).await,
            Self::Renew { target, validity, out } => renew(&target, validity, out).await,
            Self::Retire(command) => command.run().await,
            Self::Revoke(command) => command.run().await,
            Self::Offline(target) => {
                let id = target.editor().await?.set_offline(&target.wanted, true).await?;
                say!(
                    "{id} is offline, and its key can be taken away. Give it a CRL, starting with `kennel issuer crl-request {id}`."
                )
            }
            Self::Online(target) => {
                say!("{} is online.", target.editor().await?.set_offline(&target.wanted, false).await?)
            }
            Self::CrlRequest(command) => command.run().await,
            Self::SignCrl(command) => command.run(),
            Self::LoadCrl(command) => command.run().await,
        }
    }
}

async fn certify(target: &Target, files: &[PathBuf], accepts_changes: bool) -> Result<()> {
    let given = CaFiles { certificates: files.iter().map(PathBuf::as_path).collect(), ..CaFiles::default() }.read()?;
    let mut editor = target.editor().await?;
    let id = editor.certify(&target.wanted, given.certificates, accepts_changes).await?;
    new_generation::report(&editor.catalog, &id, &target.local.dir)
}

async fn cancel(target: &Target) -> Result<()> {
    let mut editor = target.editor().await?;
    let before = editor.catalog.clone();
    let id = editor.cancel(&target.wanted).await?;
    say!("{id} is canceled, and has issued nothing.")?;
    if before.get(&id).is_ok_and(|generation| generation.certificate().is_root()) {
        say!("Take its root out of any trust store that has it.")?;
    }
    Ok(())
}

async fn renew(target: &Target, validity: Option<Period>, out: Option<PathBuf>) -> Result<()> {
    let mut editor = target.editor().await?;
    match editor.renew(&target.wanted, validity).await? {
        Renewal::Done(id) => {
            let generation = editor.catalog.get(&id)?;
            if let Some(path) = &out {
                to_file_or_stdout(Some(path), generation.certificate().pem())?;
            }
            say!("{id} is now valid until {}.", generation.expires_at())
        }
        Renewal::Request(id, csr) => {
            to_file_or_stdout(out.as_deref(), csr)?;
            eprintln!(
                "Have this CSR signed. Then run: kennel issuer certify {id} CERTIFICATE ISSUERS --dir {}",
                target.local.dir.display()
            );
            Ok(())
        }
    }
}
