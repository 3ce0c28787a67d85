//! `kennel audit`, `backup`, `restore`, `store` and `import`.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Subcommand};

use super::{
    Local,
    output::{raw, say},
    verdict,
};
use crate::{
    adapters::store::StoreSettings,
    app::{
        config::Config,
        install::{backup, dogtag, migrate, restore},
    },
    engine::audit::{self, Auditor},
    pki::{keys::Signer, x509::Certificate},
    services::domain,
};

#[derive(Subcommand)]
pub enum Audit {
    /// Check that no record has been edited, removed or reordered
    Verify {
        #[command(flatten)]
        local: Local,
        /// A checkpoint that was kept elsewhere, which the chain must still reach; repeat it for more
        #[arg(long = "checkpoint", value_name = "FILE")]
        checkpoints: Vec<PathBuf>,
        /// The certificate of the key that signs checkpoints, in place of the instance's own copy
        #[arg(long, value_name = "FILE")]
        cert: Option<PathBuf>,
    },
    /// Have the chain signed as it stands, after a break or a lost checkpoint that you have looked into
    Accept {
        #[command(flatten)]
        local: Local,
        /// Why the chain can be trusted; it becomes a record
        #[arg(long, value_name = "TEXT", value_parser = clap::builder::NonEmptyStringValueParser::new())]
        reason: String,
    },
    /// Print the records as JSON Lines, oldest first
    Export {
        #[command(flatten)]
        local: Local,
        /// Start after this `seq`
        #[arg(long, default_value_t = 0)]
        after: i64,
    },
}

impl Audit {
    pub async fn run(self) -> Result<()> {
        match self {
            Self::Verify { local, checkpoints, cert } => {
                let (config, store) = local.open().await?;

                let witnesses = checkpoints.iter().map(|path| audit::read_checkpoint(path)).collect::<Result<_>>()?;
                let key = Certificate::load(&cert.unwrap_or(config.audit_certificate()))?.key;
                let found = audit::verify(&store, &config.folder, key, witnesses).await?;
                for record in &found.acceptances {
                    say!(
                        "NOTE: up to record {}, the chain rests on an operator's word of {}: {}",
                        record.seq,
                        record.at,
                        record.detail
                    )?;
                }
                found.breaks.iter().try_for_each(|why| say!("BROKEN: {why}"))?;
                verdict(found.breaks.is_empty())?;
                say!(
                    "The chain of {} records is whole. {} checkpoints sign it through record {}.",
                    found.records,
                    found.checkpoints,
                    found.signed_through
                )
            }
            Self::Accept { local, reason } => {
                let (config, store) = local.open().await?;
                let signer = match &config.ca {
                    Some(ca) => Signer::new(
                        ca.key.open(&config.folder)?,
                        Certificate::load_all(&config.path(&ca.certificate))?,
                    )?,
                    None => domain::system_signer(&config.folder, "audit_signing")?,
                };
                let seq = Auditor::new(&store, signer.into(), &config.folder).accept(&reason).await?;
                say!("The chain is signed through record {seq}, which gives your reason.")
            }
            Self::Export { local, mut after } => {
                let (_, store) = local.open().await?;
                loop {
                    let records = store.read(move |db| db.audit_after(after)).await?;
                    let Some(last) = records.last() else { return Ok(()) };
                    after = last.seq;
                    raw(records
                        .iter()
                        .map(|record| Ok(serde_json::to_string(record)? + "\n"))
                        .collect::<Result<String>>()?
                        .as_bytes())?;
                }
            }
        }
    }
}

#[derive(Args)]
pub struct Backup {
    #[command(flatten)]
    local: Local,
    /// A new folder; it will hold the keys too
    #[arg(long, value_name = "FOLDER")]
    to: PathBuf,
}

impl Backup {
    pub async fn run(self) -> Result<()> {
        let left_out = backup::back_up(&Config::load(&self.local.dir)?, &self.to).await?;
        for path in left_out.unlocking {
            eprintln!("note: {} unlocks the key, so it is kept apart from it; a restore needs it too", path.display());
        }
        for path in left_out.earlier_backups {
            eprintln!("note: {} is an earlier backup beside this one, and is not copied into it", path.display());
        }
        say!("The backup in {} holds the instance's keys; guard it as you guard them.", self.to.display())
    }
}

#[derive(Args)]
pub struct Restore {
    #[arg(long, value_name = "FOLDER")]
    from: PathBuf,
    #[command(flatten)]
    local: Local,
    /// An empty PostgreSQL database to restore to, in place of the backup's own store
    #[arg(long)]
    url: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

/// How PostgreSQL is reached.
#[derive(Args)]
pub struct Connection {
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// The certificate that PostgreSQL's chains to
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// Allow a connection to another machine without TLS
    #[arg(long)]
    allow_clear_text: bool,
}

impl Connection {
    fn settings(self, url: Option<String>) -> Result<StoreSettings> {
        Ok(StoreSettings {
            url,
            password_file: self.password_file.map(std::path::absolute).transpose()?,
            ca_file: self.ca.map(std::path::absolute).transpose()?,
            allow_clear_text: self.allow_clear_text,
        })
    }
}

impl Restore {
    pub async fn run(self) -> Result<()> {
        let restored = restore::restore(&self.from, &self.local.dir, self.connection.settings(self.url)?).await?;
        for (original, copy) in &restored.replaced {
            eprintln!(
                "note: {} is gone or has changed, so kennel.toml names the backup's copy, {}",
                original.display(),
                copy.display()
            );
        }
        for path in &restored.missing {
            eprintln!(
                "warning: kennel.toml names {}, which is not there; put it back before you start the server",
                path.display()
            );
        }
        say!("Restored to {}. What was revoked since then must be revoked again.", restored.made)
    }
}

#[derive(Subcommand)]
pub enum StoreCommand {
    /// Copy a stopped instance's SQLite database to an empty PostgreSQL one, and switch to it
    Migrate {
        #[command(flatten)]
        local: Local,
        /// Such as postgresql://kennel@db.example.com/kennel
        #[arg(long)]
        url: String,
        #[command(flatten)]
        connection: Connection,
    },
}

impl StoreCommand {
    pub async fn run(self) -> Result<()> {
        let Self::Migrate { local, url, connection } = self;
        migrate::migrate(&Config::load(&local.dir)?, connection.settings(Some(url))?).await?;
        say!(
            "The instance is on PostgreSQL, with its policy; change that with `kennel policy pull` and `push`.\nFor another node, copy its folder without data/."
        )
    }
}

#[derive(Subcommand)]
pub enum Import {
    /// Add a Dogtag CA's directory authenticators and ACLs to an instance
    Dogtag {
        #[command(flatten)]
        local: Local,
        /// Dogtag's CS.cfg
        #[arg(long, value_name = "FILE")]
        cfg: PathBuf,
        /// Dogtag's acl.ldif
        #[arg(long, value_name = "FILE")]
        acls: Option<PathBuf>,
    },
}

impl Import {
    pub fn run(self) -> Result<()> {
        let Self::Dogtag { local, cfg, acls } = self;
        let report = dogtag::import(&Config::load(&local.dir)?, &cfg, acls.as_deref())?;
        let list = |items: &[String]| items.iter().map(|item| format!("\n  {item}")).collect::<String>();
        say!(
            "Carried over:{}\n\nNot carried over:{}\n\nRestart the server to use the new authenticators.",
            list(&report.carried),
            list(&report.left)
        )
    }
}
