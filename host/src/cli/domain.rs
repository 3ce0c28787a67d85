//! `kennel spawn`, `ocsp` and `domain`.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Subcommand, ValueEnum};
use ureq::http::Method;

use super::{
    Local,
    output::{say, table},
    remote::Remote,
};
use crate::{
    app::{
        client::escaped,
        config::Config,
        install::{shared_tags, spawn::Settings},
    },
    base::{
        files::{self, Access},
        limits,
        secret::Secret,
    },
    model::{event::Event, subsystem::Subsystem},
    pki::keys::pkcs12,
    services::{
        domain::{self, DomainInfo, Member},
        ocsp::ServedCa,
    },
};

#[derive(Clone, Copy, ValueEnum)]
#[value(rename_all = "UPPER")]
enum Kind {
    Kra,
    Ocsp,
}

#[derive(Args)]
pub struct Spawn {
    #[arg(long, short, value_enum, ignore_case = true)]
    subsystem: Kind,
    /// pkispawn's override file
    #[arg(long, short)]
    file: PathBuf,
    #[command(flatten)]
    local: Local,
}

impl Spawn {
    pub async fn run(self) -> Result<()> {
        let settings =
            Settings::read([Subsystem::Kra, Subsystem::Ocsp][self.subsystem as usize], &self.file, &self.local.dir)?;
        settings.notes.iter().for_each(|note| eprintln!("note: {note}"));
        say!("{}", settings.carry_out().await?)
    }
}

#[derive(Subcommand)]
pub enum OcspCommand {
    /// List the CAs, each with its CRL
    List(Remote),
    /// Start answering for a CA
    AddCa {
        certificate: PathBuf,
        #[command(flatten)]
        remote: Remote,
    },
    /// Stop answering for a CA
    RemoveCa {
        id: String,
        #[command(flatten)]
        remote: Remote,
    },
    /// Push a CA's newest CRL
    AddCrl {
        crl: PathBuf,
        #[command(flatten)]
        remote: Remote,
    },
}

fn show_cas(all: &[ServedCa]) -> Result<()> {
    let row = |ca: &ServedCa| {
        let (entries, until) = ca
            .crl
            .as_ref()
            .map_or((String::new(), "no CRL yet".into()), |crl| (crl.entries.to_string(), crl.next_update.to_string()));
        [ca.id.clone(), entries, until, ca.subject.clone()]
    };
    table(["id", "revoked", "good until", "subject"], all.iter().map(row))
}

impl OcspCommand {
    pub fn run(self) -> Result<()> {
        let (method, path, body, remote) = match self {
            Self::List(remote) => return remote.show(&remote.connect()?.get("/v1/cas")?, |all: &Vec<_>| show_cas(all)),
            Self::AddCa { certificate, remote } => {
                (Method::POST, "/v1/cas".into(), files::read_within(&certificate, limits::BODY)?, remote)
            }
            Self::RemoveCa { id, remote } => (Method::DELETE, format!("/v1/cas/{}", escaped(id)), Vec::new(), remote),
            Self::AddCrl { crl, remote } => {
                (Method::POST, "/v1/crls".into(), files::read_within(&crl, limits::CRL)?, remote)
            }
        };
        remote.show(&remote.connect()?.upload(method, &path, body)?, |ca| show_cas(std::slice::from_ref(ca)))
    }
}

#[derive(Subcommand)]
pub enum DomainCommand {
    /// List the members
    List(Remote),
    /// Remove a member, which then refuses all requests
    Remove {
        /// Its host:port
        member: String,
        #[command(flatten)]
        remote: Remote,
    },
    /// Write the keys that a clone needs to a PKCS #12 file; its password is asked for, or taken from KENNEL_PKCS12_PASSWORD
    ExportKeys {
        #[command(flatten)]
        local: Local,
        #[arg(long, short, value_name = "FILE")]
        out: PathBuf,
        /// Add the TLS key, for a clone that answers under the same name and so needs no second pass
        #[arg(long)]
        with_tls_key: bool,
    },
}

impl DomainCommand {
    pub async fn run(self) -> Result<()> {
        match self {
            Self::List(remote) => remote.show(&remote.connect()?.get("/v1/domain")?, |info: &DomainInfo| {
                say!("{} ({})", info.domain.name, info.domain.id.short())?;
                let row = |it: &Member| {
                    [it.id.clone(), if it.clone { "clone" } else { "master" }.into(), it.joined.to_string()]
                };
                table(["member", "role", "joined"], info.members.iter().map(row))
            }),
            Self::Remove { member, remote } => {
                let removed: Member = remote.connect()?.upload(
                    Method::DELETE,
                    &format!("/v1/domain/members/{}", escaped(member)),
                    Vec::new(),
                )?;
                remote.show(&removed, |it| {
                    say!("Removed {}. It still holds the domain's keys and the database's password.", it.id)
                })
            }
            Self::ExportKeys { local, out, with_tls_key } => {
                let (config, store): (Config, _) = local.open().await?;
                anyhow::ensure!(
                    config.subsystem() != Subsystem::Ca,
                    "only a stand-alone KRA or OCSP service has a security domain"
                );
                let tags = shared_tags(config.subsystem()).chain(with_tls_key.then_some("sslserver"));
                let signers = tags
                    .map(|tag| Ok((tag, domain::system_signer(&config.folder, tag)?)))
                    .collect::<Result<Vec<_>>>()?;
                let entries: Vec<_> = signers.iter().map(|(tag, signer)| (*tag, &signer.key, signer.chain())).collect();
                let (password, event) = (
                    Secret::from_user("KENNEL_PKCS12_PASSWORD", "Password for the file")?,
                    Event::new("export-keys", out.display()),
                );
                store.write(move |tx| tx.audit(&event)).await?;
                files::create(&out, pkcs12::write(&entries, &password)?, Access::Private)?;
                say!("Wrote {}. Name it in the clone's `pki_clone_pkcs12_path`.", out.display())
            }
        }
    }
}
