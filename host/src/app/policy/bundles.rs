//! Finds, compiles, signs and upgrades a bundle in a folder.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::{
    adapters::sandbox::Sandbox,
    app::{
        config::{self, Config},
        input_files::load_key,
    },
    base::{
        digest::Digest,
        files::{self, Access},
        problem::Problems,
    },
    engine::policy::{self, Bundle, InstanceFacts, Revision, signature, source::MANIFEST, stock},
    pki::{
        keys::{KeyType, PrivateKey},
        x509::pem,
    },
};

pub struct BundleFolder {
    pub path: PathBuf,
    /// Inside an instance, the bundle is also checked against `kennel.toml`.
    instance_facts: InstanceFacts,
}

impl BundleFolder {
    pub fn of_instance(instance_folder: &Path) -> Result<Self> {
        let config = Config::load(instance_folder)?;
        Ok(Self { path: config.path(&config.policy.folder), instance_facts: config.instance_facts() })
    }

    /// The folder is an instance's, or a bundle's, which may lie directly inside an instance's.
    pub fn locate(folder: &Path) -> Result<Self> {
        if folder.join(config::FILE).exists() {
            return Self::of_instance(folder);
        }
        let instance_facts = match Config::load(&folder.join("..")) {
            Ok(config) => config.instance_facts(),
            Err(_) => InstanceFacts::default(),
        };
        Ok(Self { path: folder.into(), instance_facts })
    }

    /// The outer error is a failure to read the bundle. The inner one is what is wrong in it.
    pub fn compile(&self) -> Result<Result<Revision, Problems>> {
        let sandbox = Sandbox::for_user()?;
        Ok(policy::compile(&sandbox, read_bundle(&self.path)?, &self.instance_facts))
    }

    /// Returns the revision that the folder holds with its signature.
    pub fn sign(&self, key_file: &Path, sequence: Option<i64>) -> Result<Digest> {
        let bundle = read_bundle(&self.path)?;
        let signature = signature::sign(&bundle, &load_key(key_file)?, sequence)?;
        files::write(&self.path.join(signature::SIGNATURE), signature, Access::Public)?;
        Ok(read_bundle(&self.path)?.digest())
    }

    /// Writes each stock component that is missing or differs, and tells `on_written` its path in the bundle.
    pub fn upgrade_stock_components(&self, on_written: impl Fn(&str) -> Result<()>) -> Result<()> {
        let bundle = read_bundle(&self.path)?;
        let is_in_use = |(name, _): &(&str, _)| bundle.contains(&format!("components/{name}.wasm"));
        for (name, bytes) in
            stock::COMPONENTS.into_iter().chain(stock::OPTIONAL_COMPONENTS.into_iter().filter(is_in_use))
        {
            let path = format!("components/{name}.wasm");
            let is_current = bundle.files().get(&path).is_some_and(|file| *file.content == *bytes);
            if !is_current {
                files::write(&self.path.join(&path), bytes, Access::Public)?;
                on_written(&path)?;
            }
        }
        Ok(())
    }
}

pub fn read_bundle(folder: &Path) -> Result<Bundle> {
    ensure!(folder.join(MANIFEST).exists(), "{} is not a bundle: it has no policy.toml", folder.display());
    Ok(Bundle::read(folder)?)
}

/// Writes the public key beside the private one, and returns its path.
pub fn generate_signing_key(key_file: &Path) -> Result<PathBuf> {
    let key = PrivateKey::generate(KeyType::Ed25519)?;
    key.save(key_file, None)?;

    let public_file = key_file.with_added_extension("pub");
    files::write(&public_file, pem::encode("PUBLIC KEY", &key.public().to_der()), Access::Public)?;
    Ok(public_file)
}
