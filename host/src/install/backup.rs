//! Backups, restores, and the move from SQLite to PostgreSQL.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::Read,
    path::{Component, Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};

use crate::{
    audit::WITNESS_FILE,
    config::{self, Config},
    digest::Digest,
    directory::shelf,
    files::{self, Access},
    node,
    policy::{self, Bundle, PolicySource},
    problem::{parse_toml, require_format},
    store::{MOVED_TO, SQLITE_FILE, Store, StoreSettings, audit::Event, certificates::CrlState, policies::Origin},
    time::Time,
};

const MANIFEST: &str = "backup.toml";

#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u32,
    made: Time,
    files: BTreeMap<PathBuf, Digest>,
}

/// In pieces, as a database may be larger than memory.
fn digest_of(path: &Path) -> Result<Digest> {
    let (mut file, mut context) = (File::open(path)?, aws_lc_rs::digest::Context::new(&aws_lc_rs::digest::SHA256));
    let mut buffer = vec![0; 1 << 20];
    while let length @ 1.. = file.read(&mut buffer)? {
        context.update(&buffer[..length]);
    }
    Ok(Digest(context.finish().as_ref().try_into()?))
}

fn copy(from: &Path, to: &Path) -> Result<()> {
    files::create_private_folder(files::parent(to))?;
    fs::copy(from, to)
        .and_then(|_| File::open(to)?.sync_all())
        .with_context(|| format!("cannot copy {}", from.display()))
}

/// All of an instance's folder but what it makes again by itself.
fn own_files(folder: &Path, below: &Path, found: &mut Vec<PathBuf>) -> Result<()> {
    for entry in fs::read_dir(folder.join(below))? {
        let path = below.join(entry?.file_name());
        match folder.join(&path) {
            _ if ["data", "cache"].iter().any(|skipped| path == Path::new(skipped))
                || path.components().count() > 8 => {}
            whole if whole.is_dir() && !whole.join(MANIFEST).exists() => own_files(folder, &path, found)?,
            whole if whole.is_file() => found.push(path),
            _ => {}
        }
    }
    Ok(())
}

/// Works while servers run. Whatever the store, the backup has it as one SQLite file.
pub async fn back_up(config: &Config, target: &Path) -> Result<()> {
    files::require_empty(target)?;
    let (store, mut paths) = (Store::open(&config.store, &config.folder).await?, Vec::new());
    own_files(&config.folder, Path::new(""), &mut paths)?;
    // Copied before the database, which then holds all that the witness vouches for.
    paths.extend(Some(PathBuf::from(WITNESS_FILE)).filter(|path| config.path(path).exists()));
    files::create_private_folder(target)?;
    paths.iter().try_for_each(|path| copy(&config.path(path), &target.join(path)))?;
    let event = Event::new("backup", target.display());
    store.write(move |tx| tx.audit(&event)).await?;
    store.copy_to_file(target.join(SQLITE_FILE)).await?;
    paths.push(SQLITE_FILE.into());
    let files = paths
        .into_iter()
        .map(|path| digest_of(&target.join(&path)).map(|digest| (path, digest)))
        .collect::<Result<_>>()?;
    files::create(
        &target.join(MANIFEST),
        toml::to_string(&Manifest { format: 1, made: Time::now(), files })?,
        Access::Private,
    )
}

