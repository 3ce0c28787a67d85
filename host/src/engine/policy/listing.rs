//! Finding which files in a folder belong to a policy.

use std::{collections::BTreeMap, fs, io, os::unix::fs::MetadataExt, path::Path};

use crate::base::{
    limits,
    problem::{Problem, Problems},
};

/// How many parts a path in a bundle may have.
pub const DEEPEST: usize = 6;
const EDITOR_LEFTOVERS: [&str; 9] = ["~", "#", ".swp", ".swo", ".tmp", ".bak", ".orig", ".rej", "___"];

/// The files, by their paths within the folder.
pub type Listing = BTreeMap<String, FileStamp>;

/// It changes whenever the file's content does.
#[derive(Clone, PartialEq)]
pub struct FileStamp {
    inode: u64,
    size: u64,
    changed_seconds: i64,
    changed_nanoseconds: i64,
}

impl FileStamp {
    fn of(metadata: &fs::Metadata) -> Self {
        Self {
            inode: metadata.ino(),
            size: metadata.size(),
            changed_seconds: metadata.ctime(),
            changed_nanoseconds: metadata.ctime_nsec(),
        }
    }
}

/// Hidden files and what editors leave behind are no part of a policy.
pub fn is_included(name: &str) -> bool {
    !name.is_empty() && !name.starts_with('.') && !EDITOR_LEFTOVERS.iter().any(|ending| name.ends_with(ending))
}

pub fn list_files(folder: &Path) -> Result<Listing, Problems> {
    let mut listing = Listing::new();
    let mut visited = 0;
    // The folders that are yet to be read, each as the prefix of its files' paths.
    let mut pending = vec![String::new()];

    while let Some(prefix) = pending.pop() {
        let here = folder.join(&prefix);
        for entry in fs::read_dir(&here).map_err(|error| unreadable(&here, error))? {
            let entry = entry.map_err(|error| unreadable(&here, error))?;
            let name = entry.file_name().to_string_lossy().into_owned();
            if !is_included(&name) {
                continue;
            }
            let metadata = fs::metadata(entry.path()).map_err(|error| unreadable(&entry.path(), error))?;

            visited += 1;
            if visited > 2 * limits::BUNDLE_FILES || prefix.matches('/').count() >= DEEPEST {
                let message =
                    format!("it has more than {} files, or folders more than {DEEPEST} deep", limits::BUNDLE_FILES);
                return Err(Problem::new(folder.display().to_string(), message).into());
            }

            if metadata.is_dir() {
                pending.push(format!("{prefix}{name}/"));
            } else if metadata.is_file() {
                listing.insert(format!("{prefix}{name}"), FileStamp::of(&metadata));
            }
        }
    }
    Ok(listing)
}

fn unreadable(path: &Path, error: io::Error) -> Problem {
    Problem::new(path.display().to_string(), format!("it cannot be read: {error}"))
}
