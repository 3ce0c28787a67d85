//! `kennel ocsp`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use ureq::http::Method;

use super::{output::table, remote::Remote};
use crate::{
    app::client::escaped,
    base::{files, limits},
    services::ocsp::ServedCa,
};

#[derive(Subcommand)]
pub enum Command {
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

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::List(remote) => {
                let cas: Vec<ServedCa> = remote.connect()?.get("/v1/cas")?;
                remote.show(cas.as_slice(), show_cas)
            }
            Self::AddCa { certificate, remote } => {
                let body = files::read_within(&certificate, limits::BODY)?;
                let ca = remote.connect()?.upload(Method::POST, "/v1/cas", body)?;
                remote.show(&ca, show_ca)
            }
            Self::RemoveCa { id, remote } => {
                let ca = remote.connect()?.delete(&format!("/v1/cas/{}", escaped(id)))?;
                remote.show(&ca, show_ca)
            }
            Self::AddCrl { crl, remote } => {
                let body = files::read_within(&crl, limits::CRL)?;
                let ca = remote.connect()?.upload(Method::POST, "/v1/crls", body)?;
                remote.show(&ca, show_ca)
            }
        }
    }
}

fn show_ca(ca: &ServedCa) -> Result<()> {
    show_cas(std::slice::from_ref(ca))
}

fn show_cas(cas: &[ServedCa]) -> Result<()> {
    table(["id", "revoked", "good until", "subject"], cas.iter().map(row))
}

fn row(ca: &ServedCa) -> [String; 4] {
    match &ca.crl {
        Some(crl) => [ca.id.clone(), crl.entries.to_string(), crl.next_update.to_string(), ca.subject.clone()],
        None => [ca.id.clone(), String::new(), "no CRL yet".into(), ca.subject.clone()],
    }
}
