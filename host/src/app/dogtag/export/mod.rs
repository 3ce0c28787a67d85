//! Reading an LDIF export of Dogtag's database.

mod clock;
mod record;
mod survey;

use std::{
    fs::File,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, bail};

use super::Progress;
use crate::adapters::directory::ldif_stream::{ExportedEntry, LdifStream};

pub use clock::{LocalClock, Sighting};
pub use record::{CertificateRecord, RecordedRevocation, decimal_serial, is_certificate_record, recorded_revocation};
pub use survey::{IssuingPoint, Survey};

/// Nothing else is decoded. So the secrets in requests are never held, and neither are Java's caches.
const ATTRIBUTES: &[&str] = &[
    "objectClass",
    "cn",
    // Certificates.
    "userCertificate",
    "serialno",
    "certStatus",
    "revInfo",
    "revokedOn",
    "metaInfo",
    "issuerName",
    "notBefore",
    "requestState",
    "nsds5ReplConflict",
    // CRLs.
    "crlNumber",
    "deltaNumber",
    "certificateRevocationList",
    // Users and groups.
    "uid",
    "sn",
    "mail",
    "telephoneNumber",
    "description",
    "userPassword",
    "nsAccountLock",
    "uniqueMember",
    "member",
    // Policy and sub-CAs.
    "resourceACLS",
    "certProfileConfig",
    "authorityDN",
    "authorityEnabled",
    "authorityParentID",
    "authorityParentDN",
];

/// It is read twice: first to check it, and then for its certificates.
pub struct Export {
    path: PathBuf,
    size: u64,
}

pub struct ExportReader<'a> {
    export: &'a Export,
    stream: LdifStream<File>,
    stage: &'static str,
    on_progress: &'a dyn Fn(Progress),
    reported: u64,
}

impl Export {
    pub fn open(path: &Path) -> Result<Self> {
        let metadata = path.metadata().with_context(|| format!("cannot read {}", path.display()))?;
        if !metadata.is_file() {
            bail!("{} is not a plain file; the export is read twice, so save it first", path.display());
        }
        Ok(Self { path: path.into(), size: metadata.len() })
    }

    pub fn read<'a>(&'a self, stage: &'static str, on_progress: &'a dyn Fn(Progress)) -> Result<ExportReader<'a>> {
        let file = File::open(&self.path).with_context(|| format!("cannot read {}", self.path.display()))?;
        Ok(ExportReader { export: self, stream: LdifStream::new(file, ATTRIBUTES), stage, on_progress, reported: 0 })
    }

    /// Such as `ca.ldif:12`.
    pub fn place(&self, line: usize) -> String {
        format!("{}:{line}", self.path.display())
    }
}

impl ExportReader<'_> {
    pub fn next_entry(&mut self) -> Result<Option<ExportedEntry>> {
        let entry = self.stream.next_entry().map_err(|error| anyhow!("{}:{error}", self.export.path.display()))?;
        let done = self.stream.bytes_read();
        if done != self.reported {
            self.reported = done;
            (self.on_progress)(Progress { stage: self.stage, done, total: self.export.size });
        }
        Ok(entry)
    }
}
