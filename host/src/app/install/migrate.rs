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
    engine::policy::{Issuing, Policies, PolicySource},
    model::event::Event,
};

/// Puts in `[store]` what `settings` has. A file in the instance's folder is named from there, so that it moves with it.
pub(super) fn set_store(document: &mut DocumentMut, folder: &Path, settings: &StoreSettings) {
    let table = document.entry("store").or_insert(toml_edit::table());
    if let Some(url) = &settings.url {
        table["url"] = value(url);
    }
    for (name, path) in [("password_file", &settings.password_file), ("ca_file", &settings.ca_file)] {
        if let Some(path) = path {
            table[name] = value(paths::within(folder, path).unwrap_or(path.clone()).to_string_lossy().as_ref());
        }
    }
    if settings.allow_clear_text {
        table["allow_clear_text"] = value(true);
    }
}

/// Activates what is in the policy folder, as a start would. Nothing reads the folder after the move.
async fn take_in_folder(config: &Config, store: &Store) -> Result<()> {
    let logins = Arc::new(config.open_logins(store)?);
    let setup = config.policy_setup(Issuing::none());
    let policies = Policies::open(setup, store, &logins).await?;
    match policies.folder_error() {
        Some(error) => {
            eprintln!("Nothing was moved: the policy folder has edits that do not load, and they would be lost.");
            Err(error.into())
        }
        None => Ok(()),
    }
}

/// Also moves the policy and an embedded directory into the store, so that no node has its own.
pub async fn migrate(config: &Config, settings: StoreSettings) -> Result<()> {
    let _lock = lock(config)?;
    let url = settings.url.clone().context("there is no URL to move to")?;
    if config.store.url.is_some() {
        bail!("this instance is on PostgreSQL already");
    }
    let embedded: Vec<_> =
        config.directories.iter().filter_map(|(name, directory)| Some((name, directory.file.as_ref()?))).collect();
    if embedded.len() + config.directories.values().filter(|directory| directory.in_store).count() > 1 {
        bail!("only one embedded directory can be kept in the store");
    }
    let text = super::edited_config(&config.folder, |document| {
        document.remove("store");
        set_store(document, &config.folder, &settings);
        document.entry("policy").or_insert(toml_edit::table())["source"] = value("store");
        for (name, _) in &embedded {
            let directory = &mut document["directories"][name.as_str()];
            directory.as_table_like_mut().and_then(|table| table.remove("file"));
            directory["in_store"] = value(true);
        }
        Ok(())
    })?;
    let source = Store::open(&config.store, &config.folder).await?;
    if let Some(earlier) = source.lookup(|db| db.setting::<String>(MOVED_TO)).await? {
        bail!("this database has been moved to {earlier}, and is out of date");
    }
    // A cluster's node asks less of a chain than one that is alone, so the move must not hide a break.
    crate::engine::audit::require_anchor(&source, &config.folder, &config.audit_certificate())
        .await
        .context("nothing was moved")?;
    if config.policy.source == PolicySource::Folder {
        take_in_folder(config, &source).await?;
    }
    let target = Store::create(&settings, &config.folder).await?;
    let ldif = embedded.first().map(|(_, file)| files::read_text(&config.path(file))).transpose()?;
    let event = Event::new("migrate", &url);
    let preparing = source.write(move |tx| {
        ldif.iter().try_for_each(|ldif| ldif_storage::put(tx, ldif))?;
        tx.audit(&event)
    });
    preparing.await?;
    source.copy_to(&target).await?;
    source.write(move |tx| tx.set(MOVED_TO, &url)).await?;
    files::write(&config.path(config::FILE), text, Access::Public)
}
