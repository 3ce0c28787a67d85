//! Replacing several files in one step, such as a key and its certificate.
//!
//! A rename replaces only one file. So for a moment each file becomes a link through one shared link, the *switch*,
//! which leads to copies of the old files and is then turned to the new ones. After that, each is a plain file again.
//! Wherever a crash comes, the paths lead to all of the old content or to all of the new.

use std::{
    fs::{self, File, OpenOptions},
    io::{self, Write},
    os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown, symlink},
    path::{Path, PathBuf},
};

use zeroize::Zeroizing;

use super::files::{FileError, parent};

const OLD: &str = "old";
const NEW: &str = "new";
const STAGED: &str = "staged";

pub struct Replacement {
    /// A file that exists. If it is a link, what it leads to is replaced.
    path: PathBuf,
    content: Zeroizing<Vec<u8>>,
}

impl Replacement {
    pub fn new(path: &Path, content: &[u8]) -> Self {
        Self { path: path.into(), content: Zeroizing::new(content.into()) }
    }
}

/// A hidden file that goes with `path`, such as `.www.key.kennel-next`.
fn beside(path: &Path, purpose: &str) -> PathBuf {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    path.with_file_name(format!(".{name}.kennel-{purpose}"))
}

/// The file that an old or a new copy is of. `None` if it is no such copy.
fn original_of(copy: &Path) -> Option<PathBuf> {
    let (name, purpose) = copy.file_name()?.to_str()?.strip_prefix('.')?.rsplit_once(".kennel-")?;
    [OLD, NEW].contains(&purpose).then(|| copy.with_file_name(name))
}

/// Follows the user's own links, and not those of a replacement that was cut short.
fn real_path(path: &Path) -> io::Result<PathBuf> {
    let resolved = path.canonicalize()?;
    Ok(original_of(&resolved).unwrap_or(resolved))
}

fn sync_folder_of(path: &Path) -> io::Result<()> {
    File::open(parent(path))?.sync_all()
}

pub fn remove_if_present(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    }
}

/// The copy gets the mode and the owner of `model`, so that the same services can read it.
fn create_like(model: &Path, copy: &Path) -> io::Result<File> {
    let model = fs::metadata(model)?;
    let file = create_private(copy)?;
    let other_owner = |cause| explained(cause, "this user cannot give a new file the same owner and group");
    fchown(&file, Some(model.uid()), Some(model.gid())).map_err(other_owner)?;
    file.set_permissions(model.permissions())?;
    Ok(file)
}

fn create_private(path: &Path) -> io::Result<File> {
    let created =
        remove_if_present(path).and_then(|()| OpenOptions::new().write(true).create_new(true).mode(0o600).open(path));
    created.map_err(|cause| explained(cause, "no file can be made in its folder"))
}

fn explained(cause: io::Error, meaning: &str) -> io::Error {
    io::Error::new(cause.kind(), format!("{meaning}: {cause}"))
}

fn write_like(model: &Path, copy: &Path, content: &[u8]) -> io::Result<()> {
    let mut file = create_like(model, copy)?;
    file.write_all(content)?;
    file.sync_all()?;
    sync_folder_of(copy)
}

/// Writes a hidden file that goes with `path`, whole or not at all.
pub fn write_beside(path: &Path, purpose: &str, content: &[u8]) -> Result<(), FileError> {
    let write = || {
        let staged = kept_beside(path, STAGED);
        write_like(path, &staged, content)?;
        fs::rename(&staged, kept_beside(path, purpose))?;
        sync_folder_of(&staged)
    };
    write().map_err(|cause| FileError::Write { path: path.into(), cause })
}

/// Where [`write_beside`] puts its file.
pub fn kept_beside(path: &Path, purpose: &str) -> PathBuf {
    beside(&real_path(path).unwrap_or_else(|_| path.into()), purpose)
}

/// Fails if the file could not be replaced, or made. It also removes what a crash in [`write_beside`] has left.
pub fn require_replaceable(path: &Path) -> Result<(), FileError> {
    let staged = kept_beside(path, STAGED);
    let created = match fs::metadata(path) {
        Ok(found) if found.is_file() => create_like(path, &staged),
        Ok(_) => Err(io::Error::other("it is not a plain file")),
        Err(_) => create_private(&staged),
    };
    created.and(remove_if_present(&staged)).map_err(|cause| FileError::Write { path: path.into(), cause })
}

