//! Backups. One is whole, or it is not made.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};

use super::{
    copying::{copy, digest_of, fill_new_folder},
    paths::{self, PathSetting},
};
use crate::{
    adapters::store::{SQLITE_FILE, Store},
    app::{
        config::{self, Config},
        server::URL_FILE,
        tls_identity::TLS_ROOT_FILE,
    },
    base::{
        digest::Digest,
        files::{self, Access},
        time::Time,
    },
    engine::{
        issuers::{Catalog, IssuerSetup, history::HISTORY_FILE, lock_issuers},
        policy::PolicySource,
    },
    model::{event::Event, issuer::GenerationId},
};

pub(super) const MANIFEST: &str = "backup.toml";
pub(super) const FORMAT: u32 = 2;
/// Where the backup holds what `kennel.toml` names outside the instance's folder.
const OUTSIDE: &str = "outside";
/// A server makes these again by itself, so they are not copied.
const REMADE: [&str; 6] = ["cache", "data/lock", URL_FILE, TLS_ROOT_FILE, "data/policy-folder", "data/rejected-pin"];

#[derive(Serialize, Deserialize)]
pub(super) struct Manifest {
    format: u32,
    pub made: Time,
    #[serde(default)]
    pub empty_folders: Vec<PathBuf>,
    /// An entry for each path in `kennel.toml` that would not lead to the same file from another folder.
    #[serde(default)]
    pub paths: BTreeMap<PathBuf, NamedPath>,
    pub files: BTreeMap<PathBuf, Digest>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct NamedPath {
    /// Its absolute path, if it lay outside the instance's folder.
    pub outside: Option<PathBuf>,
    /// Where the backup has it.
    pub copy: Option<PathBuf>,
}

/// What a backup leaves out on purpose.
pub struct LeftOut {
    /// The files outside the instance's folder that unlock its key.
    pub unlocking: Vec<PathBuf>,
    /// Backups that are kept inside the instance's folder. If they were copied, each would hold all before it.
    pub earlier_backups: Vec<PathBuf>,
}

/// Works while servers run. Whatever the store, the backup has it as one SQLite file.
pub async fn back_up(config: &Config, target: &Path) -> Result<LeftOut> {
    fill_new_folder(target, write_backup(config, target)).await.context("no backup was made")
}

async fn write_backup(config: &Config, target: &Path) -> Result<LeftOut> {
    let store = Store::open_as_found(&config.store, &config.folder).await?;
    // A key that was added meanwhile would be in the database's copy, and not among the files.
    let _lock = lock_issuers(&config.folder)?;
    let mut inventory = Inventory::new(target.canonicalize()?);
    inventory.add_folder(&config.folder, Path::new(""))?;
    let paths = inventory.add_named_paths(config)?;

    // The files come before the database, which then holds all that the checkpoint file vouches for.
    for (name, source) in &inventory.files {
        copy(source, &target.join(name))?;
    }
    let event = Event::new("backup", target.display());
    store.write(move |tx| tx.audit(&event)).await?;
    store.copy_to_file(target.join(SQLITE_FILE)).await?;

    let mut digests = BTreeMap::new();
    for name in inventory.files.into_keys().chain([SQLITE_FILE.into()]) {
        let digest = digest_of(&target.join(&name))?;
        digests.insert(name, digest);
    }
    let not_copied = paths.values().filter(|path| path.copy.is_none());
    let unlocking = not_copied.filter_map(|path| path.outside.clone()).collect();
    let manifest =
        Manifest { format: FORMAT, made: Time::now(), empty_folders: inventory.empty_folders, paths, files: digests };
    files::create(&target.join(MANIFEST), toml::to_string(&manifest)?, Access::Private)?;
    Ok(LeftOut { unlocking, earlier_backups: inventory.earlier_backups })
}

/// What is to be copied.
struct Inventory {
    /// The backup's own folder, which may lie inside the instance's.
    target: PathBuf,
    /// Each file by its path in the backup.
    files: BTreeMap<PathBuf, PathBuf>,
    empty_folders: Vec<PathBuf>,
    earlier_backups: Vec<PathBuf>,
    /// The folders that lead to the one being read.
    ancestors: Vec<PathBuf>,
}

impl Inventory {
    fn new(target: PathBuf) -> Self {
        Self {
            target,
            files: BTreeMap::new(),
            empty_folders: Vec::new(),
            earlier_backups: Vec::new(),
            ancestors: Vec::new(),
        }
    }

    /// `name` is the path in the backup. Links are followed, so that the backup stands by itself.
    fn add(&mut self, source: &Path, name: &Path) -> Result<()> {
        let text = name.to_str().with_context(|| format!("the name of {} is not UTF-8", source.display()))?;
        if is_database(text) || is_being_written(name) || REMADE.contains(&text) {
            return Ok(());
        }

        let metadata = fs::metadata(source).with_context(|| why_unreadable(source))?;
        if text == MANIFEST {
            bail!("{} has the name of the backup's own list of files; rename it", source.display());
        } else if metadata.is_file() {
            self.files.insert(name.into(), source.into());
            Ok(())
        } else if metadata.is_dir() {
            self.add_folder(source, name)
        } else {
            bail!("{} is neither a file nor a folder; move it out of the instance's folder", source.display())
        }
    }

