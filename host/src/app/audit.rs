//! Verifying, accepting and exporting the audit log of an instance on this machine.

use std::path::PathBuf;

use anyhow::Result;

use super::{config::Config, local::LocalInstance};
use crate::{
    adapters::store::audit::AuditRecord,
    engine::{
        audit::{self, Auditor, CheckpointSigner, InstanceKeys, TrustedKeys, Verification},
        issuers::{Issuers, history::History},
    },
    pki::x509::Certificate,
};

/// The chain must still reach the checkpoints in `checkpoint_files`, which were kept outside the instance.
pub async fn verify(
    instance: &LocalInstance,
    checkpoint_files: &[PathBuf],
    certificate_file: Option<PathBuf>,
) -> Result<Verification> {
    let LocalInstance { config, store } = instance;
    let mut kept_checkpoints = Vec::new();
    for path in checkpoint_files {
        kept_checkpoints.push(audit::read_checkpoint(path)?);
    }
    let keys = match certificate_file {
        Some(path) => {
            let given = Certificate::load(&path)?.key;
            TrustedKeys(History::load(&config.folder)?.keys_vouched_for_by(vec![given])?)
        }
        None => trusted_keys(config)?,
    };
    Ok(audit::verify(store, &config.folder, keys, kept_checkpoints).await?)
}

/// The keys whose checkpoints count, as the instance's own files have them.
pub(super) fn trusted_keys(config: &Config) -> Result<TrustedKeys> {
    if config.ca.is_some() {
        return Ok(TrustedKeys::of(&config.catalog()?));
    }
    Ok(TrustedKeys(vec![Certificate::load(&config.system_keys().certificate_path("audit_signing"))?.key]))
}

/// Signs the chain as it stands, and returns the number of the record that holds the reason.
pub async fn accept(instance: &LocalInstance, reason: &str) -> Result<i64> {
    let LocalInstance { config, store } = instance;
    let keys = match &config.ca {
        Some(_) => InstanceKeys::Issuers(Issuers::open(config.issuer_setup()?, store).await?),
        None => InstanceKeys::System(config.system_keys().signer("audit_signing")?.into()),
    };
    let auditor = Auditor::new(store, CheckpointSigner::new(keys, false), &config.folder);
    Ok(auditor.accept(reason).await?)
}

/// Hands the records after `after` to `write` in batches, oldest first, as the log may be larger than memory.
pub async fn export(
    instance: &LocalInstance,
    mut after: i64,
    write: impl Fn(&[AuditRecord]) -> Result<()>,
) -> Result<()> {
    loop {
        let records = instance.store.read(move |db| db.audit_after(after)).await?;
        let Some(last) = records.last() else { return Ok(()) };
        after = last.seq;
        write(&records)?;
    }
}
