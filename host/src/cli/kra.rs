//! `kennel kra`: the client's side of archival and recovery. No secret travels unwrapped.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{Args, Subcommand};
use ureq::http::Method;
use zeroize::Zeroizing;

use super::{
    output::{say, table},
    remote::{Remote, load_key, pages, query},
};
use crate::{
    app::client::escaped,
    base::{
        base64,
        files::{self, Access},
        limits,
        secret::Secret,
        text::variant_name,
    },
    http::rest::kra::{Archival, Recovering},
    pki::{
        keys::{KeyType, PrivateKey, envelope::Envelope},
        x509::{Certificate, pem},
    },
    services::kra::{KeyInfo, Recovered, Recovery, SecretKind},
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

impl Target {
    fn act(&self, action: &str) -> Result<()> {
        let recovery: Recovery =
            self.remote.connect()?.post(&format!("/v1/recoveries/{}/{action}", escaped(&self.id)), &())?;
        self.remote.show(&recovery, |it| {
            say!("The recovery of {} is {}, with {} approvals.", it.label, variant_name(&it.status), approvals(it))
        })
    }

    fn retrieve(&self, out: &Path, as_pkcs12: bool) -> Result<()> {
        // It comes only once, so there must be a place for it first.
        files::create(out, "", Access::Private)?;
        let fetch = || -> Result<(KeyInfo, Zeroizing<Vec<u8>>)> {
            let (api, path) = (self.remote.connect()?, format!("/v1/recoveries/{}/retrieve", escaped(&self.id)));
            if as_pkcs12 {
                let password = Secret::from_user("KENNEL_PKCS12_PASSWORD", "Password for the file")?;
                let Recovered { key, pkcs12, .. } =
                    api.post(&path, &serde_json::json!({ "pkcs12_password": password.expose() }))?;
                return Ok((key, base64::decode(&pkcs12.unwrap_or_default())?.into()));
            }
            let own = PrivateKey::generate(KeyType::Rsa3072)?;
            let Recovered { key, wrapped, .. } =
                api.post(&path, &serde_json::json!({ "wrap_to": pem::encode("PUBLIC KEY", &own.public().to_der()) }))?;
            let secret = wrapped.context("the reply has no key")?.open(&own, key.label.as_bytes())?;
            let secret = if key.kind == SecretKind::PrivateKey {
                pem::encode("PRIVATE KEY", &secret).into_bytes().into()
            } else {
                secret
            };
            Ok((key, secret))
        };
        let (key, secret) = fetch().inspect_err(|_| drop(std::fs::remove_file(out)))?;
        files::write(out, &*secret, Access::Private)?;
        self.remote.show(&key, |key| say!("Saved {} in {}", key.label, out.display()))
    }
}

fn approvals(recovery: &Recovery) -> String {
    format!("{} of {}", recovery.approvers.len(), recovery.required)
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Archive { file, label, kind, cert, transport, remote } => {
                let secret = if kind == SecretKind::PrivateKey {
                    load_key(&file)?.to_pkcs8()?
                } else {
                    files::read_within(&file, limits::ARCHIVED_KEY)?.into()
                };
                let certificate = cert
                    .as_deref()
                    .map(Certificate::load_all)
                    .transpose()?
                    .map(|chain| chain.iter().map(Certificate::pem).collect());
                let api = remote.connect()?;
                let transport = transport.map_or_else(
                    || api.exchange(Method::GET, "/v1/transport.pem", Vec::new()),
                    |path| files::read(&path),
                )?;
                let wrapped = Envelope::seal(&secret, &Certificate::read_all(&transport)?[0].key, label.as_bytes())?;
                remote.show(&api.post("/v1/keys", &Archival { label, kind, wrapped, certificate })?, |key: &KeyInfo| {
                    say!("{}", key.id)
                })
            }
            Self::Keys { label, limit, remote } => {
                let keys: Vec<KeyInfo> =
                    pages(&remote.connect()?, &format!("/v1/keys{}", query([("label", label)])), limit)?;
                let row = |it: &KeyInfo| {
                    [
                        it.id.clone(),
                        variant_name(&it.kind),
                        it.archived_at.to_string(),
                        it.archived_by.clone(),
                        it.label.clone(),
                    ]
                };
                remote.show(&keys, |keys| table(["id", "kind", "archived", "by", "label"], keys.iter().map(row)))
            }
            Self::Recover(Target { id, remote }) => {
                remote.show(&remote.connect()?.post("/v1/recoveries", &Recovering { key: id })?, |it: &Recovery| {
                    eprintln!("It needs {} agents to run: kennel kra approve {}", it.required, it.id);
                    say!("{}", it.id)
                })
            }
            Self::Recoveries { limit, remote } => {
                remote.show(&pages(&remote.connect()?, "/v1/recoveries?", limit)?, |all: &Vec<Recovery>| {
                    let row = |it: &Recovery| {
                        [
                            it.id.clone(),
                            variant_name(&it.status),
                            approvals(it),
                            it.requester.user.clone(),
                            it.label.clone(),
                        ]
                    };
                    table(["id", "status", "approvals", "for", "label"], all.iter().map(row))
                })
            }
            Self::Approve(target) => target.act("approve"),
            Self::Reject(target) => target.act("reject"),
            Self::Retrieve { out, pkcs12, target } => target.retrieve(&out, pkcs12),
        }
    }
}