    fn add_folder(&mut self, source: &Path, name: &Path) -> Result<()> {
        let resolved = source.canonicalize()?;
        if resolved == self.target {
            return Ok(());
        }
        if resolved.parent() == self.target.parent() && is_backup(source) {
            self.earlier_backups.push(source.into());
            return Ok(());
        }
        if self.ancestors.contains(&resolved) {
            bail!("{} is a link to a folder that holds it", source.display());
        }

        self.ancestors.push(resolved);
        let entries = entries_of(source).with_context(|| format!("cannot read {}", source.display()))?;
        if entries.is_empty() {
            self.empty_folders.push(name.into());
        }
        for entry in entries {
            self.add(&entry.path(), &name.join(entry.file_name()))?;
        }
        self.ancestors.pop();
        Ok(())
    }

    /// Adds what `kennel.toml` names outside the folder.
    fn add_named_paths(&mut self, config: &Config) -> Result<BTreeMap<PathBuf, NamedPath>> {
        let mut named = BTreeMap::new();
        for setting in paths_in_use(config)? {
            if paths::stays_inside(&setting.path) {
                continue;
            }
            let location = match paths::within(&config.folder, &setting.path) {
                Some(inside) => NamedPath { outside: None, copy: Some(inside) },
                None => self.add_outside(config, &setting)?,
            };
            named.insert(setting.path, location);
        }
        Ok(named)
    }

    fn add_outside(&mut self, config: &Config, setting: &PathSetting) -> Result<NamedPath> {
        let mut source = config.path(&setting.path);
        if setting.path.is_relative() {
            source = source.canonicalize().or_else(|_| std::path::absolute(&source))?;
        }
        if paths::unlocks_key(setting.name) {
            return Ok(NamedPath { outside: Some(source), copy: None });
        }

        let copy = self.unused_outside_folder().join(source.file_name().unwrap_or("file".as_ref()));
        self.add(&source, &copy)?;
        Ok(NamedPath { outside: Some(source), copy: Some(copy) })
    }

    /// The first of `outside/1`, `outside/2` and so on that holds nothing yet.
    fn unused_outside_folder(&self) -> PathBuf {
        let is_used = |folder: &Path| self.files.keys().chain(&self.empty_folders).any(|name| name.starts_with(folder));
        let mut folders = (1..).map(|number| Path::new(OUTSIDE).join(number.to_string()));
        folders.find(|folder| !is_used(folder)).unwrap_or_default()
    }
}

/// The paths in `kennel.toml` that the instance uses. It is an error if one that a backup needs does not exist.
fn paths_in_use(config: &Config) -> Result<Vec<PathSetting>> {
    let mut settings = paths::list(files::read_text(&config.path(config::FILE))?.parse()?);
    if config.policy.source != PolicySource::Folder {
        settings.retain(|setting| setting.name != "policy.folder");
    }

    if config.ca.is_some() && config.path(HISTORY_FILE).exists() {
        let setup = config.issuer_setup()?;
        let catalog = Catalog::load(&setup)?;
        require_keys_in_use(&setup, &catalog)?;
        if !catalog.get(&GenerationId::original())?.is_in_service() {
            settings.retain(|setting| setting.name != "ca.key.file" || config.path(&setting.path).exists());
        }
    }

    // If several are missing, the last one is reported.
    for PathSetting { name, path } in settings.iter().rev() {
        // A subordinate has no certificate until its CSR has been signed.
        let may_be_absent = *name == "ca.certificate" || paths::unlocks_key(name);
        let path = config.path(path);
        if !may_be_absent && !path.exists() {
            bail!("`{name}` names {}, which does not exist", path.display());
        }
    }
    Ok(settings)
}

/// An offline or retired key may have been taken away.
fn require_keys_in_use(setup: &IssuerSetup, catalog: &Catalog) -> Result<()> {
    for generation in catalog.generations().filter(|generation| generation.is_in_service()) {
        let file = setup.key_source(&catalog.records[&generation.id]).and_then(|source| source.file.as_ref());
        if let Some(path) = file.map(|file| setup.folder.join(file)).filter(|path| !path.exists()) {
            bail!("the key of {} is in {}, which does not exist", generation.id, path.display());
        }
    }
    Ok(())
}

/// The database is copied through the store, as its files may change while they are read.
fn is_database(name: &str) -> bool {
    matches!(name.strip_prefix(SQLITE_FILE), Some("" | "-wal" | "-shm" | "-journal"))
}

fn is_being_written(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(files::STAGED.as_bytes()))
}

fn why_unreadable(path: &Path) -> String {
    match fs::read_link(path) {
        Ok(destination) => format!("{} is a link to {}, which cannot be read", path.display(), destination.display()),
        Err(_) => format!("cannot read {}", path.display()),
    }
}

fn entries_of(folder: &Path) -> std::io::Result<Vec<fs::DirEntry>> {
    fs::read_dir(folder)?.collect()
}

/// Whether the folder holds a backup and nothing else.
fn is_backup(folder: &Path) -> bool {
    let Ok(text) = files::read_text(&folder.join(MANIFEST)) else { return false };
    let Ok(manifest) = toml::from_str(&text) else { return false };
    holds_only_listed_files(folder, Path::new(""), &manifest)
}

/// `name` is the folder's path in the backup.
fn holds_only_listed_files(folder: &Path, name: &Path, manifest: &Manifest) -> bool {
    let Ok(entries) = entries_of(folder) else { return false };
    entries.iter().all(|entry| {
        let name = name.join(entry.file_name());
        let is_listed = manifest.files.contains_key(&name) || name == Path::new(MANIFEST);
        is_listed || holds_only_listed_files(&entry.path(), &name, manifest)
    })
}
