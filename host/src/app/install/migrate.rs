//! The move from SQLite to PostgreSQL.

use std::{path::Path, sync::Arc};

use anyhow::{Context, Result, bail};
use toml_edit::{DocumentMut, value};

use super::paths;
use crate::{
    adapters::{
        directory::ldif_storage,
        store::{MOVED_TO, Store, StoreSettings},
    },
    app::{
        config::{self, Config},
        lock::lock,
    },
    base::files::{self, Access},
    engine::{
        audit,
        policy::{Policies, PolicySource},
    },
    model::event::Event,
};

/// An embedded directory that is kept in an LDIF file.
struct LdifDirectory<'a> {
    name: &'a str,
    file: &'a Path,
}

/// Also moves the policy and an embedded directory into the store, so that no node has its own.
pub async fn migrate(config: &Config, settings: StoreSettings) -> Result<()> {
    let _lock = lock(config)?;
    let url = settings.url.clone().context("there is no URL to move to")?;
    if config.store.url.is_some() {
        bail!("this instance is on PostgreSQL already");
    }
    let directory = ldif_directory(config)?;
    let config_text = migrated_config(&config.folder, &settings, directory.as_ref())?;

    let source = open_source(config).await?;
    if config.policy.source == PolicySource::Folder {
        activate_policy_folder(config, &source).await?;
    }
    let target = Store::create(&settings, &config.folder).await?;

    let ldif = match directory {
        Some(directory) => Some(files::read_text(&config.path(directory.file))?),
        None => None,
    };
    let event = Event::new("migrate", &url);
    let preparing = source.write(move |tx| {
        if let Some(ldif) = &ldif {
            ldif_storage::put(tx, ldif)?;
        }
        tx.audit(&event)
    });
    preparing.await?;

    source.copy_to(&target).await?;
    source.write(move |tx| tx.set(MOVED_TO, &url)).await?;
    Ok(files::write(&config.path(config::FILE), config_text, Access::Public)?)
}

fn ldif_directory(config: &Config) -> Result<Option<LdifDirectory<'_>>> {
    let mut in_files = Vec::new();
    for (name, settings) in &config.directories {
        if let Some(file) = &settings.file {
            in_files.push(LdifDirectory { name, file });
        }
    }
    let in_store = config.directories.values().filter(|settings| settings.in_store).count();
    if in_files.len() + in_store > 1 {
        bail!("only one embedded directory can be kept in the store");
    }
    Ok(in_files.pop())
}

/// The text of `kennel.toml` after the move, with its comments kept. It has been checked.
fn migrated_config(folder: &Path, store: &StoreSettings, directory: Option<&LdifDirectory>) -> Result<String> {
    let mut document: DocumentMut = files::read_text(&folder.join(config::FILE))?.parse()?;
    document.remove("store");
    set_store(&mut document, folder, store);
    document.entry("policy").or_insert(toml_edit::table())["source"] = value("store");
    if let Some(directory) = directory {
        let settings = &mut document["directories"][directory.name];
        if let Some(table) = settings.as_table_like_mut() {
            table.remove("file");
        }
        settings["in_store"] = value(true);
    }

    let text = document.to_string();
    Config::parse(folder, &text)?;
    Ok(text)
}

/// Opens the SQLite database, and checks that it may be moved.
async fn open_source(config: &Config) -> Result<Store> {
    let source = Store::open(&config.store, &config.folder).await?;
    if let Some(earlier) = source.lookup(|db| db.setting::<String>(MOVED_TO)).await? {
        bail!("this database has been moved to {earlier}, and is out of date");
    }
    // A node of a cluster checks the audit chain less strictly than a single server does. So the chain is checked
    // here, or the move could hide a break.
    audit::require_anchor(&source, &config.folder, crate::app::audit::trusted_keys(config)?)
        .await
        .context("nothing was moved")?;
    Ok(source)
}

/// Activates what is in the policy folder, as a start would. Nothing reads the folder after the move.
async fn activate_policy_folder(config: &Config, store: &Store) -> Result<()> {
    let logins = Arc::new(config.open_logins(store)?);
    let setup = config.policy_setup(None);
    let policies = Policies::open(setup, store, &logins).await?;
    match policies.folder_error() {
        Some(error) => {
            eprintln!("Nothing was moved: the policy folder has edits that do not load, and they would be lost.");
            Err(error.into())
        }
        None => Ok(()),
    }
}

/// Puts in `[store]` what `settings` has. A file inside the instance's folder gets a relative path, so that the
/// folder can be moved.
pub(super) fn set_store(document: &mut DocumentMut, folder: &Path, settings: &StoreSettings) {
    let table = document.entry("store").or_insert(toml_edit::table());
    if let Some(url) = &settings.url {
        table["url"] = value(url);
    }
    for (name, path) in [("password_file", &settings.password_file), ("ca_file", &settings.ca_file)] {
        if let Some(path) = path {
            let path = paths::within(folder, path).unwrap_or(path.clone());
            table[name] = value(path.to_string_lossy().as_ref());
        }
    }
    if settings.allow_clear_text {
        table["allow_clear_text"] = value(true);
    }
}
