//! Backups. One is whole, or it is not made.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::Read,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};

use super::paths;
use crate::{
    adapters::store::{SQLITE_FILE, Store},
    app::{
        config::{self, Config},
        server::URL_FILE,
    },
    base::{
        digest::Digest,
        files::{self, Access},
        time::Time,
    },
    engine::policy::PolicySource,
    model::event::Event,
};

pub(super) const MANIFEST: &str = "backup.toml";
pub(super) const FORMAT: u32 = 2;
/// Where the backup holds what `kennel.toml` names outside the instance's folder.
const OUTSIDE: &str = "outside";
/// What a server makes again by itself.
const REMADE: [&str; 5] = ["cache", "data/lock", URL_FILE, "data/policy-folder", "data/rejected-pin"];

#[derive(Serialize, Deserialize)]
pub(super) struct Manifest {
    format: u32,
    pub made: Time,
    /// Those that hold no file.
    #[serde(default)]
    pub empty_folders: Vec<PathBuf>,
    /// By each path in `kennel.toml` that would not lead to the same file from another folder.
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

/// In pieces, as a database may be larger than memory.
pub(super) fn digest_of(path: &Path) -> Result<Digest> {
    let mut file = File::open(path)?;
    let mut context = aws_lc_rs::digest::Context::new(&aws_lc_rs::digest::SHA256);
    let mut buffer = vec![0; 1 << 20];
    while let length @ 1.. = file.read(&mut buffer)? {
        context.update(&buffer[..length]);
    }
    Ok(Digest(context.finish().as_ref().try_into()?))
}

pub(super) fn copy(from: &Path, to: &Path) -> Result<()> {
    files::create_private_folder(files::parent(to))?;
    let copying = || {
        fs::copy(from, to)?;
        File::open(to)?.sync_all()?;
        File::open(files::parent(to))?.sync_all()
    };
    copying().with_context(|| format!("cannot copy {}", from.display()))
}

/// Does `work` in a folder that is absent or empty, and leaves it so if the work fails.
pub(super) async fn filling<T>(folder: &Path, work: impl Future<Output = Result<T>>) -> Result<T> {
    files::require_empty(folder)?;
    let existed = folder.exists();
    files::create_private_folder(folder)?;
    let outcome = work.await;
    if outcome.is_err() {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            fs::remove_file(entry.path()).or_else(|_| fs::remove_dir_all(entry.path())).ok();
        }
        if !existed {
            fs::remove_dir(folder).ok();
        }
    }
    outcome
}

/// What a backup leaves out on purpose.
pub struct LeftOut {
    /// The files outside the instance's folder that unlock its key.
    pub unlocking: Vec<PathBuf>,
    /// Where backups are kept inside the instance's folder, each would otherwise hold all before it.
    pub earlier_backups: Vec<PathBuf>,
}

