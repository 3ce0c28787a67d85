//! Where the embedded directory's text is kept.

use std::{
    fs::File,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use super::error::LdifError;
use crate::{
    adapters::store::{Store, Tx},
    base::files,
};

type Result<T> = std::result::Result<T, LdifError>;

/// The names of the two settings in the database.
const TEXT: &str = "directory_ldif";
const VERSION: &str = "directory_version";

/// Differs whenever the text does.
#[derive(PartialEq)]
pub enum Version {
    File { inode: u64, size: u64, changed_seconds: i64, changed_nanoseconds: i64 },
    MissingFile,
    Store(i64),
}

pub enum LdifStorage {
    File(PathBuf),
    Store(Store),
}

/// Stores the text in the database.
pub fn put(tx: &mut Tx, ldif: &str) -> crate::base::error::Result<()> {
    let version: i64 = tx.setting(VERSION)?.unwrap_or(0);
    tx.set(TEXT, ldif)?;
    tx.set(VERSION, version + 1)
}

impl LdifStorage {
    pub fn name(&self) -> String {
        match self {
            Self::File(path) => path.display().to_string(),
            Self::Store(_) => "the directory in the database".into(),
        }
    }

    pub fn version(&self) -> Result<Version> {
        match self {
            Self::File(path) => Ok(file_version(path)),
            Self::Store(store) => {
                let version = block_on(store.lookup(|db| db.setting(VERSION)))?;
                Ok(Version::Store(version.unwrap_or(0)))
            }
        }
    }

    pub fn read(&self) -> Result<String> {
        match self {
            Self::File(path) => Ok(files::read_text(path)?),
            Self::Store(store) => {
                let text = block_on(store.lookup(|db| db.setting(TEXT)))?;
                Ok(text.unwrap_or_default())
            }
        }
    }

    /// Returns false, and writes nothing, if another writer has changed the text from `old`.
    pub fn replace(&self, old: &str, new: String) -> Result<bool> {
        match self {
            Self::File(path) => replace_in_file(path, old, new),
            Self::Store(store) => replace_in_store(store, old.to_owned(), new),
        }
    }
}

fn file_version(path: &Path) -> Version {
    let Ok(metadata) = std::fs::metadata(path) else { return Version::MissingFile };
    Version::File {
        inode: metadata.ino(),
        size: metadata.size(),
        changed_seconds: metadata.ctime(),
        changed_nanoseconds: metadata.ctime_nsec(),
    }
}

fn replace_in_file(path: &Path, old: &str, new: String) -> Result<bool> {
    // The lock is on the folder, since the file is replaced.
    let folder = File::open(files::parent(path))?;
    folder.lock()?;

    if files::read_text(path)? != old {
        return Ok(false);
    }
    files::write(path, new, files::Access::Private)?;
    Ok(true)
}

fn replace_in_store(store: &Store, old: String, new: String) -> Result<bool> {
    let replacing = store.write(move |tx| {
        let current: String = tx.setting(TEXT)?.unwrap_or_default();
        if current != old {
            return Ok(false);
        }
        put(tx, &new)?;
        Ok(true)
    });
    Ok(block_on(replacing)?)
}

fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::task::block_in_place(|| tokio::runtime::Handle::current().block_on(work))
}
