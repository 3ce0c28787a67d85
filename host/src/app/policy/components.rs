//! Reads a component's file, and finds out what the component declares.

use std::path::Path;

use anyhow::{Context, Result};

use crate::{
    adapters::sandbox::{ComponentFile, World},
    base::{files, limits},
    engine::policy::{
        offline::{OfflineComponent, OfflineError},
        source::Source,
    },
    model::contract::profile::InputField,
};

/// What is known of a component only once it has been configured.
pub struct Configured {
    pub description: String,
    pub attributes: Vec<String>,
    pub inputs: Vec<InputField>,
    pub is_snapshotted: bool,
}

pub fn read(path: &Path) -> Result<ComponentFile> {
    let bytes = files::read_within(path, limits::COMPONENT)?;
    ComponentFile::read(bytes).with_context(|| format!("cannot use {}", path.display()))
}

pub fn read_validated(path: &Path) -> Result<ComponentFile> {
    let component = read(path)?;
    component.validate().with_context(|| format!("cannot use {}", path.display()))?;
    Ok(component)
}

/// Without `config`, an empty configuration is tried, and the result is `None` if the component refuses that.
pub fn configure(path: &Path, component: &ComponentFile, config: Option<Source>) -> Result<Option<Configured>> {
    let has_config = config.is_some();
    let config = config.unwrap_or(Source { path: "--config".into(), text: String::new() });
    let name = path.file_stem().unwrap_or_default().to_string_lossy();

    let policy = match OfflineComponent::load(&name, component, component.world, config) {
        Ok(OfflineComponent(policy)) => policy,
        Err(OfflineError::Invalid(_)) if !has_config => return Ok(None),
        Err(error) => return Err(error.into()),
    };
    let inputs = match component.world {
        World::Profile => OfflineComponent(policy.clone()).into_drafter()?.declared.inputs,
        _ => Vec::new(),
    };
    let manifest = policy.manifest();
    Ok(Some(Configured {
        inputs,
        description: manifest.description.clone(),
        attributes: manifest.attributes.clone(),
        is_snapshotted: policy.is_snapshotted(),
    }))
}
