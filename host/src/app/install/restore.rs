//! Making an instance from a backup. It needs nothing of the instance that was backed up.

use std::{
    path::{Path, PathBuf},
    time::SystemTime,
};

use anyhow::{Context, Result, bail};
use toml_edit::DocumentMut;

use super::{
    backup::{FORMAT, MANIFEST, Manifest},
    copying::{copy, digest_of, fill_new_folder},
    migrate, paths,
};
use crate::{
    adapters::store::{MOVED_TO, Store, StoreSettings, Tx, certificates::CrlState, issuers::stored_name},
    app::config::{self, Config},
    base::{
        digest::Digest,
        files::{self, Access},
        problem::{parse_toml, require_format},
        time::Time,
    },
    engine::issuers::{history::History, record::EndReason},
    model::event::Event,
    model::issuer::GenerationId,
};

pub struct Restored {
    /// When the backup was made.
    pub made: Time,
    /// What `kennel.toml` names, and neither the backup nor this machine has.
    pub missing: Vec<PathBuf>,
    pub replaced: Vec<Replaced>,
}

/// Something that lay outside the instance's folder, and is gone or has changed.
pub struct Replaced {
    pub original: PathBuf,
    /// The backup's copy, which is used in its place.
    pub copy: PathBuf,
}

/// `store` replaces those of the backup's settings that it has. A PostgreSQL database must be empty.
pub async fn restore(source: &Path, folder: &Path, store: StoreSettings) -> Result<Restored> {
    let manifest = read_manifest(source)?;
    let mut document: DocumentMut = files::read_text(&source.join(config::FILE))?.parse()?;
    paths::rewrite(&mut document, |path| manifest.relocate(path));

    let was_on_postgres = Config::parse(folder, &document.to_string())?.store.url.is_some();
    if was_on_postgres {
        migrate::set_store(&mut document, folder, &store);
    } else if store.url.is_none() && (store.password_file.is_some() || store.ca_file.is_some()) {
        bail!("the backup is of an instance on SQLite; give --url to restore it to PostgreSQL");
    }
    let config_text = document.to_string();
    let config = Config::parse(folder, &config_text)?;

    let restoring = async {
        copy_files(&manifest, source, folder)?;
        let sqlite = Store::open(&StoreSettings::default(), folder).await?;
        record_restore(&sqlite, &config, source, manifest.made).await?;
        if was_on_postgres {
            copy_to_postgres(&sqlite, &config).await?;
        }
        files::create(&folder.join(config::FILE), &config_text, Access::Public)?;
        if !was_on_postgres && store.url.is_some() {
            migrate::migrate(&config, store).await?;
        }
        Ok(())
    };
    fill_new_folder(folder, restoring).await?;

    let named = paths::list(document).into_iter().map(|setting| folder.join(setting.path));
    let missing = named.filter(|path| !path.exists()).collect();
    Ok(Restored { made: manifest.made, missing, replaced: manifest.replaced() })
}

fn read_manifest(source: &Path) -> Result<Manifest> {
    let text = files::read_text(&source.join(MANIFEST)).context("that is not a finished backup")?;
    require_format(MANIFEST, &text, FORMAT)?;
    let manifest: Manifest = parse_toml(MANIFEST, &text)?;

    for (path, digest) in &manifest.files {
        if !paths::stays_inside(path) || !has_digest(&source.join(path), digest) {
            bail!("the backup is damaged: {} is missing or has changed", path.display());
        }
    }
    if let Some(folder) = manifest.empty_folders.iter().find(|folder| !paths::stays_inside(folder)) {
        bail!("the backup is damaged: it lists the folder {}", folder.display());
    }
    Ok(manifest)
}

fn has_digest(path: &Path, expected: &Digest) -> bool {
    digest_of(path).is_ok_and(|digest| digest == *expected)
}

/// `kennel.toml` is left for last, since it is what makes the folder an instance.
fn copy_files(manifest: &Manifest, source: &Path, folder: &Path) -> Result<()> {
    for name in manifest.files.keys() {
        if name != Path::new(config::FILE) {
            copy(&source.join(name), &folder.join(name))?;
        }
    }
    for name in &manifest.empty_folders {
        files::create_private_folder(&folder.join(name))?;
    }
    Ok(())
}

