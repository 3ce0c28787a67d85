//! Keeping a stand-alone service's keys in a PKCS #11 token.

use std::path::PathBuf;

use anyhow::{Context, Result};

use super::Settings;
use crate::{
    app::install::{ini::Overrides, system_certificates::shared_tags},
    base::{
        files::{self, Access},
        secret::Secret,
        toml_text::quoted,
    },
    pki::keys::TokenSettings,
    services::domain::key_file,
};

const PIN_FILE: &str = "keys/token.pin";

pub struct Hsm {
    module: PathBuf,
    token: String,
    pin: Secret,
}

impl Hsm {
    pub(super) fn read(file: &Overrides) -> Result<Option<Self>> {
        if !file.flag("pki_hsm_enable")? {
            return Ok(None);
        }
        Ok(Some(Self {
            module: file.require("pki_hsm_libfile")?.into(),
            token: file.require("pki_token_name")?,
            pin: file.password("pki_token_password").context("an HSM needs `pki_token_password`")?,
        }))
    }
}

impl Settings {
    /// Only the keys that clones share go in the token. One that is in a file already stays there.
    pub(super) fn token_of(&self, tag: &str) -> Option<TokenSettings> {
        let Hsm { module, token, .. } = self.hsm.as_ref()?;
        if !shared_tags(self.subsystem).any(|shared| shared == tag) || self.folder.join(key_file(tag)).exists() {
            return None;
        }
        let key = format!("kennel-{}-{tag}", self.subsystem.name());
        Some(TokenSettings { module: module.clone(), token: token.clone(), key, pin_file: Some(PIN_FILE.into()) })
    }

    /// An installed service keeps its own file, which the operator may have changed.
    pub(super) fn save_pin(&self) -> Result<()> {
        let Some(hsm) = self.hsm.as_ref().filter(|_| !self.is_installed()) else { return Ok(()) };
        files::create_private_folder(&self.folder.join("keys"))?;
        Ok(files::write(&self.folder.join(PIN_FILE), hsm.pin.expose(), Access::Private)?)
    }

    /// The table `[keys]` of `kennel.toml`, or nothing.
    pub(super) fn keys_table(&self) -> String {
        let mut lines = String::new();
        for tag in shared_tags(self.subsystem) {
            let Some(TokenSettings { module, token, key, .. }) = self.token_of(tag) else { continue };
            let module = quoted(module.to_string_lossy());
            lines += &format!(
                "{tag}.pkcs11 = {{ module = {module}, token = {}, key = {}, pin_file = \"{PIN_FILE}\" }}\n",
                quoted(token),
                quoted(key)
            );
        }
        if lines.is_empty() { lines } else { format!("\n[keys]\n{lines}") }
    }
}