/// Makes `path` a link in one step, whatever it was before.
fn link_over(path: &Path, target: &Path) -> io::Result<()> {
    let staged = beside(path, "link");
    remove_if_present(&staged)?;
    symlink(target, &staged)?;
    fs::rename(&staged, path)?;
    sync_folder_of(path)
}

/// A folder with `old/N` and `new/N`, which are links to the copies of the Nth file, and the link `current`.
struct Switch(PathBuf);

impl Switch {
    fn of(first: &Path) -> io::Result<Self> {
        Ok(Self(beside(&real_path(first)?, "switch")))
    }

    fn current(&self) -> PathBuf {
        self.0.join("current")
    }

    /// Changes nothing that the files' own paths lead to.
    fn prepare(&self, files: &[Replacement], paths: &[PathBuf]) -> io::Result<()> {
        for folder in [self.0.clone(), self.0.join(OLD), self.0.join(NEW)] {
            fs::create_dir(&folder)?;
            // Whoever may read the files must be able to pass through here, whatever the umask.
            fs::set_permissions(&folder, fs::Permissions::from_mode(0o755))?;
            sync_folder_of(&folder)?;
        }
        for (number, (file, path)) in files.iter().zip(paths).enumerate() {
            let old_content = Zeroizing::new(fs::read(path)?);
            for (side, content) in [(OLD, &old_content), (NEW, &file.content)] {
                let link = self.0.join(side).join(number.to_string());
                symlink(beside(path, side), &link)?;
                sync_folder_of(&link)?;
                write_like(path, &beside(path, side), content)?;
            }
        }
        link_over(&self.current(), Path::new(OLD))
    }

    fn turn(&self, paths: &[PathBuf]) -> io::Result<()> {
        for (number, path) in paths.iter().enumerate() {
            link_over(path, &self.current().join(number.to_string()))?;
        }
        link_over(&self.current(), Path::new(NEW))
    }

    fn copies(&self) -> io::Result<Vec<PathBuf>> {
        let mut copies = Vec::new();
        for side in [OLD, NEW].map(|side| self.0.join(side)).iter().filter(|side| side.exists()) {
            for link in fs::read_dir(side)? {
                copies.push(fs::read_link(link?.path())?);
            }
        }
        Ok(copies)
    }

    /// Makes each link a plain file with the content that it leads to now, and removes all else.
    fn dismantle(&self) -> io::Result<()> {
        if !self.0.exists() {
            return Ok(());
        }
        let copies = self.copies()?;
        for path in copies.iter().filter_map(|copy| original_of(copy)) {
            if fs::read_link(&path).is_ok_and(|target| target.starts_with(self.current())) {
                fs::rename(path.canonicalize()?, &path)?;
                sync_folder_of(&path)?;
            }
            remove_if_present(&beside(&path, "link"))?;
        }
        for copy in &copies {
            remove_if_present(copy)?;
        }
        fs::remove_dir_all(&self.0)
    }
}

/// The switch is put beside the first file, so that should be the one that most may read.
pub fn replace_together(files: &[Replacement]) -> Result<(), FileError> {
    let Some(first) = files.first() else { return Ok(()) };
    let replace = || {
        let switch = Switch::of(&first.path)?;
        let paths: Vec<_> = files.iter().map(|file| real_path(&file.path)).collect::<io::Result<_>>()?;
        let turned = switch.prepare(files, &paths).and_then(|()| switch.turn(&paths));
        turned.and(switch.dismantle())
    };
    replace().map_err(|cause| FileError::Write { path: first.path.clone(), cause })
}

/// Tidies up after a crash. It must come before the next replacement that has the same first file.
pub fn recover(first: &Path) -> Result<(), FileError> {
    let switch = Switch::of(first).map_err(|cause| FileError::Read { path: first.into(), cause })?;
    switch.dismantle().map_err(|cause| FileError::Write { path: first.into(), cause })
}
