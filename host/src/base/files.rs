//! Reading files within a limit, and writing them so that a crash leaves the old or the new.

use std::{
    fs::{self, File},
    io::{Read, Write},
    os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt},
    path::Path,
};

use anyhow::{Context, Result, bail};
use tempfile::NamedTempFile;

use crate::base::{
    limits::{self, Size},
    text,
};

/// How the name of a file starts until it is complete.
pub const STAGED: &str = ".kennel-unfinished-";

/// Who may read a new file.
#[derive(Clone, Copy)]
pub enum Access {
    Public = 0o644,
    Private = 0o600,
}

pub fn read(path: &Path) -> Result<Vec<u8>> {
    read_within(path, limits::FILE)
}

pub fn read_within(path: &Path, limit: Size) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| match file.metadata()?.len() as usize {
        length if length > limit.0 => Ok(length),
        _ => file.take(limit.0 as u64 + 1).read_to_end(&mut bytes),
    });
    if read.with_context(|| format!("cannot read {}", path.display()))? > limit.0 {
        bail!("{} is larger than the limit of {limit}", path.display());
    }
    Ok(bytes)
}

pub fn read_text(path: &Path) -> Result<String> {
    Ok(text::decode(&read(path)?))
}

/// Replaces the file, or the one that it links to, in one step. It keeps its mode and owner.
pub fn write(path: &Path, content: impl AsRef<[u8]>, access: Access) -> Result<()> {
    let target = path.canonicalize().unwrap_or_else(|_| path.into());
    let replace = || -> Result<()> {
        let old = fs::metadata(&target).ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return Ok(fs::write(&target, &content)?);
        }
        let staged = stage(&target, content.as_ref(), access)?;
        if let Some(old) = old {
            staged.as_file().set_permissions(fs::Permissions::from_mode(old.mode() & (access as u32 | 0o660)))?;
            // Only root can give a file away, and only root needs to.
            std::os::unix::fs::fchown(staged.as_file(), Some(old.uid()), Some(old.gid())).ok();
        }
        staged.persist(&target)?;
        Ok(File::open(parent(&target))?.sync_all()?)
    };
    replace().with_context(|| format!("cannot write {}", path.display()))
}

/// Like [`write`], but never replaces a file.
pub fn create(path: &Path, content: impl AsRef<[u8]>, access: Access) -> Result<()> {
    if path.exists() {
        bail!("{} exists already, and is left as it is", path.display());
    }
    let link = || -> Result<()> {
        stage(path, content.as_ref(), access)?.persist_noclobber(path)?;
        Ok(File::open(parent(path))?.sync_all()?)
    };
    link().with_context(|| format!("cannot write {}", path.display()))
}

fn stage(path: &Path, content: &[u8], access: Access) -> Result<NamedTempFile> {
    fs::create_dir_all(parent(path))?;
    let mut staged = tempfile::Builder::new().prefix(STAGED).tempfile_in(parent(path))?;
    staged.as_file().set_permissions(fs::Permissions::from_mode(access as u32))?;
    staged.write_all(content)?;
    staged.as_file().sync_all()?;
    Ok(staged)
}

/// The folder that holds `path`; never the empty path.
pub fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub fn create_private_folder(path: &Path) -> Result<()> {
    let created = fs::DirBuilder::new().recursive(true).mode(0o700).create(path);
    created.with_context(|| format!("cannot create {}", path.display()))
}

/// Fails unless the folder is absent or empty.
pub fn require_empty(path: &Path) -> Result<()> {
    match fs::read_dir(path).map(|mut entries| entries.next().is_none()) {
        Ok(true) => Ok(()),
        Ok(false) => bail!("{} is not empty, and is left as it is", path.display()),
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(()),
        Err(error) => Err(error).with_context(|| format!("cannot use {} as a folder", path.display())),
    }
}
