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

/// Each file holds a checksum, a line of JSON with the caller's metadata, and the machine code.
///
/// Losing the cache costs only time, so every failure here is a miss.
pub(super) struct DiskCache {
    folder: Option<PathBuf>,
    /// Differs between releases and settings whose code is not compatible.
    engine_hash: u64,
}

impl DiskCache {
    pub fn open(engine: &Engine, mut folder: Option<PathBuf>) -> Self {
        // The files are machine code, so no one else may be able to write them.
        if let Some(path) = &folder
            && (files::create_private_folder(path).is_err() || !is_private(path))
        {
            tracing::warn!("{} is not a private folder, so compiled code is not kept", path.display());
            folder = None;
        }

        let mut hasher = DefaultHasher::new();
        FORMAT.hash(&mut hasher);
        env!("CARGO_PKG_VERSION").hash(&mut hasher);
        engine.precompile_compatibility_hash().hash(&mut hasher);
        Self { folder, engine_hash: hasher.finish() }
    }

    fn path(&self, key: Digest) -> Option<PathBuf> {
        let folder = self.folder.as_ref()?;
        Some(folder.join(format!("{key}-{:016x}.code", self.engine_hash)))
    }

    #[allow(unsafe_code)]
    pub fn get<M: DeserializeOwned>(&self, engine: &Engine, key: Digest) -> Option<(Component, M)> {
        let path = self.path(key)?;
        let bytes = fs::read(&path).ok()?;
        let (checksum, rest) = bytes.split_first_chunk::<32>()?;
        let end_of_line = rest.iter().position(|byte| *byte == b'\n')?;
        let (metadata, code) = rest.split_at(end_of_line + 1);
        if Digest::of_parts([&key.0, metadata, code]).0 != *checksum {
            return None;
        }

        // `prune` takes the time of modification for the time of last use.
        File::open(&path).and_then(|file| file.set_modified(SystemTime::now())).ok();

        // SAFETY: `put` wrote these bytes, in a folder that only this user can write, and they are whole.
        let component = unsafe { Component::deserialize(engine, code) }.ok()?;
        let metadata = serde_json::from_slice(metadata).ok()?;
        Some((component, metadata))
    }

    pub fn put(&self, key: Digest, component: &Component, metadata: &impl Serialize) {
        let Some(path) = self.path(key) else { return };
        if let Err(error) = write_and_prune(&path, key, component, metadata) {
            tracing::warn!("cannot keep compiled code in {}: {error:#}", path.display());
        }
    }
}

/// Whether this user owns the folder, and no one else may write to it.
fn is_private(folder: &Path) -> bool {
    let Ok(metadata) = fs::metadata(folder) else { return false };
    let is_own = metadata.uid() == rustix::process::geteuid().as_raw();
    let others_may_write = metadata.mode() & 0o022 != 0;
    is_own && !others_may_write
}

fn write_and_prune(path: &Path, key: Digest, component: &Component, metadata: &impl Serialize) -> wasmtime::Result<()> {
    let metadata = serde_json::to_string(metadata)? + "\n";
    let code = component.serialize()?;
    let checksum = Digest::of_parts([&key.0, metadata.as_bytes(), &code]);

    let folder = files::parent(path);
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(&checksum.0)?;
    file.write_all(metadata.as_bytes())?;
    file.write_all(&code)?;
    file.persist(path)?;

    prune(folder)?;
    Ok(())
}

struct CachedFile {
    path: PathBuf,
    size: u64,
    last_used: Option<SystemTime>,
}

/// Removes what was used longest ago, until the folder is within its limits.
fn prune(folder: &Path) -> std::io::Result<()> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let Ok(entry) = entry else { continue };
        let path = entry.path();
        if path.extension().is_some_and(|extension| extension == "code")
            && let Ok(metadata) = fs::metadata(&path)
        {
            files.push(CachedFile { path, size: metadata.len(), last_used: metadata.modified().ok() });
        }
    }
    files.sort_by_key(|file| std::cmp::Reverse(file.last_used));

    let mut total_size = 0;
    for (position, file) in files.into_iter().enumerate() {
        total_size += file.size;
        if position >= MOST_FILES || total_size > MOST_DISK {
            fs::remove_file(file.path).ok();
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
