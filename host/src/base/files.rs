//! Reading files within a limit, and writing them so that a crash leaves the old or the new.

use std::{
    fs::{self, File},
    io::{self, Read, Write},
    os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt},
    path::{Path, PathBuf},
};

use tempfile::NamedTempFile;

use crate::base::{
    doubts,
    limits::{self, Size},
    text,
};

/// How the name of a file starts until it is complete.
pub const STAGED: &str = ".kennel-unfinished-";

#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("cannot read {}: {cause}", path.display())]
    Read { path: PathBuf, cause: io::Error },
    #[error("{} is larger than the limit of {limit}", path.display())]
    TooLarge { path: PathBuf, limit: Size },
    #[error("cannot write {}: {cause}", path.display())]
    Write { path: PathBuf, cause: io::Error },
    #[error("{} exists already, and is left as it is", .0.display())]
    Exists(PathBuf),
    #[error("cannot create {}: {cause}", path.display())]
    CreateFolder { path: PathBuf, cause: io::Error },
    #[error("{} is not empty, and is left as it is", .0.display())]
    FolderNotEmpty(PathBuf),
    #[error("cannot use {} as a folder: {cause}", path.display())]
    NotAFolder { path: PathBuf, cause: io::Error },
}

type Result<T> = std::result::Result<T, FileError>;

/// Who may read a new file.
#[derive(Clone, Copy)]
pub enum Access {
    Public,
    Private,
}

impl Access {
    fn mode(self) -> u32 {
        match self {
            Self::Public => 0o644,
            Self::Private => 0o600,
        }
    }
}

pub fn read(path: &Path) -> Result<Vec<u8>> {
    read_within(path, limits::FILE)
}

pub fn read_within(path: &Path, limit: Size) -> Result<Vec<u8>> {
    let unreadable = |cause| FileError::Read { path: path.into(), cause };
    let too_large = || FileError::TooLarge { path: path.into(), limit };

    let file = File::open(path).map_err(unreadable)?;
    if file.metadata().map_err(unreadable)?.len() > limit.0 as u64 {
        return Err(too_large());
    }
    // A pipe does not tell its length, so the limit is also kept while reading.
    let mut bytes = Vec::new();
    file.take(limit.0 as u64 + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() > limit.0 {
        return Err(too_large());
    }
    Ok(bytes)
}

/// It logs a warning if the text may not be what it seems.
pub fn read_text(path: &Path) -> Result<String> {
    let bytes = read(path)?;
    let decoded = text::decode(&bytes);
    doubts::warn_of_text(path, &bytes, &decoded);
    Ok(decoded)
}

/// Replaces the file, or the one that it links to, in one step. It keeps its mode and owner.
pub fn write(path: &Path, content: impl AsRef<[u8]>, access: Access) -> Result<()> {
    let target = path.canonicalize().unwrap_or_else(|_| path.into());
    replace(&target, content.as_ref(), access).map_err(|cause| FileError::Write { path: path.into(), cause })
}

fn replace(target: &Path, content: &[u8], access: Access) -> io::Result<()> {
    let old = fs::metadata(target).ok();
    // A device or a pipe, such as /dev/stdout, is written to and not replaced.
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return fs::write(target, content);
    }

    let staged = stage(target, content, access)?;
    if let Some(old) = old {
        let mode = old.mode() & (access.mode() | 0o660);
        staged.as_file().set_permissions(fs::Permissions::from_mode(mode))?;
        // Only root can give a file away, and only root needs to.
        std::os::unix::fs::fchown(staged.as_file(), Some(old.uid()), Some(old.gid())).ok();
    }
    staged.persist(target)?;
    File::open(parent(target))?.sync_all()
}

/// Like [`write`], but never replaces a file.
pub fn create(path: &Path, content: impl AsRef<[u8]>, access: Access) -> Result<()> {
    if path.exists() {
        return Err(FileError::Exists(path.into()));
    }
    link_new(path, content.as_ref(), access).map_err(|cause| FileError::Write { path: path.into(), cause })
}

fn link_new(path: &Path, content: &[u8], access: Access) -> io::Result<()> {
    stage(path, content, access)?.persist_noclobber(path)?;
    File::open(parent(path))?.sync_all()
}

/// Writes the content to the disk under a temporary name, in the folder of `path`.
fn stage(path: &Path, content: &[u8], access: Access) -> io::Result<NamedTempFile> {
    fs::create_dir_all(parent(path))?;
    let mut staged = tempfile::Builder::new().prefix(STAGED).tempfile_in(parent(path))?;
    staged.as_file().set_permissions(fs::Permissions::from_mode(access.mode()))?;
    staged.write_all(content)?;
    staged.as_file().sync_all()?;
    Ok(staged)
}

/// Whether writing to one would replace the other. Neither need exist yet. A device, such as /dev/stdout, is not
/// replaced.
pub fn are_one_file(first: &Path, second: &Path) -> bool {
    let resolve = |path: &Path| match path.canonicalize() {
        Ok(resolved) => resolved.is_file().then_some(resolved),
        Err(_) => Some(parent(path).canonicalize().ok()?.join(path.file_name()?)),
    };
    first == second && !first.exists() || resolve(first).is_some_and(|resolved| resolve(second) == Some(resolved))
}

/// The folder that holds `path`; never the empty path.
pub fn parent(path: &Path) -> &Path {
    match path.parent() {
        Some(parent) if !parent.as_os_str().is_empty() => parent,
        _ => Path::new("."),
    }
}

pub fn create_private_folder(path: &Path) -> Result<()> {
    let created = fs::DirBuilder::new().recursive(true).mode(0o700).create(path);
    created.map_err(|cause| FileError::CreateFolder { path: path.into(), cause })
}

/// Gives the file, and the folders between it and `top`, to the owner of `top`. A server that runs as that owner can
/// then read what root has added. Only root can give a file away, and only root needs to.
pub fn give_to_owner_of(top: &Path, path: &Path) {
    let Ok(owner) = fs::metadata(top) else { return };
    for step in path.ancestors().take_while(|step| *step != top) {
        std::os::unix::fs::chown(step, Some(owner.uid()), Some(owner.gid())).ok();
    }
}

/// Fails unless the folder is absent or empty.
pub fn require_empty(path: &Path) -> Result<()> {
    let mut entries = match fs::read_dir(path) {
        Ok(entries) => entries,
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(()),
        Err(cause) => return Err(FileError::NotAFolder { path: path.into(), cause }),
    };
    if entries.next().is_some() {
        return Err(FileError::FolderNotEmpty(path.into()));
    }
    Ok(())
}
