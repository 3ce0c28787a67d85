//! The key of a command that asks for a certificate.

use std::path::Path;

use anyhow::Result;

use crate::{
    app::input_files::{generate_key_if_absent, load_key},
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
