//! The watched folder, and writing revisions back to it.

use std::{
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use super::{
    Bundle,
    error::ChangeError,
    listing::{Listing, list_files},
    watch::Timing,
};
use crate::base::{
    digest::Digest,
    error::{Error, Result},
    files::{self, Access},
    problem::Problems,
    time::Time,
};

const MARKER_FILE: &str = "data/policy-folder";
const DISPLACED_FOLDER: &str = "data/displaced";
const WRITING: &str = "writing";

/// Why the folder cannot be made to hold a revision.
#[derive(Debug, thiserror::Error)]
pub enum WriteBackError {
    #[error(transparent)]
    Unlisted(#[from] Problems),
    #[error(transparent)]
    File(#[from] files::FileError),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Refused(#[from] Error),
}

/// What the folder held when it and the active revision last agreed. With it, a restart can tell
/// an operator's edit from a folder that is only out of date, or half written.
#[derive(Clone, Copy, PartialEq)]
pub enum Marker {
    None,
    Writing,
    At(Digest),
}

impl Marker {
    fn read(path: &Path) -> Self {
        let Ok(text) = fs::read_to_string(path) else { return Self::None };
        if text.trim() == WRITING {
            return Self::Writing;
        }
        match text.trim().parse() {
            Ok(digest) => Self::At(digest),
            Err(_) => Self::None,
        }
    }
}

/// What one scan of the folder found.
#[derive(Clone, PartialEq)]
enum Scan {
    Files(Listing),
    Unreadable,
}

pub struct Folder {
    path: PathBuf,
    instance: PathBuf,
    pub marker: Marker,
    /// The folder as it was when its content was last read.
    last_read: Option<Scan>,
    /// The last scan that differed from `last_read`.
    last_change: Option<Scan>,
    /// Where the write-back that is under way keeps edits. It stays the same if the write-back is tried again.
    displaced_to: Option<PathBuf>,
}

impl Folder {
    pub fn new(instance: &Path, path: PathBuf) -> Self {
        let marker = Marker::read(&instance.join(MARKER_FILE));
        Self { path, instance: instance.into(), marker, last_read: None, last_change: None, displaced_to: None }
    }

    pub fn mark(&mut self, marker: Marker) -> Result<(), WriteBackError> {
        self.marker = marker;
        let text = match marker {
            Marker::At(digest) => digest.to_string(),
            Marker::None | Marker::Writing => WRITING.into(),
        };
        Ok(files::write(&self.instance.join(MARKER_FILE), text + "\n", Access::Public)?)
    }

    /// The folder's content, if it has changed since it was last read.
    ///
    /// A routine read waits until two scans in a row agree, because an editor or a deployment may still be writing.
    pub(super) fn read_if_changed(&mut self, timing: Timing) -> Option<Result<Bundle, Problems>> {
        let scan = self.scan();
        if self.last_read.as_ref() == Some(&scan) {
            return None;
        }
        let has_settled = self.last_change.as_ref() == Some(&scan);
        self.last_change = Some(scan.clone());
        if !has_settled && timing == Timing::Routine {
            return None;
        }

        let bundle = Bundle::read(&self.path);
        let changed_while_read = self.scan() != scan;
        if changed_while_read {
            return None;
        }
        self.last_read = Some(scan);
        Some(bundle)
    }

    fn scan(&self) -> Scan {
        match list_files(&self.path) {
            Ok(listing) => Scan::Files(listing),
            Err(_) => Scan::Unreadable,
        }
    }

    /// Makes the folder count as changed, so that it is read again.
    pub fn read_again(&mut self) {
        self.last_read = None;
    }

    /// Root can write anywhere, so the mode counts too: it says what the operator meant.
    pub fn require_writable(&self, paths: &[String]) -> Result<()> {
        for path in paths {
            let file = self.path.join(path);
            let file = file.canonicalize().unwrap_or(file);
            let nearest_folder = file.ancestors().skip(1).find(|folder| folder.exists()).unwrap_or(&self.path);
            if has_read_only_mode(&self.path)
                || has_read_only_mode(nearest_folder)
                || has_read_only_mode(&file)
                || rustix::fs::access(nearest_folder, rustix::fs::Access::WRITE_OK).is_err()
            {
                return Err(ChangeError::ReadOnlyFolder.into());
            }
        }
        Ok(())
    }

    /// Makes the folder hold `bundle`. Edits that never became active are moved aside first, and
    /// their place is returned.
    pub fn write_back(&mut self, bundle: &Bundle) -> Result<Option<PathBuf>, WriteBackError> {
        let present = Bundle::read(&self.path).ok();
        let paths = match &present {
            Some(present) => present.changed_paths(bundle),
            None => self.all_paths(bundle)?,
        };
        self.require_writable(&paths)?;

        let name = format!("{}-{}", Time::now(), bundle.digest().short());
        let new_place = self.instance.join(DISPLACED_FOLDER).join(name);
        let displaced_to = self.displaced_to.get_or_insert(new_place).clone();
        // After a write that was cut short, an edit cannot be told from a leftover, so both are kept.
        let may_hold_edits = present.is_none_or(|present| self.marker != Marker::At(present.digest()));
        if may_hold_edits {
            self.save_edits(&paths, bundle, &displaced_to)?;
        }

        self.mark(Marker::Writing)?;
        self.replace_files(&paths, bundle)?;
        self.mark(Marker::At(bundle.digest()))?;
        self.read_again();
        self.displaced_to = None;
        Ok(if displaced_to.exists() { Some(displaced_to) } else { None })
    }

    /// The paths in the folder, and then those in the bundle.
    fn all_paths(&self, bundle: &Bundle) -> Result<Vec<String>, Problems> {
        let mut paths = Vec::new();
        if self.path.exists() {
            paths.extend(list_files(&self.path)?.into_keys());
        }
        paths.extend(bundle.files().keys().cloned());
        Ok(paths)
    }

    /// Copies to `target` those of the files whose content would be lost when `bundle` is written.
    fn save_edits(&self, paths: &[String], bundle: &Bundle, target: &Path) -> Result<(), WriteBackError> {
        for path in paths {
            let file = self.path.join(path);
            if !file.is_file() {
                continue;
            }
            if let Some(wanted) = bundle.files().get(path)
                && fs::read(&file).is_ok_and(|content| content[..] == wanted.content[..])
            {
                continue;
            }
            let copy = target.join(path);
            files::create_private_folder(files::parent(&copy))?;
            fs::copy(file, copy)?;
        }
        Ok(())
    }

    fn replace_files(&self, paths: &[String], bundle: &Bundle) -> Result<(), WriteBackError> {
        for path in paths {
            let file = self.path.join(path);
            if !bundle.contains(path) && file.exists() {
                fs::remove_file(&file)?;
                // This succeeds only if the file was the last in its folder.
                fs::remove_dir(files::parent(&file)).ok();
            }
        }
        for (path, file) in bundle.files() {
            if paths.contains(path) {
                files::write(&self.path.join(path), &file.content, Access::Public)?;
            }
        }
        Ok(())
    }
}

fn has_read_only_mode(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| metadata.permissions().mode() & 0o222 == 0)
}
