//! Signing the audit chain, and checking it.

mod anchor;
mod keys;
mod signing;
mod verify;

use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::{
    adapters::store::{Store, audit::Checkpoint},
    base::{error::Error, files, time::Period},
    model::event::Event,
    pki::keys::Signer,
};

pub use keys::{CheckpointSigner, InstanceKeys, TrustedKeys};
pub use signing::Auditor;
pub use verify::{Verification, verify};

/// A copy of the newest checkpoint. It is outside the database, so that a chain cut short is noticed.
pub const CHECKPOINT_FILE: &str = "data/audit-checkpoint.json";
/// The event by which an operator vouches for a chain that no checkpoint does.
const ACCEPTANCE: &str = "audit-accept";
const FORMAT: u32 = 1;

/// `[audit]` in `kennel.toml`.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AuditSettings {
    pub checkpoint_interval: Period,
    /// Checkpoints are signed by a key of their own, which the instance's key vouches for once.
    pub own_key: bool,
}

impl Default for AuditSettings {
    fn default() -> Self {
        Self { checkpoint_interval: Period::seconds(10), own_key: false }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum CheckpointError {
    #[error("{} is not a checkpoint: {cause}", path.display())]
    Malformed { path: PathBuf, cause: serde_json::Error },
    #[error("{} has format {format}, and this Kennel reads format {FORMAT}", path.display())]
    NewerFormat { path: PathBuf, format: u32 },
    #[error("{0}; run `kennel audit verify`, and once you know why, `kennel audit accept`")]
    NoAnchor(anchor::Break),
    #[error(transparent)]
    File(#[from] files::FileError),

    #[error(transparent)]
    Store(#[from] Error),
}

/// Fails if there is no checkpoint file, and the chain of this unshared database does not end at a checkpoint.
pub async fn require_anchor(store: &Store, folder: &Path, keys: TrustedKeys) -> Result<(), CheckpointError> {
    if folder.join(CHECKPOINT_FILE).exists() || !store.lookup(|db| db.has_served()).await? {
        return Ok(());
    }

    let is_shared = false;
    let reading = store.read(move |db| anchor::damage_as_break(anchor::stored_anchor(db, &keys, is_shared)));
    reading.await?.map_err(CheckpointError::NoAnchor)?;
    Ok(())
}

pub async fn is_new(store: &Store) -> Result<bool, Error> {
    store.lookup(|db| Ok(!db.has_served()? && db.last_checkpoint()?.is_none())).await
}

/// Gives an instance that has never served its first checkpoint. A command must do that before it issues anything, or
/// the server would find a used chain that nothing vouches for.
pub async fn begin_if_new(store: &Store, folder: &Path, signer: Signer) -> Result<(), Error> {
    if !is_new(store).await? {
        return Ok(());
    }
    store.audit(Event::new("audit-begin", "")).await?;
    Auditor::new(store, CheckpointSigner::new(InstanceKeys::System(signer.into()), false), folder).checkpoint().await
}

pub fn read_checkpoint(path: &Path) -> Result<Checkpoint, CheckpointError> {
    let text = files::read_text(path)?;
    let checkpoint: Checkpoint =
        serde_json::from_str(&text).map_err(|cause| CheckpointError::Malformed { path: path.into(), cause })?;
    if checkpoint.format > FORMAT {
        return Err(CheckpointError::NewerFormat { path: path.into(), format: checkpoint.format });
    }
    Ok(checkpoint)
}
