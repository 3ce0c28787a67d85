//! `kennel domain`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;

use super::{
    local::Local,
    output::{say, table},
    remote::Remote,
};
use crate::{
    app::{client::escaped, install::clone_keys::CloneKeys},
    base::secret::Secret,
    services::domain::{DomainInfo, Member},
};

#[derive(Subcommand)]
pub enum Command {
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

impl Command {
    pub async fn run(self) -> Result<()> {
        match self {
            Self::List(remote) => {
                let info = remote.connect()?.get("/v1/domain")?;
                remote.show(&info, show_domain)
            }
            Self::Remove { member, remote } => {
                let removed = remote.connect()?.delete(&format!("/v1/domain/members/{}", escaped(member)))?;
                remote.show(&removed, show_removal)
            }
            Self::ExportKeys { local, out, with_tls_key } => {
                let instance = local.open().await?;
                let keys = CloneKeys::load(&instance.config, with_tls_key)?;
                let password = Secret::from_user("KENNEL_PKCS12_PASSWORD", "Password for the file")?;
                keys.export(&instance.store, &out, &password).await?;
                say!("Wrote {}. Name it in the clone's `pki_clone_pkcs12_path`.", out.display())
            }
        }
    }
}

fn show_domain(info: &DomainInfo) -> Result<()> {
    say!("{} ({})", info.domain.name, info.domain.id.short())?;
    let rows = info.members.iter().map(|member| {
        let role = if member.clone { "clone" } else { "master" };
        [member.id.clone(), role.into(), member.joined.to_string()]
    });
    table(["member", "role", "joined"], rows)
}

fn show_removal(member: &Member) -> Result<()> {
    say!("Removed {}. It still holds the domain's keys and the database's password.", member.id)
}