async fn record_restore(store: &Store, config: &Config, source: &Path, made: Time) -> Result<()> {
    let event = Event::new("restore", source.display()).detail(format!("made at {made}"));
    let in_service = generations_in_service(config)?;
    let recording = store.write(move |tx| {
        for id in &in_service {
            skip_crl_numbers(tx, &stored_name(id))?;
        }
        tx.restart_publishing()?;
        tx.audit(&event)
    });
    recording.await?;
    Ok(())
}

/// Those whose CRLs the instance signs.
fn generations_in_service(config: &Config) -> Result<Vec<GenerationId>> {
    let history = History::load(&config.folder)?;
    let mut ids = Vec::from_iter(config.ca.as_ref().map(|_| GenerationId::original()));
    ids.retain(|id| !history.records().contains_key(id));
    let in_service = history.records().values().filter(|it| !it.is_offline && !it.has_ended_as(EndReason::Retired));
    ids.extend(in_service.map(|record| record.id.clone()));
    Ok(ids)
}

/// CRLs may have been published since the backup, and their numbers must not come again. So the number jumps to the
/// time in milliseconds.
fn skip_crl_numbers(tx: &mut Tx, issuer: &str) -> crate::base::error::Result<()> {
    let milliseconds = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as i64;
    let state = match tx.crl_state(issuer)? {
        Some(last) => {
            CrlState { version: last.version.max(milliseconds), revocations: -1, this_update: last.this_update }
        }
        None => CrlState { version: milliseconds, revocations: -1, this_update: Time(0) },
    };
    tx.put_crl(issuer, state, &[])
}

async fn copy_to_postgres(sqlite: &Store, config: &Config) -> Result<()> {
    let postgres =
        Store::create(&config.store, &config.folder).await.context("--url, --password-file and --ca name another")?;
    let last_seq = postgres.lookup(|db| db.audit_head()).await?.seq;
    if last_seq != 0 {
        bail!("the database at `store.url` is not empty, and is left as it is; --url names another");
    }

    sqlite.copy_to(&postgres).await?;
    sqlite.write(|tx| tx.set(MOVED_TO, "PostgreSQL")).await?;
    Ok(())
}

impl Manifest {
    /// Where a path in the backup's `kennel.toml` is to lead after the restore. `None` if it stays as it is.
    fn relocate(&self, path: &Path) -> Option<PathBuf> {
        let Some(named) = self.paths.get(path) else { return self.find_by_ending(path) };
        match (&named.outside, &named.copy) {
            (Some(original), Some(copy)) if self.is_unchanged(original, copy) => Some(original.clone()),
            (_, Some(copy)) => Some(copy.clone()),
            (original, None) => original.clone(),
        }
    }

    /// Format 1 does not say where the instance was, so a file that is gone is known by the end of its path.
    fn find_by_ending(&self, path: &Path) -> Option<PathBuf> {
        if !path.is_absolute() || path.exists() {
            return None;
        }
        let parts: Vec<_> = path.components().collect();
        let mut endings = (1..parts.len()).map(|start| parts[start..].iter().collect::<PathBuf>());
        endings.find(|ending| self.files.keys().any(|file| file.starts_with(ending)))
    }

    /// Whether the file or folder at `original` is still what the backup has at `copy`.
    fn is_unchanged(&self, original: &Path, copy: &Path) -> bool {
        if !original.exists() {
            return false;
        }
        self.files.iter().all(|(name, digest)| match name.strip_prefix(copy) {
            Ok(below) if below.as_os_str().is_empty() => has_digest(original, digest),
            Ok(below) => has_digest(&original.join(below), digest),
            // The file is no part of this copy.
            Err(_) => true,
        })
    }

    fn replaced(&self) -> Vec<Replaced> {
        let mut replaced = Vec::new();
        for named in self.paths.values() {
            if let (Some(original), Some(copy)) = (&named.outside, &named.copy)
                && !self.is_unchanged(original, copy)
            {
                replaced.push(Replaced { original: original.clone(), copy: copy.clone() });
            }
        }
        replaced
    }
}
