//! `kennel cert issue`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use crate::{
    app::offline::{ExtensionFile, certificates::Issuance, dogtag_profile::DogtagProfile},
    base::time::Period,
    cli::{
        output::to_file_or_stdout,
        values::{inputs, name_and_value},
    },
    pki::x509::signature::Sha1,
};

#[derive(Args)]
pub struct Issue {
    #[arg(long, value_name = "FILE")]
    csr: PathBuf,
    /// An extension file; the CSR's own extensions count only where it says so
    #[arg(long, value_name = "FILE")]
    ext: Option<PathBuf>,
    /// Which section of that file holds the extensions, if it is a whole openssl.cnf
    #[arg(long, value_name = "NAME", requires = "ext")]
    ext_section: Option<String>,
    /// A Dogtag profile, which decides the subject, the validity and the extensions
    #[arg(long, value_name = "FILE.cfg", conflicts_with_all = ["ext", "validity"])]
    dogtag_profile: Option<PathBuf>,
    /// Fills in one of that profile's input fields; repeat it for more
    #[arg(long = "input", value_name = "NAME=VALUE", value_parser = name_and_value, requires = "dogtag_profile")]
    inputs: Vec<(String, String)>,
    /// For a profile that names people from a directory: the person's entry
    #[arg(long, value_name = "FILE.ldif", requires = "dogtag_profile")]
    entry: Option<PathBuf>,
    /// Where the issuer answers OCSP requests
    #[arg(long, value_name = "URL")]
    ocsp_url: Option<String>,
    /// The issuer's certificate, and any above it; not needed with PKCS #12, or to self-sign
    #[arg(long, value_name = "FILE")]
    issuer_cert: Option<PathBuf>,
    /// The issuer's key, or a PKCS #12 file; a password is asked for, or taken from KENNEL_KEY_PASSWORD
    #[arg(long, value_name = "FILE")]
    issuer_key: PathBuf,
    /// The key's friendly name, if the PKCS #12 file has several
    #[arg(long, value_name = "NAME")]
    key_name: Option<String>,
    /// Take a CSR that is signed with SHA-1
    #[arg(long)]
    allow_sha1_request: bool,
    #[arg(long, default_value = "90d")]
    validity: Period,
    /// Write it to a file, not to standard output
    #[arg(long, short, visible_alias = "cert", value_name = "FILE")]
    out: Option<PathBuf>,
}

impl Issue {
    pub fn run(self) -> Result<()> {
        let inputs = inputs(&self.inputs)?;
        let issuance = Issuance {
            csr: &self.csr,
            extension_file: self
                .ext
                .as_deref()
                .map(|path| ExtensionFile { path, section: self.ext_section.as_deref() }),
            dogtag_profile: self.dogtag_profile.as_deref().map(|path| DogtagProfile {
                path,
                inputs,
                entry: self.entry.as_deref(),
            }),
            ocsp_url: self.ocsp_url.clone(),
            issuer_certificate: self.issuer_cert.as_deref(),
            issuer_key: &self.issuer_key,
            key_name: self.key_name.as_deref(),
            validity: self.validity,
            sha1: if self.allow_sha1_request { Sha1::Allowed } else { Sha1::Refused },
        };
        let pem = issuance.issue(|warning| eprintln!("warning: {warning}"))?;
        to_file_or_stdout(self.out.as_deref(), pem)
    }
}
