//! Verifying, accepting and exporting the audit log of an instance on this machine.

use std::path::PathBuf;

use anyhow::Result;

use super::{config::Config, local::LocalInstance};
use crate::{
    adapters::store::audit::AuditRecord,
    engine::audit::{self, Auditor, Verification},
    pki::{keys::Signer, x509::Certificate},
    services::domain,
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
    let certificate = Certificate::load(&certificate_file.unwrap_or(config.audit_certificate()))?;

    Ok(audit::verify(store, &config.folder, certificate.key, kept_checkpoints).await?)
}

/// Signs the chain as it stands, and returns the number of the record that holds the reason.
pub async fn accept(instance: &LocalInstance, reason: &str) -> Result<i64> {
    let LocalInstance { config, store } = instance;
    let auditor = Auditor::new(store, checkpoint_signer(config)?.into(), &config.folder);
    Ok(auditor.accept(reason).await?)
}

fn checkpoint_signer(config: &Config) -> Result<Signer> {
    let Some(ca) = &config.ca else { return Ok(domain::system_signer(&config.folder, "audit_signing")?) };
    let chain = Certificate::load_all(&config.path(&ca.certificate))?;
    Ok(Signer::new(ca.key.open_for(&config.folder, &chain)?, chain)?)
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
