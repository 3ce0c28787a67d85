//! The key of a command that asks for a certificate.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use crate::{
    app::input_files::{generate_key_if_absent, load_key},
    base::files,
    pki::keys::{KeyType, PrivateKey},
};

/// A new key is on disk before a certificate is asked for, so none is issued for a key that is lost.
pub fn load_or_generate_key(path: &Path, key_type: KeyType) -> Result<PrivateKey> {
    let is_new = generate_key_if_absent(path, key_type)?;
    if is_new {
        eprintln!("Made the key {}", path.display());
    }
    load_key(path)
}

/// Refuses an output that would replace another of the command's files, such as its key.
pub fn require_apart<'a>(option: &str, output: &Path, others: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    if others.into_iter().any(|other| files::are_one_file(output, other)) {
        bail!("{option} needs a file of its own, since what {} is for would be lost", output.display());
    }
    Ok(())
}
