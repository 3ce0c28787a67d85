//! A service password or PIN in a file that the operator may replace while the server runs.

use std::{
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use parking_lot::Mutex;

use crate::base::secret::{Secret, SecretError};

/// Differs whenever the file has been written, replaced or touched.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct FileVersion([i64; 4]);

impl FileVersion {
    fn of(path: &Path) -> Option<Self> {
        let metadata = std::fs::metadata(path).ok()?;
        Some(Self([metadata.ino() as i64, metadata.size() as i64, metadata.ctime(), metadata.ctime_nsec()]))
    }
}

pub struct SecretFile {
    path: Option<PathBuf>,
    last_read: Mutex<(FileVersion, Secret)>,
}

impl SecretFile {
    pub fn open(path: PathBuf) -> Result<Self, SecretError> {
        let version = FileVersion::of(&path).unwrap_or_default();
        let secret = Secret::read(&path)?;
        Ok(Self { path: Some(path), last_read: Mutex::new((version, secret)) })
    }

    /// For a secret that was typed or taken from the environment, and so never changes.
    pub fn fixed(secret: Secret) -> Self {
        Self { path: None, last_read: Mutex::new((FileVersion::default(), secret)) }
    }

    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// A file that is gone or empty may be in the middle of being replaced, so what it held before still counts.
    pub fn current(&self) -> (FileVersion, Secret) {
        let mut last_read = self.last_read.lock();
        if let Some(path) = &self.path
            && let Some(version) = FileVersion::of(path).filter(|version| *version != last_read.0)
            && let Ok(secret) = Secret::read(path)
        {
            *last_read = (version, secret);
        }
        last_read.clone()
    }
}
