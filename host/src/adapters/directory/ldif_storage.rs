//! Where the embedded directory's text is kept.

use std::{fs::File, os::unix::fs::MetadataExt, path::PathBuf};

use anyhow::Result;

use crate::{
    adapters::store::{Store, Tx},
    base::files,
};

const TEXT: &str = "directory_ldif";
const VERSION: &str = "directory_version";

/// Differs whenever the text does.
pub type Stamp = [i64; 4];

pub enum LdifStorage {
    File(PathBuf),
    Store(Store),
}

fn wait<T>(work: impl Future<Output = T>) -> T {
    tokio::task::block_in_place(|| tokio::runtime::Handle::current().block_on(work))
}

pub fn put(tx: &mut Tx, ldif: &str) -> crate::base::error::Result<()> {
    let version: i64 = tx.setting(VERSION)?.unwrap_or(0);
    tx.set(TEXT, ldif).and_then(|()| tx.set(VERSION, version + 1))
}

impl LdifStorage {
    pub fn name(&self) -> String {
        match self {
            Self::File(path) => path.display().to_string(),
            Self::Store(_) => "the directory in the database".into(),
        }
    }

    pub fn stamp(&self) -> Result<Stamp> {
        Ok(match self {
            Self::File(path) => std::fs::metadata(path)
                .map_or([0; 4], |it| [it.ino() as i64, it.size() as i64, it.ctime(), it.ctime_nsec()]),
            Self::Store(store) => [wait(store.lookup(|db| db.setting(VERSION)))?.unwrap_or(0); 4],
        })
    }

    pub fn read(&self) -> Result<String> {
        match self {
            Self::File(path) => files::read_text(path),
            Self::Store(store) => Ok(wait(store.lookup(|db| db.setting(TEXT)))?.unwrap_or_default()),
        }
    }

    /// False if another writer got there first.
    pub fn replace(&self, old: &str, new: String) -> Result<bool> {
        match self {
            Self::File(path) => {
                // On the folder, since the file is replaced.
                let lock = File::open(files::parent(path))?;
                lock.lock()?;
                (self.read()? == old)
                    .then(|| files::write(path, new, files::Access::Private))
                    .transpose()
                    .map(|done| done.is_some())
            }
            Self::Store(store) => {
                let old = old.to_owned();
                Ok(wait(store.write(move |tx| match tx.setting::<String>(TEXT)?.unwrap_or_default() == old {
                    true => put(tx, &new).map(|()| true),
                    false => Ok(false),
                }))?)
            }
        }
    }
}
