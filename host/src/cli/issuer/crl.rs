//! The three steps that give an offline key its CRL.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;

use super::Target;
use crate::{
    app::{
        ca_files::CaFiles,
        issuers::{
            IssuerEditor,
            offline_crl::{CRL_LABEL, CrlRequest},
        },
    },
    base::{files, time::Period},
    cli::{
        local::Local,
        output::{say, to_file_or_stdout},
    },
    model::issuer::IssuerOrGeneration,
    pki::x509::pem,
};

#[derive(Args)]
pub struct Request {
    #[command(flatten)]
    target: Target,
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

#[derive(Args)]
pub struct Sign {
    /// What crl-request has printed
    #[arg(value_name = "FILE")]
    request: PathBuf,
    /// The key, or a PKCS #12 file; a password is asked for, or taken from KENNEL_KEY_PASSWORD
    #[arg(long, value_name = "FILE")]
    issuer_key: PathBuf,
    #[arg(long, default_value = "180d")]
    validity: Period,
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

#[derive(Args)]
pub struct Load {
    /// An issuer's name, or one of its generations
    #[arg(value_name = "ISSUER")]
    wanted: IssuerOrGeneration,
    /// The CRL, in PEM or DER
    #[arg(value_name = "FILE")]
    file: PathBuf,
    #[command(flatten)]
    local: Local,
}

impl Request {
    pub async fn run(self) -> Result<()> {
        let request = self.target.editor().await?.crl_request(&self.target.wanted).await?;
        to_file_or_stdout(self.out.as_deref(), serde_json::to_string_pretty(&request)? + "\n")
    }
}

impl Sign {
    pub fn run(self) -> Result<()> {
        let parsed = serde_json::from_str::<CrlRequest>(&files::read_text(&self.request)?);
        let request = parsed
            .with_context(|| format!("{} is not what `kennel issuer crl-request` prints", self.request.display()))?;
        let key =
            CaFiles { key: Some(&self.issuer_key), ..CaFiles::default() }.read()?.key.context("there is no key")?;
        to_file_or_stdout(self.out.as_deref(), pem::encode(CRL_LABEL, &request.sign(&key, self.validity)?))?;
        eprintln!("Signed CRL {} of {}. Certificates on it: {}", request.number, request.issuer, request.revoked.len());
        Ok(())
    }
}

impl Load {
    pub async fn run(self) -> Result<()> {
        let file = files::read(&self.file)?;
        let loaded = IssuerEditor::open(&self.local.dir).await?.load_crl(&self.wanted, &file).await?;
        for serial in &loaded.missing {
            tracing::warn!("the CRL lacks {serial}, which is revoked here; sign another");
        }
        for id in &loaded.revoked_issuers {
            tracing::warn!(
                "the CRL lists the certificate of {id}; rotate that issuer, or run `kennel issuer revoke {id}`"
            );
        }
        say!("The CRL of {} is published, and lasts until {}.", loaded.generation, loaded.next_update)
    }
}
