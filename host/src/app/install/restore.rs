//! Making an instance from a backup. It needs nothing of the instance that was backed up.

use std::{
    path::{Path, PathBuf},
    time::SystemTime,
};

use anyhow::{Context, Result, bail};
use toml_edit::DocumentMut;

use super::{
    backup::{FORMAT, MANIFEST, Manifest, copy, digest_of, filling},
    migrate, paths,
};
use crate::{
    adapters::store::{MOVED_TO, Store, StoreSettings, Tx, certificates::CrlState},
    app::config::{self, Config},
    base::{
        digest::Digest,
        files::{self, Access},
        problem::{parse_toml, require_format},
        time::Time,
    },
    model::event::Event,
};

pub struct Restored {
    /// When the backup was made.
    pub made: Time,
    /// What `kennel.toml` names, and neither the backup nor this machine has.
    pub missing: Vec<PathBuf>,
    /// What lay outside the instance's folder and is gone or has changed, each with the copy that stands for it.
    pub replaced: Vec<(PathBuf, PathBuf)>,
}

fn read_manifest(source: &Path) -> Result<Manifest> {
    let text = files::read_text(&source.join(MANIFEST)).context("that is not a finished backup")?;
    require_format(MANIFEST, &text, FORMAT)?;
    let manifest: Manifest = parse_toml(MANIFEST, &text)?;
    for (path, digest) in &manifest.files {
        if !paths::stays_inside(path) || digest_of(&source.join(path)).ok() != Some(*digest) {
            bail!("the backup is damaged: {} is missing or has changed", path.display());
        }
    }
    if let Some(folder) = manifest.empty_folders.iter().find(|folder| !paths::stays_inside(folder)) {
        bail!("the backup is damaged: it lists the folder {}", folder.display());
    }
    Ok(manifest)
}

impl Manifest {
    /// Whether what is at `original` is still what the backup has at `copy`.
    fn is_unchanged(&self, original: &Path, copy: &Path) -> bool {
        let is_same = |(name, digest): (&PathBuf, &Digest)| match name.strip_prefix(copy) {
            Ok(below) if below.as_os_str().is_empty() => digest_of(original).ok() == Some(*digest),
            Ok(below) => digest_of(&original.join(below)).ok() == Some(*digest),
            Err(_) => true,
        };
        original.exists() && self.files.iter().all(is_same)
    }

    /// Where a path in the backup's `kennel.toml` is to lead now. `None` if it stays as it is.
    fn relocate(&self, path: &Path) -> Option<PathBuf> {
        if let Some(named) = self.paths.get(path) {
            return match (&named.outside, &named.copy) {
                (Some(original), Some(copy)) if self.is_unchanged(original, copy) => Some(original.clone()),
                (original, copy) => copy.clone().or(original.clone()),
            };
        }
        // Format 1 does not say where the instance was, so a file is known by the end of its path.
        if !path.is_absolute() || path.exists() {
            return None;
        }
        let parts: Vec<_> = path.components().collect();
        let mut endings = (1..parts.len()).map(|start| parts[start..].iter().collect::<PathBuf>());
        endings.find(|ending| self.files.keys().any(|file| file.starts_with(ending)))
    }
}

/// CRLs may have been published since the backup, and their numbers must not come again.
fn skip_crl_numbers(tx: &mut Tx) -> crate::base::error::Result<()> {
    let milliseconds = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_millis() as i64);
    let (version, this_update) = tx.crl_state("")?.map_or((0, Time(0)), |last| (last.version, last.this_update));
    tx.put_crl("", CrlState { version: version.max(milliseconds), revocations: -1, this_update }, &[])
}

/// `store` replaces those of the backup's settings that it has. A PostgreSQL database must be empty.
pub async fn restore(source: &Path, folder: &Path, store: StoreSettings) -> Result<Restored> {
    let manifest = read_manifest(source)?;
    let mut document: DocumentMut = files::read_text(&source.join(config::FILE))?.parse()?;
    paths::rewrite(&mut document, |_, path| manifest.relocate(path));
    let was_shared = Config::parse(folder, &document.to_string())?.store.url.is_some();
    if was_shared {
        migrate::set_store(&mut document, folder, &store);
    } else if store.url.is_none() && (store.password_file.is_some() || store.ca_file.is_some()) {
        bail!("the backup is of an instance on SQLite; give --url to restore it to PostgreSQL");
    }
    let config = Config::parse(folder, &document.to_string())?;

    let restoring = async {
        for name in manifest.files.keys().filter(|name| *name != Path::new(config::FILE)) {
            copy(&source.join(name), &folder.join(name))?;
        }
        manifest.empty_folders.iter().try_for_each(|name| files::create_private_folder(&folder.join(name)))?;
        let restored = Store::open(&StoreSettings::default(), folder).await?;
        let event = Event::new("restore", source.display()).detail(format!("made at {}", manifest.made));
        let is_ca = config.ca.is_some();
        let marking = restored.write(move |tx| {
            if is_ca {
                skip_crl_numbers(tx)?;
            }
            tx.audit(&event)
        });
        marking.await?;
        if was_shared {
            let shared =
                Store::create(&config.store, folder).await.context("--url, --password-file and --ca name another")?;
            if shared.lookup(|db| db.audit_head()).await?.0 != 0 {
                bail!("the database at `store.url` is not empty, and is left as it is; --url names another");
            }
            restored.copy_to(&shared).await?;
            restored.write(|tx| tx.set(MOVED_TO, "PostgreSQL")).await?;
        }
        files::create(&folder.join(config::FILE), document.to_string(), Access::Public)?;
        if !was_shared && store.url.is_some() {
            migrate::migrate(&config, store).await?;
        }
        Ok(())
    };
    filling(folder, restoring).await?;

    let mut missing = Vec::new();
    paths::rewrite(&mut document, |_, path| {
        missing.extend(Some(folder.join(path)).filter(|path| !path.exists()));
        None
    });
    let outside = manifest.paths.values().filter_map(|named| named.outside.clone().zip(named.copy.clone()));
    let replaced = outside.filter(|(original, copy)| !manifest.is_unchanged(original, copy)).collect();
    Ok(Restored { made: manifest.made, missing, replaced })
}
