//! Making a generation's key, and deciding where it is kept.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use zeroize::Zeroizing;

use super::IssuerEditor;
use crate::{
    app::install::paths,
    base::time::Time,
    engine::issuers::record::KeyPlace,
    model::issuer::{GenerationId, IssuerName},
    pki::{
        keys::{KeySource, KeyType, KeyUse, PrivateKey, TokenSettings},
        x509::Certificate,
    },
};

/// What is not given is as with the key before, or else as with that of `default`.
#[derive(Default)]
pub struct KeyChoice {
    pub key_type: Option<KeyType>,
    pub password_file: Option<PathBuf>,
    pub token: Option<TokenChoice>,
    pub label: Option<String>,
    /// In a file, though the key before is in a token.
    pub in_file: bool,
}

pub struct TokenChoice {
    pub module: PathBuf,
    pub token: String,
    pub pin_file: Option<PathBuf>,
}

/// A key's file that is yet to be written.
pub(super) struct KeyFile {
    pub source: KeySource,
    pub content: Zeroizing<String>,
}

pub(super) struct NewKey {
    pub key: PrivateKey,
    pub place: KeyPlace,
    pub file: Option<KeyFile>,
}

impl IssuerEditor {
    pub(super) fn generate_key(&self, id: &GenerationId, choice: &KeyChoice) -> Result<NewKey> {
        let before = self.catalog.generations_of(&id.issuer).next_back();
        let usual_type = before.and_then(|generation| KeyType::of(generation.certificate().key.kind));
        let key_type = choice.key_type.or(usual_type).unwrap_or_default();
        let Some(token) = self.token_for(id, choice)? else {
            return self.keep_in_file(id, PrivateKey::generate(key_type)?, choice);
        };

        let key = token.open_or_generate(&self.setup.folder, key_type, KeyUse::Sign)?;
        if choice.key_type.is_some_and(|wanted| KeyType::of(key.public().kind) != Some(wanted)) {
            bail!(
                "the token has a {} key labelled {:?} already; give another label with --pkcs11-key",
                key.public().kind,
                token.key
            );
        }
        Ok(in_token(key, token))
    }

    /// `None` unless the choice names a token.
    pub(super) fn existing_token_key(
        &self,
        id: &GenerationId,
        choice: &KeyChoice,
        certificates: &[Certificate],
    ) -> Result<Option<NewKey>> {
        if choice.token.is_none() && choice.label.is_none() {
            return Ok(None);
        }
        let Some(token) = self.token_for(id, choice)? else { return Ok(None) };
        Ok(Some(in_token(token.open(&self.setup.folder, certificates)?, token)))
    }

    /// The name has the key's digest, so that a file which a crash has left is in no one's way.
    pub(super) fn keep_in_file(&self, id: &GenerationId, key: PrivateKey, choice: &KeyChoice) -> Result<NewKey> {
        let folder = &self.setup.folder;
        let model = self.model_source(id).filter(|source| source.is_encrypted(folder));
        let password_file = match &choice.password_file {
            Some(given) => Some(self.as_stored(given)?),
            None => model.and_then(|source| source.password_file.clone()),
        };
        let is_encrypted = password_file.is_some() || model.is_some();

        let file = format!("keys/{id}-{}.key", key.public().fingerprint().short());
        let source = KeySource { file: Some(file.into()), password_file, pkcs11: None };
        let password = is_encrypted.then(|| source.password(folder)).transpose()?;
        let content = key.to_pem(password.as_ref())?;
        Ok(NewKey { key, place: KeyPlace::At(source.clone()), file: Some(KeyFile { source, content }) })
    }

    fn token_for(&self, id: &GenerationId, choice: &KeyChoice) -> Result<Option<TokenSettings>> {
        let key = choice.label.clone().unwrap_or_else(|| format!("kennel-{id}"));
        if let Some(TokenChoice { module, token, pin_file }) = &choice.token {
            let pin_file = pin_file.as_deref().map(|file| self.as_stored(file)).transpose()?;
            return Ok(Some(TokenSettings { module: module.clone(), token: token.clone(), key, pin_file }));
        }
        let is_for_file = choice.in_file || choice.password_file.is_some();
        let model = self.model_source(id).and_then(|source| source.pkcs11.clone()).filter(|_| !is_for_file);
        if model.is_none() && choice.label.is_some() {
            bail!("--pkcs11-key needs --pkcs11-module and --pkcs11-token");
        }
        Ok(model.map(|model| TokenSettings { key, ..model }))
    }

    /// Where the key is that a new one is kept like.
    fn model_source(&self, id: &GenerationId) -> Option<&KeySource> {
        let present = |name: &IssuerName| {
            let generation = self.catalog.present(name, Time::now()).ok().filter(|it| !it.is_offline)?;
            self.setup.key_source(&self.catalog.records[&generation.id])
        };
        present(&id.issuer).or_else(|| present(&IssuerName::default()))
    }

    /// A file inside the instance's folder gets a relative path, which holds on every node.
    fn as_stored(&self, path: &Path) -> Result<PathBuf> {
        let absolute = std::path::absolute(path)?;
        Ok(paths::within(&self.setup.folder, &absolute).unwrap_or(absolute))
    }
}

fn in_token(key: PrivateKey, token: TokenSettings) -> NewKey {
    NewKey { key, place: KeyPlace::At(KeySource { pkcs11: Some(token), ..KeySource::default() }), file: None }
}
