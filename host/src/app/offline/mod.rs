//! Work on files alone, with no instance and no server.

pub mod acls;
pub mod certificates;
pub mod evaluation;

use std::path::Path;

use anyhow::Result;

use crate::{
    adapters::sandbox::World,
    engine::policy::{offline::OfflineComponent, source::Source},
};

/// The stock extensions component, configured with the file.
fn load_extension_file(path: &Path) -> Result<OfflineComponent> {
    Ok(OfflineComponent::stock("extensions", World::Extensions, Source::read(path)?)?)
}
