//! A bundle's `components/*.wasm`, and loading one with its configuration.

use super::{Compiler, NAME_RULE};
use crate::{
    adapters::{
        sandbox::{ComponentFile, LoadError, Policy, World},
        store::policies::File,
    },
    base::{problem::Problem, text},
    engine::policy::{
        source::{ConfigText, Source, Usage},
        stock,
    },
};

#[derive(Clone)]
pub(super) struct BundledComponent<'a> {
    path: &'a str,
    /// `None` if it has been reported as unusable.
    file: Option<ComponentFile>,
}

/// A component, and the configuration that it has accepted.
pub(super) struct Loaded {
    pub policy: Policy,
    pub config: ConfigText,
}

impl Compiler<'_> {
    pub(super) fn read_components(&mut self) {
        for (name, path) in self.bundle.named("components", "wasm") {
            let stored = &self.bundle.files()[path];
            let file = self.read_component(name, path, stored);
            if let Some(fault) = stock::known_fault(stored.digest) {
                let problem = Problem::new(path, format!("this release of the stock component {fault}"));
                let help = "replace it with `kennel policy upgrade`, and push the bundle if the server does not \
                            watch its folder";
                self.report(problem.help(help).warning());
            }
            self.components.insert(name, BundledComponent { path, file });
        }
    }

    fn read_component(&mut self, name: &str, path: &str, stored: &File) -> Option<ComponentFile> {
        if !text::is_plain_name(name) {
            self.report(Problem::new(path, NAME_RULE));
            return None;
        }
        match ComponentFile::with_digest(stored.digest, stored.content.clone()) {
            Ok(file) => Some(file),
            Err(unusable) => {
                self.report(Problem::new(path, unusable));
                None
            }
        }
    }

    /// The components that are used have been validated by loading them.
    pub(super) fn validate_unused_components(&mut self) {
        for (name, component) in std::mem::take(&mut self.components) {
            if !self.used.contains(name)
                && let Some(file) = component.file
                && let Err(unusable) = file.validate()
            {
                self.report(Problem::new(component.path, unusable));
            }
        }
    }

    /// `source` is the file in which `usage` is written. `override_file` takes the place of its configuration.
    pub(super) fn load(
        &mut self,
        source: &Source,
        usage: &Usage,
        world: World,
        override_file: Option<&str>,
    ) -> Option<Loaded> {
        let name = usage.component.get_ref();
        // This comes first, so that its problems are reported even if the component is missing.
        let config = self.find_config(source, usage, override_file);
        let Some(component) = self.components.get(name.as_str()).cloned() else {
            let help = text::suggest(name, self.components.keys().copied());
            self.report(source.problem(&usage.component, format!("there is no components/{name}.wasm")).help(help));
            return None;
        };
        let config = config?;
        self.used.insert(name.clone());
        let file = component.file?;

        match self.sandbox.load(name, &file, world, config.text()) {
            Ok(policy) => {
                self.declare(&config, policy.manifest());
                Some(Loaded { policy, config })
            }
            Err(LoadError::Configuration(diagnostics)) => {
                self.report_refusal(&config, diagnostics);
                None
            }
            Err(other) => {
                self.report(Problem::new(component.path, other).help(format!("it is used in {}", source.path)));
                None
            }
        }
    }

    fn find_config(&mut self, source: &Source, usage: &Usage, override_file: Option<&str>) -> Option<ConfigText> {
        if let (Some(inline), Some(_)) = (&usage.config, &usage.config_file) {
            self.report(source.problem(inline, "give `config` or `config_file`, not both"));
            return None;
        }

        let own_file = usage.config_file.as_ref().map(|path| path.get_ref().as_str());
        if let Some(path) = override_file.or(own_file)
            && let Some(text) = self.bundle.text(path)
        {
            self.used.insert(path.into());
            let file = Source { path: path.into(), text };
            self.check_encoding(&file);
            return Some(ConfigText::whole(file));
        }
        if let Some(missing) = &usage.config_file {
            let help = text::suggest(missing.get_ref(), self.bundle.files().keys().map(String::as_str));
            self.report(source.problem(missing, "the bundle has no such file").help(help));
            return None;
        }

        let Some(inline) = &usage.config else {
            return Some(ConfigText::within(source, &usage.component, String::new()));
        };
        match inline.get_ref() {
            toml::Value::String(text) => Some(ConfigText::within(source, inline, text.clone())),
            toml::Value::Table(table) => Some(ConfigText::within(source, inline, table.to_string())),
            _ => {
                self.report(source.problem(inline, "`config` is text or a table"));
                None
            }
        }
    }
}
