//! `kennel cert issue`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use crate::{app::offline::certificates::Issuance, base::time::Period, cli::output::to_file_or_stdout};

#[derive(Args)]
pub struct Issue {
    #[arg(long, value_name = "FILE")]
    csr: PathBuf,
    /// An extension file; the CSR's own extensions count only where it says so
    #[arg(long, value_name = "FILE")]
    ext: Option<PathBuf>,
    /// Without it, the certificate is self-signed
    #[arg(long, value_name = "FILE")]
    issuer_cert: Option<PathBuf>,
    #[arg(long, value_name = "FILE")]
    issuer_key: PathBuf,
    #[arg(long, default_value = "90d")]
    validity: Period,
    /// Write it to a file, not to standard output
    #[arg(long, short, visible_alias = "cert", value_name = "FILE")]
    out: Option<PathBuf>,
}

impl Issue {
    pub fn run(self) -> Result<()> {
        let issuance = Issuance {
            csr: &self.csr,
            extension_file: self.ext.as_deref(),
            issuer_certificate: self.issuer_cert.as_deref(),
            issuer_key: &self.issuer_key,
            validity: self.validity,
        };
        let pem = issuance.issue(|warning| eprintln!("warning: {warning}"))?;
        to_file_or_stdout(self.out.as_deref(), pem)
    }
}
