//! The watched folder, and writing revisions back to it.

use std::{
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use super::{
    Bundle,
    bundle::{Listing, listing},
};
use crate::base::{
    digest::Digest,
    error::{Code, Result},
    files::{self, Access},
    problem::Problems,
};

const MARKER: &str = "data/policy-folder";
const DISPLACED: &str = "data/displaced";
const WRITING: &str = "writing";

/// What the folder held when it and the active revision last agreed. With it, a restart can tell
/// an operator's edit from a folder that is only out of date, or half written.
#[derive(Clone, Copy, PartialEq)]
pub enum Marker {
    None,
    Writing,
    At(Digest),
}

pub struct Folder {
    path: PathBuf,
    instance: PathBuf,
    pub marker: Marker,
    seen: Option<Option<Listing>>,
    settling: Option<Option<Listing>>,
    /// Where the write-back that is under way keeps edits, however often it is tried.
    aside: Option<PathBuf>,
}

impl Folder {
    pub fn new(instance: &Path, path: PathBuf) -> Self {
        let marker = match fs::read_to_string(instance.join(MARKER)).as_deref().map(str::trim) {
            Ok(WRITING) => Marker::Writing,
            other => other.ok().and_then(|text| text.parse().ok()).map_or(Marker::None, Marker::At),
        };
        Self { path, instance: instance.into(), marker, seen: None, settling: None, aside: None }
    }

    pub fn mark(&mut self, marker: Marker) -> anyhow::Result<()> {
        self.marker = marker;
        let text = if let Marker::At(digest) = marker { digest.to_string() } else { WRITING.into() };
        files::write(&self.instance.join(MARKER), text + "\n", Access::Public)
    }

    /// The folder's content if it has changed, and has then stayed still from one look to the next.
    pub fn changed(&mut self, at_once: bool) -> Option<Result<Bundle, Problems>> {
        let now = Some(listing(&self.path).ok());
        if self.seen == now || (std::mem::replace(&mut self.settling, now.clone()) != now && !at_once) {
            return None;
        }
        let bundle = Bundle::read(&self.path);
        (Some(listing(&self.path).ok()) == now).then(|| {
            self.seen = now;
            bundle
        })
    }

    pub fn look_again(&mut self) {
        self.seen = None;
    }

    /// Root can write anywhere, so the mode counts too: it says what the operator meant.
    pub fn require_writable(&self, paths: &[String]) -> Result<()> {
        for path in paths.iter().map(|path| self.path.join(path)) {
            let path = path.canonicalize().unwrap_or(path);
            let nearest = path.ancestors().skip(1).find(|folder| folder.exists()).unwrap_or(&self.path);
            let is_locked =
                |path: &Path| fs::metadata(path).is_ok_and(|metadata| metadata.permissions().mode() & 0o222 == 0);
            if [&self.path, nearest, &path].into_iter().any(is_locked)
                || rustix::fs::access(nearest, rustix::fs::Access::WRITE_OK).is_err()
            {
                return Err(
                    Code::ReadOnly.because("the policy folder is read-only; make the change where it is deployed from")
                );
            }
        }
        Ok(())
    }

    /// Makes the folder hold `bundle`. Edits that never became active are moved aside first, and
    /// their place is returned.
    pub fn write_back(&mut self, bundle: &Bundle) -> anyhow::Result<Option<PathBuf>> {
        let present = Bundle::read(&self.path).ok();
        let paths = match &present {
            Some(present) => present.changed_paths(bundle),
            None if !self.path.exists() => bundle.files().keys().cloned().collect(),
            None => listing(&self.path)?.into_keys().chain(bundle.files().keys().cloned()).collect(),
        };
        self.require_writable(&paths)?;
        // After a write that was cut short, an edit cannot be told from a leftover, so both are kept.
        let is_unsaved = present.is_none_or(|present| self.marker != Marker::At(present.digest()));
        let name = format!("{}-{}", crate::base::time::Time::now(), bundle.digest().short());
        let aside = self.aside.get_or_insert(self.instance.join(DISPLACED).join(name)).clone();
        let would_be_lost = |path: &&String| {
            let wanted = bundle.files().get(*path).map(|file| &file.content[..]);
            let path = self.path.join(path);
            path.is_file() && (wanted.is_none() || fs::read(path).ok().as_deref() != wanted)
        };
        for path in paths.iter().filter(|_| is_unsaved).filter(would_be_lost) {
            files::create_private_folder(files::parent(&aside.join(path)))?;
            fs::copy(self.path.join(path), aside.join(path))?;
        }
        self.mark(Marker::Writing)?;
        for path in paths.iter().filter(|path| !bundle.files().contains_key(*path) && self.path.join(path).exists()) {
            fs::remove_file(self.path.join(path))?;
            fs::remove_dir(files::parent(&self.path.join(path))).ok();
        }
        for (path, file) in bundle.files().iter().filter(|(path, _)| paths.contains(path)) {
            files::write(&self.path.join(path), &file.content, Access::Public)?;
        }
        self.mark(Marker::At(bundle.digest()))?;
        self.look_again();
        self.aside = None;
        Ok(aside.exists().then_some(aside))
    }
}