/// Returns when the backup was made. A PostgreSQL store goes back to its URL, which must be empty.
pub async fn restore(source: &Path, folder: &Path) -> Result<Time> {
    files::require_empty(folder)?;
    let text = files::read_text(&source.join(MANIFEST)).context("that is not a finished backup")?;
    require_format(MANIFEST, &text, 1)?;
    let Manifest { made, files: listed, .. } = parse_toml(MANIFEST, &text)?;
    for (path, digest) in &listed {
        if !path.components().all(|part| matches!(part, Component::Normal(_)))
            || digest_of(&source.join(path)).ok() != Some(*digest)
        {
            bail!("the backup is damaged: {} is missing or has changed", path.display());
        }
    }
    let Config { store: settings, ca, .. } = Config::load(source)?;
    let is_ca = ca.is_some();
    let cluster = if settings.url.is_some() { Some(Store::open(&settings, source).await?) } else { None };
    if let Some(cluster) = &cluster
        && cluster.lookup(|db| db.audit_head()).await?.0 != 0
    {
        bail!("the database at `store.url` is not empty, and is left as it is");
    }
    listed
        .keys()
        .filter(|path| *path != Path::new(config::FILE))
        .try_for_each(|path| copy(&source.join(path), &folder.join(path)))?;
    let store = Store::open(&StoreSettings::default(), folder).await?;
    let event = Event::new("restore", source.display()).detail(format!("made at {made}"));
    store
        .write(move |tx| {
            // CRLs may have been published since, and their numbers must not come again.
            if is_ca {
                let (version, this_update) = tx.crl_state("")?.map_or((0, Time(0)), |it| (it.version, it.this_update));
                let stale = CrlState { version: version.max(Time::now().0 * 1000), revocations: -1, this_update };
                tx.put_crl("", stale, &[])?;
            }
            tx.audit(&event)
        })
        .await?;
    if let Some(cluster) = cluster {
        store.copy_to(&cluster).await?;
        store.write(|tx| tx.set(MOVED_TO, "PostgreSQL")).await?;
    }
    copy(&source.join(config::FILE), &folder.join(config::FILE)).map(|()| made)
}

/// Also moves the policy and an embedded directory into the store, so that no node has its own.
pub async fn migrate(config: &Config, settings: StoreSettings) -> Result<()> {
    let (_lock, url) = (node::lock(config)?, settings.url.clone().unwrap_or_default());
    if config.store.url.is_some() {
        bail!("this instance is on PostgreSQL already");
    }
    let embedded: Vec<_> =
        config.directories.iter().filter_map(|(name, directory)| Some((name, directory.file.as_ref()?))).collect();
    if embedded.len() + config.directories.values().filter(|directory| directory.in_store).count() > 1 {
        bail!("only one embedded directory can be kept in the store");
    }
    let text = super::edited_config(&config.folder, |document| {
        let mut table = toml_edit::Table::new();
        table["url"] = toml_edit::value(&url);
        for (name, path) in [("password_file", &settings.password_file), ("ca_file", &settings.ca_file)] {
            path.iter().for_each(|path| table[name] = toml_edit::value(path.to_string_lossy().as_ref()));
        }
        if settings.allow_clear_text {
            table["allow_clear_text"] = toml_edit::value(true);
        }
        document["store"] = table.into();
        document.entry("policy").or_insert(toml_edit::table())["source"] = toml_edit::value("store");
        for (name, _) in &embedded {
            let directory = &mut document["directories"][name.as_str()];
            directory.as_table_like_mut().and_then(|table| table.remove("file"));
            directory["in_store"] = toml_edit::value(true);
        }
        Ok(())
    })?;
    let (source, target) =
        (Store::open(&config.store, &config.folder).await?, Store::open(&settings, &config.folder).await?);
    let ldif = embedded.first().map(|(_, file)| files::read_text(&config.path(file))).transpose()?;
    let has_never_run =
        source.lookup(|db| db.last_activation()).await?.is_none() && config.policy.source == PolicySource::Folder;
    let first_policy = has_never_run.then(|| Bundle::read(&config.path(&config.policy.folder))).transpose()?;
    let event = Event::new("migrate", &url);
    source
        .write(move |tx| {
            ldif.iter().try_for_each(|ldif| shelf::put(tx, ldif))?;
            first_policy.iter().try_for_each(|bundle| {
                policy::record_activation(tx, bundle, Origin::Local, Vec::new(), None).map(drop)
            })?;
            tx.audit(&event)
        })
        .await?;
    source.copy_to(&target).await?;
    source.write(move |tx| tx.set(MOVED_TO, &url)).await?;
    files::write(&config.path(config::FILE), text, Access::Public)
}
