//! What a backup and a restore both do with files.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::Path,
};

use anyhow::{Context, Result};

use crate::base::{digest::Digest, files};

/// Reads the file in pieces, as a database may be larger than memory.
pub fn digest_of(path: &Path) -> Result<Digest> {
    let mut file = File::open(path)?;
    let mut context = aws_lc_rs::digest::Context::new(&aws_lc_rs::digest::SHA256);
    let mut buffer = vec![0; 1 << 20];
    while let length @ 1.. = file.read(&mut buffer)? {
        context.update(&buffer[..length]);
    }
    Ok(Digest(context.finish().as_ref().try_into()?))
}

pub fn copy(from: &Path, to: &Path) -> Result<()> {
    files::create_private_folder(files::parent(to))?;
    copy_and_sync(from, to).with_context(|| format!("cannot copy {}", from.display()))
}

fn copy_and_sync(from: &Path, to: &Path) -> io::Result<()> {
    fs::copy(from, to)?;
    File::open(to)?.sync_all()?;
    File::open(files::parent(to))?.sync_all()
}

/// Does `work` in a folder that is absent or empty, and leaves it so if the work fails.
pub async fn fill_new_folder<T>(folder: &Path, work: impl Future<Output = Result<T>>) -> Result<T> {
    files::require_empty(folder)?;
    let existed = folder.exists();
    files::create_private_folder(folder)?;

    let outcome = work.await;
    if outcome.is_err() {
        remove_contents(folder);
        if !existed {
            fs::remove_dir(folder).ok();
        }
    }
    outcome
}

/// Removes what it can. Its own errors would only hide the one that made it necessary.
fn remove_contents(folder: &Path) {
    let Ok(entries) = fs::read_dir(folder) else { return };
    for entry in entries.filter_map(Result::ok) {
        if fs::remove_file(entry.path()).is_err() {
            fs::remove_dir_all(entry.path()).ok();
        }
    }
}
