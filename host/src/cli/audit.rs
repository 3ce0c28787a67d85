//! `kennel audit`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;

use super::{
    exit::verdict,
    local::Local,
    output::{raw, say},
};
use crate::{adapters::store::audit::AuditRecord, app::audit, engine::audit::Verification};

#[derive(Subcommand)]
pub enum Command {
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

impl Command {
    pub async fn run(self) -> Result<()> {
        match self {
            Self::Verify { local, checkpoints, cert } => {
                let verification = audit::verify(&local.open().await?, &checkpoints, cert).await?;
                show_verification(&verification)
            }
            Self::Accept { local, reason } => {
                let seq = audit::accept(&local.open().await?, &reason).await?;
                say!("The chain is signed through record {seq}, which gives your reason.")
            }
            Self::Export { local, after } => audit::export(&local.open().await?, after, print_json_lines).await,
        }
    }
}

fn show_verification(verification: &Verification) -> Result<()> {
    for record in &verification.acceptances {
        say!(
            "NOTE: up to record {}, the chain rests on an operator's word of {}: {}",
            record.seq,
            record.at,
            record.detail
        )?;
    }
    for why in &verification.breaks {
        say!("BROKEN: {why}")?;
    }
    verdict(verification.breaks.is_empty())?;

    say!(
        "The chain of {} records is whole. {} checkpoints sign it through record {}.",
        verification.records,
        verification.checkpoints,
        verification.signed_through
    )
}

fn print_json_lines(records: &[AuditRecord]) -> Result<()> {
    let mut lines = String::new();
    for record in records {
        lines += &serde_json::to_string(record)?;
        lines.push('\n');
    }
    raw(lines.as_bytes())
}