/// Whether the folder holds a backup and nothing else.
fn is_backup(folder: &Path) -> bool {
    fn holds_only(folder: &Path, name: &Path, manifest: &Manifest) -> bool {
        let is_listed = |entry: fs::DirEntry| {
            let name = name.join(entry.file_name());
            manifest.files.contains_key(&name)
                || name == Path::new(MANIFEST)
                || holds_only(&entry.path(), &name, manifest)
        };
        fs::read_dir(folder).is_ok_and(|mut entries| entries.all(|entry| entry.is_ok_and(is_listed)))
    }
    let manifest = files::read_text(&folder.join(MANIFEST)).ok().and_then(|text| toml::from_str(&text).ok());
    manifest.is_some_and(|manifest| holds_only(folder, Path::new(""), &manifest))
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
    /// Links are followed, so that the backup stands by itself.
    fn add(&mut self, source: &Path, name: &Path) -> Result<()> {
        let text = name.to_str().with_context(|| format!("the name of {} is not UTF-8", source.display()))?;
        let is_database =
            text.strip_prefix(SQLITE_FILE).is_some_and(|rest| ["", "-wal", "-shm", "-journal"].contains(&rest));
        let is_being_written =
            name.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(files::STAGED.as_bytes()));
        if is_database || is_being_written || REMADE.contains(&text) {
            return Ok(());
        }
        let metadata = fs::metadata(source).with_context(|| match fs::read_link(source) {
            Ok(destination) => {
                format!("{} is a link to {}, which cannot be read", source.display(), destination.display())
            }
            Err(_) => format!("cannot read {}", source.display()),
        })?;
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
        let entries = fs::read_dir(source).and_then(Iterator::collect::<std::io::Result<Vec<_>>>);
        let entries = entries.with_context(|| format!("cannot read {}", source.display()))?;
        if entries.is_empty() {
            self.empty_folders.push(name.into());
        }
        entries.iter().try_for_each(|entry| self.add(&entry.path(), &name.join(entry.file_name())))?;
        self.ancestors.pop();
        Ok(())
    }

    /// Adds what `kennel.toml` names outside the folder.
    fn add_named_paths(&mut self, config: &Config) -> Result<BTreeMap<PathBuf, NamedPath>> {
        let mut settings = Vec::new();
        let mut absent = None;
        paths::rewrite(&mut files::read_text(&config.path(config::FILE))?.parse()?, |setting, path| {
            let is_used = setting != "policy.folder" || config.policy.source == PolicySource::Folder;
            // A subordinate has no certificate until its CSR has been signed.
            if is_used && setting != "ca.certificate" && !paths::unlocks_key(setting) && !config.path(path).exists() {
                absent = Some(format!("`{setting}` names {}, which does not exist", config.path(path).display()));
            }
            if is_used && !paths::stays_inside(path) {
                settings.push((paths::unlocks_key(setting), path.to_owned()));
            }
            None
        });
        if let Some(why) = absent {
            bail!(why);
        }
        let mut named = BTreeMap::new();
        for (unlocks_key, path) in settings {
            if let Some(inside) = paths::within(&config.folder, &path) {
                named.insert(path, NamedPath { outside: None, copy: Some(inside) });
                continue;
            }
            let source = config.path(&path);
            let source = if path.is_absolute() {
                source
            } else {
                source.canonicalize().or_else(|_| std::path::absolute(source))?
            };
            let mut copy = None;
            if !unlocks_key {
                let is_free = |place: &PathBuf| {
                    !self.files.keys().chain(&self.empty_folders).any(|taken| taken.starts_with(place))
                };
                let place =
                    (1..).map(|number| Path::new(OUTSIDE).join(number.to_string())).find(is_free).unwrap_or_default();
                self.add(&source, copy.insert(place.join(source.file_name().unwrap_or("file".as_ref()))))?;
            }
            named.insert(path, NamedPath { outside: Some(source), copy });
        }
        Ok(named)
    }
}

/// Works while servers run. Whatever the store, the backup has it as one SQLite file.
pub async fn back_up(config: &Config, target: &Path) -> Result<LeftOut> {
    let backing_up = async {
        let store = Store::open_as_found(&config.store, &config.folder).await?;
        let mut inventory = Inventory {
            target: target.canonicalize()?,
            files: BTreeMap::new(),
            empty_folders: Vec::new(),
            earlier_backups: Vec::new(),
            ancestors: Vec::new(),
        };
        inventory.add_folder(&config.folder, Path::new(""))?;
        let paths = inventory.add_named_paths(config)?;
        // The files come before the database, which then holds all that the checkpoint file vouches for.
        inventory.files.iter().try_for_each(|(name, source)| copy(source, &target.join(name)))?;
        let event = Event::new("backup", target.display());
        store.write(move |tx| tx.audit(&event)).await?;
        store.copy_to_file(target.join(SQLITE_FILE)).await?;

        let names = inventory.files.into_keys().chain([SQLITE_FILE.into()]);
        let files =
            names.map(|name| digest_of(&target.join(&name)).map(|digest| (name, digest))).collect::<Result<_>>()?;
        let unlocking =
            paths.values().filter(|path| path.copy.is_none()).filter_map(|path| path.outside.clone()).collect();
        let manifest =
            Manifest { format: FORMAT, made: Time::now(), empty_folders: inventory.empty_folders, paths, files };
        files::create(&target.join(MANIFEST), toml::to_string(&manifest)?, Access::Private)?;
        Ok(LeftOut { unlocking, earlier_backups: inventory.earlier_backups })
    };
    filling(target, backing_up).await.context("no backup was made")
}
