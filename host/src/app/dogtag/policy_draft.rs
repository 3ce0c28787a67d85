//! The policy and `kennel.toml` as they are to be, held in memory until they are known to load.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Result, bail};

use super::Mode;
use crate::{
    adapters::sandbox::Sandbox,
    app::config::{self, Config},
    base::files::{self, Access},
    engine::policy::{Bundle, PolicySource, signature::SIGNATURE, source::MANIFEST},
};

pub struct PolicyDraft {
    pub sandbox: Arc<Sandbox>,
    pub bundle: Bundle,
    pub config_text: String,
    instance_folder: PathBuf,
    policy_folder: PathBuf,
    must_be_pushed: bool,
    bundle_before: Bundle,
    config_text_before: String,
}

impl PolicyDraft {
    pub fn read(config: &Config, other_folder: Option<&Path>, mode: Mode) -> Result<Self> {
        if config.policy.source != PolicySource::Folder && other_folder.is_none() {
            bail!(
                "this instance keeps its policy in the database; run `kennel policy pull FOLDER`, and add --policy FOLDER"
            );
        }
        let policy_folder = other_folder.map_or_else(|| config.path(&config.policy.folder), PathBuf::from);
        let bundle = Bundle::read(&policy_folder)?;
        let config_text = files::read_text(&config.path(config::FILE))?;
        // In the instance's own cache, the server finds each profile compiled when it starts.
        let sandbox = match mode {
            Mode::Write => Sandbox::new(Some(config.path("cache")))?,
            Mode::DryRun => Sandbox::for_user()?,
        };
        Ok(Self {
            sandbox,
            bundle_before: bundle.clone(),
            config_text_before: config_text.clone(),
            bundle,
            config_text,
            instance_folder: config.folder.clone(),
            policy_folder,
            must_be_pushed: other_folder.is_some(),
        })
    }

    pub fn config(&self) -> Result<Config> {
        Config::parse(&self.instance_folder, &self.config_text)
    }

    pub fn next_steps(&self) -> Vec<String> {
        let mut steps = Vec::new();
        if self.config_text != self.config_text_before {
            steps.push("restart the server, since kennel.toml has changed".into());
        }
        if self.bundle.digest() != self.bundle_before.digest() {
            let folder = self.policy_folder.display();
            if self.bundle.contains(SIGNATURE) {
                steps.push(format!("sign {folder} again, with `kennel policy sign`"));
            }
            if self.must_be_pushed {
                steps.push(format!("run `kennel policy push {folder}`"));
            }
        }
        steps
    }

    /// No file is written before one that it names.
    pub fn write(&self) -> Result<()> {
        if self.config_text != self.config_text_before {
            files::write(&self.instance_folder.join(config::FILE), &self.config_text, Access::Public)?;
        }
        let mut changed = self.bundle_before.changed_paths(&self.bundle);
        changed.sort_by_key(|path| (path.starts_with("profiles/"), path == MANIFEST));
        for path in &changed {
            files::write(&self.policy_folder.join(path), &self.bundle.files()[path].content, Access::Public)?;
        }
        Ok(())
    }
}
