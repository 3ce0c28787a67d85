//! Signing the audit chain, and checking it.

mod anchor;
mod signing;
mod verify;

use std::path::Path;

use anyhow::{Context, bail};
pub use signing::Auditor;
pub use verify::verify;

use crate::{files, keys::Statement, store::audit::Checkpoint, x509::PublicKey};

/// The newest checkpoint again, outside the database, so that a chain cut short is noticed.
pub const WITNESS_FILE: &str = "data/audit-checkpoint.json";
/// The event by which an operator vouches for a chain that no checkpoint does.
const ACCEPTANCE: &str = "audit-accept";
const FORMAT: u32 = 1;

fn statement(checkpoint: &Checkpoint) -> String {
    format!("{} {} {}", checkpoint.seq, checkpoint.at.0, checkpoint.hash)
}

fn is_signed(checkpoint: &Checkpoint, key: &PublicKey) -> bool {
    Statement::AuditCheckpoint.is_signed(&statement(checkpoint), &checkpoint.signature, key)
}

pub fn read_checkpoint(path: &Path) -> anyhow::Result<Checkpoint> {
    let checkpoint: Checkpoint = serde_json::from_str(&files::read_text(path)?)
        .with_context(|| format!("{} is not a checkpoint", path.display()))?;
    if checkpoint.format > FORMAT {
        bail!("{} has format {}, and this Kennel reads format {FORMAT}", path.display(), checkpoint.format);
    }
    Ok(checkpoint)
}
