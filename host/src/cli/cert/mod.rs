//! `kennel cert`.

mod issue;
pub(super) mod list;
mod request;
mod revoke;

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Subcommand;

use super::{output::say, remote::Remote, review};
use crate::{
    app::input_files,
    base::{digest::Digest, text::variant_name},
    http::rest::certificates::CertificateInfo,
    model::serial::Serial,
};

#[derive(Subcommand)]
pub enum Command {
    /// Search a CA's certificates
    List(list::List),
    /// Print a certificate from a CA
    Get {
        #[arg(value_parser = Serial::from_pasted)]
        serial: Serial,
        #[command(flatten)]
        remote: Remote,
    },
    /// Revoke a certificate, or with certificateHold suspend it
    Revoke(revoke::Revoke),
    /// Lift a hold
    Release {
        #[arg(value_parser = Serial::from_pasted)]
        serial: Serial,
        #[command(flatten)]
        remote: Remote,
    },
    /// List the valid certificates that would not be issued again; exits with 1 if there are any
    Drift(review::Drift),
    /// Print the certificates in a file for people
    Show { file: PathBuf },
    /// Make a CSR, offline
    Request(request::Request),
    /// Sign a CSR, offline; the key's holder may issue CAs
    Issue(issue::Issue),
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::List(command) => command.run(),
            Self::Get { serial, remote } => {
                let info = remote.connect()?.get(&format!("/v1/certificates/{serial}"))?;
                remote.show(&info, show_pem)
            }
            Self::Revoke(command) => command.run(),
            Self::Release { serial, remote } => {
                let info = remote.connect()?.post(&format!("/v1/certificates/{serial}/release"), &())?;
                remote.show(&info, show_status)
            }
            Self::Drift(command) => command.run(),
            Self::Show { file } => show_file(&file),
            Self::Request(command) => command.run(),
            Self::Issue(command) => command.run(),
        }
    }
}

fn status_with_reason(info: &CertificateInfo) -> String {
    let status = variant_name(&info.status);
    match info.revocation {
        Some(revocation) => format!("{status} ({})", variant_name(&revocation.reason)),
        None => status,
    }
}

fn show_status(info: &CertificateInfo) -> Result<()> {
    say!("{} is {}", info.serial, status_with_reason(info))
}

fn show_pem(info: &CertificateInfo) -> Result<()> {
    eprintln!("{} is {}", info.serial, status_with_reason(info));
    say!("{}", info.certificate.trim_end())
}

fn show_file(path: &Path) -> Result<()> {
    let mut descriptions = Vec::new();
    for certificate in input_files::load_any_certificates(path)? {
        let fingerprint = Digest::of(&certificate.der);
        descriptions.push(format!("Serial      {}\nSHA-256     {fingerprint}\n{certificate}", certificate.serial));
    }
    say!("{}", descriptions.join("\n\n"))
}
