//! Compiled code, kept on disk by digest and in memory by function.

use std::{
    borrow::Cow,
    collections::HashMap,
    fs::{self, File},
    hash::{DefaultHasher, Hash, Hasher},
    io::Write,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    time::SystemTime,
};

use parking_lot::Mutex;
use serde::{Serialize, de::DeserializeOwned};
use wasmtime::{CacheStore, Engine, component::Component};

use crate::base::{digest::Digest, files};

const FORMAT: u32 = 1;
const MOST_FILES: usize = 200;
const MOST_DISK: u64 = 1 << 30;
/// Room for an interpreter's functions, from its first compilation to that of its snapshot.
const FUNCTION_BYTES_IN_A_LOAD: usize = 192 << 20;
const FUNCTION_BYTES_KEPT: usize = 12 << 20;

/// Losing it costs only time, so every failure here is a miss.
pub(super) struct DiskCache {
    folder: Option<PathBuf>,
    engine: u64,
}

impl DiskCache {
    pub fn open(engine: &Engine, folder: Option<PathBuf>) -> Self {
        // The files are machine code, so no one else may be able to write them.
        let is_own = |folder: &PathBuf| {
            let metadata = files::create_private_folder(folder).ok().and_then(|()| fs::metadata(folder).ok());
            let is_own =
                metadata.is_some_and(|it| it.uid() == rustix::process::geteuid().as_raw() && it.mode() & 0o022 == 0);
            if !is_own {
                tracing::warn!("{} is not a private folder, so compiled code is not kept", folder.display());
            }
            is_own
        };
        let mut hasher = DefaultHasher::new();
        (FORMAT, env!("CARGO_PKG_VERSION"), engine.precompile_compatibility_hash()).hash(&mut hasher);
        Self { folder: folder.filter(is_own), engine: hasher.finish() }
    }

    fn path(&self, key: Digest) -> Option<PathBuf> {
        Some(self.folder.as_ref()?.join(format!("{key}-{:016x}.code", self.engine)))
    }

    #[allow(unsafe_code)]
    pub fn get<N: DeserializeOwned>(&self, engine: &Engine, key: Digest) -> Option<(Component, N)> {
        let path = self.path(key)?;
        let bytes = fs::read(&path).ok()?;
        let (checksum, rest) = bytes.split_first_chunk::<32>()?;
        let (notes, code) = rest.split_at(rest.iter().position(|byte| *byte == b'\n')? + 1);
        if Digest::of_parts([&key.0, notes, code]).0 != *checksum {
            return None;
        }
        File::open(&path).and_then(|file| file.set_modified(SystemTime::now())).ok();
        // SAFETY: `put` wrote these bytes, in a folder that only this user can write, and they are whole.
        let component = unsafe { Component::deserialize(engine, code) };
        Some((component.ok()?, serde_json::from_slice(notes).ok()?))
    }

    pub fn put(&self, key: Digest, component: &Component, notes: &impl Serialize) {
        let Some(path) = self.path(key) else { return };
        let write = || -> wasmtime::Result<()> {
            let (notes, code) = (serde_json::to_string(notes)? + "\n", component.serialize()?);
            let mut file = tempfile::NamedTempFile::new_in(files::parent(&path))?;
            let checksum = Digest::of_parts([&key.0, notes.as_bytes(), &code]);
            [&checksum.0, notes.as_bytes(), &code].iter().try_for_each(|part| file.write_all(part))?;
            file.persist(&path)?;
            Ok(prune(files::parent(&path))?)
        };
        if let Err(error) = write() {
            tracing::warn!("cannot keep compiled code in {}: {error:#}", path.display());
        }
    }
}

/// Removes what was used longest ago.
fn prune(folder: &Path) -> std::io::Result<()> {
    let paths = fs::read_dir(folder)?.flatten().map(|entry| entry.path());
    let paths = paths.filter(|path| path.extension().is_some_and(|extension| extension == "code"));
    let mut files: Vec<_> = paths.filter_map(|path| Some((fs::metadata(&path).ok()?, path))).collect();
    files.sort_by_key(|(metadata, _)| std::cmp::Reverse(metadata.modified().ok()));
    let mut total = 0;
    for (position, (metadata, path)) in files.into_iter().enumerate() {
        total += metadata.len();
        if position >= MOST_FILES || total > MOST_DISK {
            fs::remove_file(path).ok();
        }
    }
    Ok(())
}

/// A snapshot has the same functions as the component that it was taken from, so with this a
/// change of configuration compiles none of them again.
#[derive(Debug, Default)]
pub(super) struct FunctionCache(Mutex<CompiledFunctions>);

#[derive(Debug, Default)]
struct CompiledFunctions {
    by_key: HashMap<Vec<u8>, Vec<u8>>,
    bytes: usize,
}

impl FunctionCache {
    pub fn trim_after_load(&self) {
        self.0.lock().clear_above(FUNCTION_BYTES_KEPT);
    }
}

impl CompiledFunctions {
    fn clear_above(&mut self, bytes: usize) {
        if self.bytes > bytes {
            *self = Self::default();
        }
    }
}

impl CacheStore for FunctionCache {
    fn get(&self, key: &[u8]) -> Option<Cow<'_, [u8]>> {
        self.0.lock().by_key.get(key).cloned().map(Cow::Owned)
    }

    fn insert(&self, key: &[u8], value: Vec<u8>) -> bool {
        let mut functions = self.0.lock();
        functions.clear_above(FUNCTION_BYTES_IN_A_LOAD);
        functions.bytes += value.len();
        functions.by_key.insert(key.into(), value);
        true
    }
}
