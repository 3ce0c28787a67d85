//! Work on files alone, with no instance and no server.

pub mod acls;
pub mod certificates;
pub mod dogtag_profile;
pub mod evaluation;

use std::path::Path;

use anyhow::{Result, ensure};

use crate::{
    adapters::sandbox::World,
    engine::policy::{offline::OfflineComponent, source::Source},
};

/// A file for the stock extensions component.
#[derive(Clone, Copy)]
pub struct ExtensionFile<'a> {
    pub path: &'a Path,
    /// Which section holds the extensions, in a whole `openssl.cnf`.
    pub section: Option<&'a str>,
}

impl ExtensionFile<'_> {
    fn load(self) -> Result<OfflineComponent> {
        self.load_with("")
    }

    fn load_for_request(self) -> Result<OfflineComponent> {
        self.load_with("kennel_purpose = request\n")
    }

    /// The settings go at the end, so that each line of the file keeps its number.
    fn load_with(self, settings: &str) -> Result<OfflineComponent> {
        let mut source = Source::read(self.path)?;
        source.text += &format!("\n\n[default]\n{settings}");
        if let Some(section) = self.section {
            ensure!(!section.contains(char::is_control), "the name of a section has no control characters");
            source.text += &format!("extensions = {section}\n");
        }
        Ok(OfflineComponent::stock("extensions", World::Extensions, source)?)
    }
}
