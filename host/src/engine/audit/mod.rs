//! Signing the audit chain, and checking it.

mod anchor;
mod signing;
mod verify;

use std::path::{Path, PathBuf};

use anyhow::{Context, bail};

use crate::{
    adapters::store::{Store, audit::Checkpoint},
    app::config::Config,
    base::files,
    pki::{keys::Statement, x509::PublicKey},
    services::domain,
};

pub use signing::Auditor;
pub use verify::verify;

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

/// The certificate of the key that signs an instance's checkpoints.
pub fn signers_certificate(config: &Config) -> PathBuf {
    match &config.ca {
        Some(ca) => config.path(&ca.certificate),
        None => config.path(domain::certificate_file("audit_signing")),
    }
}

/// Fails if there is no checkpoint file, and the chain of this unshared database does not end at a checkpoint.
pub async fn require_anchor(store: &Store, config: &Config) -> anyhow::Result<()> {
    if config.path(WITNESS_FILE).exists() || !store.lookup(|db| db.has_served()).await? {
        return Ok(());
    }
    let key = crate::pki::x509::Certificate::load(&signers_certificate(config))?.key;
    match store.read(move |db| anchor::damage_as_break(anchor::without_witness(db, &key, false))).await? {
        Ok(_) => Ok(()),
        Err(why) => bail!("{why}; run `kennel audit verify`, and once you know why, `kennel audit accept`"),
    }
}

pub fn read_checkpoint(path: &Path) -> anyhow::Result<Checkpoint> {
    let checkpoint: Checkpoint = serde_json::from_str(&files::read_text(path)?)
        .with_context(|| format!("{} is not a checkpoint", path.display()))?;
    if checkpoint.format > FORMAT {
        bail!("{} has format {}, and this Kennel reads format {FORMAT}", path.display(), checkpoint.format);
    }
    Ok(checkpoint)
}
