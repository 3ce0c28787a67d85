//! `kennel cert revoke`.

use anyhow::Result;
use clap::Args;

use super::{show_status, status_with_reason};
use crate::{
    cli::{
        output::{say, table},
        remote::Remote,
    },
    http::rest::certificates::{CertificateInfo, RevocationInfo, RevokeRequest},
    model::{revocation::Reason, serial::Serial},
};

#[derive(Args)]
pub struct Revoke {
    #[arg(value_parser = Serial::from_pasted)]
    serial: Serial,
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    reason: Reason,
    /// For a compromise: also revoke what was got with the key, and all other certificates for it
    #[arg(long)]
    with_descendants: bool,
    #[command(flatten)]
    remote: Remote,
}

impl Revoke {
    pub fn run(self) -> Result<()> {
        let path = format!("/v1/certificates/{}/revoke", self.serial);
        let body = RevokeRequest { reason: self.reason, with_descendants: self.with_descendants };
        let revoked = self.remote.connect()?.post(&path, &body)?;
        self.remote.show(&revoked, |revoked| self.show(revoked))
    }

    fn show(&self, revoked: &RevocationInfo) -> Result<()> {
        show_status(&revoked.certificate)?;
        if !revoked.descendants.is_empty() {
            say!("\nIts key's holder could also have these:")?;
            table(["serial", "status", "owner", "subject"], revoked.descendants.iter().map(row))?;
            if !self.with_descendants {
                eprintln!("To revoke them too, run this again with --with-descendants.");
            }
        }
        if revoked.more_descendants {
            eprintln!("There may be more; run this with --with-descendants until none are left.");
        }
        Ok(())
    }
}

fn row(info: &CertificateInfo) -> [String; 4] {
    [info.serial.to_string(), status_with_reason(info), info.user.clone(), info.subject.clone()]
}
