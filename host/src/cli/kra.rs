//! `kennel kra`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{Args, Subcommand};

use super::{
    output::{say, table},
    remote::{Remote, pages, query},
};
use crate::{
    app::{
        client::escaped,
        key_archival::{self, RetrievedKey, SecretToArchive},
    },
    base::{secret::Secret, text::variant_name},
    http::rest::kra::RecoveryRequest,
    services::kra::{KeyInfo, Recovery, SecretKind},
};

#[derive(Subcommand)]
pub enum Command {
    /// Wrap a secret to the transport certificate, archive it, and print its id
    Archive {
        /// A private key in PEM or DER, or the very bytes of a symmetric key or passphrase
        file: PathBuf,
        /// Your own name for it
        #[arg(long)]
        label: String,
        #[arg(long, value_enum, default_value = "private-key")]
        kind: SecretKind,
        /// A private key's certificate, to go with it in PKCS #12
        #[arg(long, value_name = "FILE")]
        cert: Option<PathBuf>,
        /// The transport certificate, in place of the one that the server gives
        #[arg(long, value_name = "FILE")]
        transport: Option<PathBuf>,
        #[command(flatten)]
        remote: Remote,
    },
    /// List archived keys
    Keys {
        #[arg(long)]
        label: Option<String>,
        #[arg(long, default_value_t = 50)]
        limit: usize,
        #[command(flatten)]
        remote: Remote,
    },
    /// Ask for a key to be recovered, and print the recovery's id
    Recover(Target),
    /// List recoveries
    Recoveries {
        #[arg(long, default_value_t = 50)]
        limit: usize,
        #[command(flatten)]
        remote: Remote,
    },
    /// Add your approval to a recovery
    Approve(Target),
    /// End a recovery
    Reject(Target),
    /// Fetch the key of your approved recovery; this works once
    Retrieve {
        /// A new file
        #[arg(long, short, value_name = "FILE")]
        out: PathBuf,
        /// As PKCS #12; its password is asked for, or taken from KENNEL_PKCS12_PASSWORD
        #[arg(long)]
        pkcs12: bool,
        #[command(flatten)]
        target: Target,
    },
}

#[derive(Args)]
pub struct Target {
    id: String,
    #[command(flatten)]
    remote: Remote,
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Archive { file, label, kind, cert, transport, remote } => {
                let secret = SecretToArchive::read(&file, kind, cert.as_deref())?;
                let key = secret.archive(&remote.connect()?, label, transport.as_deref())?;
                remote.show(&key, |key| say!("{}", key.id))
            }
            Self::Keys { label, limit, remote } => {
                let path = format!("/v1/keys{}", query([("label", label)]));
                let keys = pages(&remote.connect()?, &path, limit)?;
                remote.show(keys.as_slice(), show_keys)
            }
            Self::Recover(Target { id, remote }) => {
                let recovery = remote.connect()?.post("/v1/recoveries", &RecoveryRequest { key: id })?;
                remote.show(&recovery, show_new_recovery)
            }
            Self::Recoveries { limit, remote } => {
                let recoveries = pages(&remote.connect()?, "/v1/recoveries?", limit)?;
                remote.show(recoveries.as_slice(), show_recoveries)
            }
            Self::Approve(target) => target.send("approve"),
            Self::Reject(target) => target.send("reject"),
            Self::Retrieve { out, pkcs12, target } => target.retrieve(&out, pkcs12),
        }
    }
}

impl Target {
    fn send(&self, action: &str) -> Result<()> {
        let path = format!("/v1/recoveries/{}/{action}", escaped(&self.id));
        let recovery = self.remote.connect()?.post(&path, &())?;
        self.remote.show(&recovery, show_recovery)
    }

    fn retrieve(&self, out: &Path, as_pkcs12: bool) -> Result<()> {
        let key = key_archival::retrieve_into(out, || self.fetch(as_pkcs12))?;
        self.remote.show(&key, |key| say!("Saved {} in {}", key.label, out.display()))
    }

    fn fetch(&self, as_pkcs12: bool) -> Result<RetrievedKey> {
        let api = self.remote.connect()?;
        if as_pkcs12 {
            let password = Secret::from_user("KENNEL_PKCS12_PASSWORD", "Password for the file")?;
            key_archival::fetch_as_pkcs12(&api, &self.id, &password)
        } else {
            key_archival::fetch_wrapped(&api, &self.id)
        }
    }
}

fn show_keys(keys: &[KeyInfo]) -> Result<()> {
    let rows = keys.iter().map(|key| {
        [
            key.id.clone(),
            variant_name(&key.kind),
            key.archived_at.to_string(),
            key.archived_by.clone(),
            key.label.clone(),
        ]
    });
    table(["id", "kind", "archived", "by", "label"], rows)
}

fn show_new_recovery(recovery: &Recovery) -> Result<()> {
    eprintln!("It needs {} agents to run: kennel kra approve {}", recovery.required, recovery.id);
    say!("{}", recovery.id)
}

fn show_recovery(recovery: &Recovery) -> Result<()> {
    let status = variant_name(&recovery.status);
    say!("The recovery of {} is {status}, with {} approvals.", recovery.label, approvals(recovery))
}

fn show_recoveries(recoveries: &[Recovery]) -> Result<()> {
    let rows = recoveries.iter().map(|recovery| {
        [
            recovery.id.clone(),
            variant_name(&recovery.status),
            approvals(recovery),
            recovery.requester.user.clone(),
            recovery.label.clone(),
        ]
    });
    table(["id", "status", "approvals", "for", "label"], rows)
}

fn approvals(recovery: &Recovery) -> String {
    format!("{} of {}", recovery.approvers.len(), recovery.required)
}
