//! Opening a generation's key, and getting a new key's file to the other nodes of a cluster.

use super::{
    catalog::Catalog,
    error::{IssuerError, Result, Unavailable},
    history::{History, SignedChange},
    record::{GenerationRecord, KeyPlace},
    setup::IssuerSetup,
};
use crate::{
    base::{
        base64,
        error::Error,
        files::{self, Access},
        secret::Secret,
    },
    model::issuer::GenerationId,
    pki::keys::{KeySource, PrivateKey, sealed::Sealed},
};

impl IssuerSetup {
    pub fn key_source<'a>(&'a self, record: &'a GenerationRecord) -> Option<&'a KeySource> {
        match &record.key {
            KeyPlace::Configured => Some(&self.original_key),
            KeyPlace::At(source) => Some(source),
            KeyPlace::Elsewhere => None,
        }
    }

    /// It fails unless the key is the generation's own. This blocks.
    pub fn open_key(&self, catalog: &Catalog, id: &GenerationId) -> Result<PrivateKey> {
        let generation = catalog.get(id).map_err(Error::from)?;
        let source = self.key_source(&catalog.records[id]);
        let source = source.ok_or_else(|| Error::from(Unavailable::Offline(id.clone())))?;
        let key = source.open_for(&self.folder, &generation.chain)?;
        key.require_match(generation.certificate())?;
        Ok(key)
    }

    /// Never replaces a file.
    pub fn save_key_file(&self, source: &KeySource, content: &[u8]) -> Result<()> {
        let Some(file) = &source.file else { return Ok(()) };
        let path = self.folder.join(file);
        files::create_private_folder(files::parent(&path))?;
        files::create(&path, content, Access::Private)?;
        files::give_to_owner_of(&self.folder, &path);
        Ok(())
    }

    /// `signer` is the key that signs the change, which every node has.
    pub fn seal_key_file(&self, id: &GenerationId, content: &str, signer: &PrivateKey) -> Result<Sealed> {
        Ok(Sealed::new(&Secret::new(content), &self.sharing_password(signer)?, &id.to_string())?)
    }

    /// Writes the files of the keys that other nodes have made, and that are needed and missing here. This blocks.
    pub fn take_shared_keys(&self, catalog: &Catalog, history: &History) -> Result<()> {
        history.changes().iter().try_for_each(|signed| self.take_shared_key(catalog, signed))
    }

    fn take_shared_key(&self, catalog: &Catalog, signed: &SignedChange) -> Result<()> {
        let change = signed.read()?;
        let (Some(sealed), Some(signature), [record]) =
            (&change.sealed_key, &signed.signature, &change.generations[..])
        else {
            return Ok(());
        };
        let Some(source) = self.key_source(record) else { return Ok(()) };
        // The file of a key that is offline or has ended may have been removed on purpose.
        let is_needed = catalog.records.get(&record.id).is_some_and(|now| !now.is_offline && now.end.is_none());
        if !is_needed || source.file.as_ref().is_none_or(|file| self.folder.join(file).exists()) {
            return Ok(());
        }

        let unseal = || {
            let password = self.sharing_password(&self.open_key(catalog, &signature.by)?)?;
            Ok(sealed.open(&password, &record.id.to_string())?)
        };
        let content =
            unseal().map_err(|cause| IssuerError::KeyNotShared { id: record.id.clone(), cause: Box::new(cause) })?;
        self.save_key_file(source, content.expose().as_bytes())
    }

    /// With the operator's secret, whoever has the older key and a copy of the database still lacks the new one.
    fn sharing_password(&self, signer: &PrivateKey) -> Result<Secret> {
        if let Some(file) = &self.key_sharing_secret_file {
            return Ok(Secret::read(&self.folder.join(file))?);
        }
        let der = signer.to_pkcs8().map_err(|_| IssuerError::NoSharingSecret)?;
        Ok(Secret::new(base64::encode(&*der)))
    }
}
