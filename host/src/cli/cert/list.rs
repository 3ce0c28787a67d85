//! `kennel cert list`.

use anyhow::Result;
use clap::Args;

use super::status_with_reason;
use crate::{
    adapters::store::certificates::Status,
    base::{text::variant_name, time::Time},
    cli::{
        output::table,
        remote::{Remote, pages, query},
    },
    http::rest::certificates::CertificateInfo,
};

#[derive(Args)]
pub struct List {
    /// Text anywhere in the subject
    #[arg(long)]
    subject: Option<String>,
    /// The user that it was issued to
    #[arg(long)]
    owner: Option<String>,
    #[arg(long)]
    profile: Option<String>,
    /// An issuer's name, or one of its generations, such as default.1
    #[arg(long)]
    issuer: Option<String>,
    #[arg(long, value_enum)]
    status: Option<Status>,
    /// A date such as 2030-01-31
    #[arg(long, value_name = "TIME")]
    expires_before: Option<Time>,
    #[arg(long, value_name = "TIME")]
    expires_after: Option<Time>,
    #[arg(long, default_value_t = 50)]
    limit: usize,
    #[command(flatten)]
    remote: Remote,
}

impl List {
    pub fn run(self) -> Result<()> {
        let query = query([
            ("subject", self.subject),
            ("user", self.owner),
            ("profile", self.profile),
            ("issuer", self.issuer),
            ("status", self.status.map(|status| variant_name(&status))),
            ("expires_before", self.expires_before.map(String::from)),
            ("expires_after", self.expires_after.map(String::from)),
        ]);
        let found = pages(&self.remote.connect()?, &format!("/v1/certificates{query}"), self.limit)?;
        self.remote.show(found.as_slice(), show_certificates)
    }
}

pub fn show_certificates(certificates: &[CertificateInfo]) -> Result<()> {
    let rows = certificates.iter().map(|info| {
        [
            info.serial.to_string(),
            status_with_reason(info),
            info.not_after.to_string(),
            info.user.clone(),
            info.profile.clone(),
            info.subject.clone(),
        ]
    });
    table(["serial", "status", "expires", "owner", "profile", "subject"], rows)
}
