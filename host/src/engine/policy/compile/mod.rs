//! Turns a bundle into a revision, or into the list of all that is wrong with it.

mod components;
pub(super) mod drafters;
mod evaluators;
mod profiles;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use serde::de::DeserializeOwned;

use super::{
    Bundle, DIRECTORY_ACLS,
    revision::{Evaluator, Revision},
    source::{ConfigText, FORMAT, MANIFEST, ManifestFile, Source, Usage},
};
use crate::{
    adapters::{
        directory::{Schema, entry::may_be_secret},
        sandbox::{Run, Sandbox, Terms, World},
    },
    base::{
        doubts,
        problem::{Problem, Problems, Severity, parse_toml, require_format},
        text,
        time::Period,
    },
    engine::issuers::{Catalog, IssuerSetup},
    model::{
        contract::{Diagnostic, Manifest, Span},
        issuer::IssuerName,
    },
};
use components::{BundledComponent, Loaded};

const NAME_RULE: &str = "a name has only letters, digits, `-`, `_` and `.`";
const MOST_PROBLEMS: usize = 500;
/// How many of a component's diagnostics are taken from one answer.
const MOST_DIAGNOSTICS: usize = 200;

/// What a bundle must fit. Offline, none of it is known.
#[derive(Clone, Default)]
pub struct InstanceFacts {
    pub authenticators: Option<Vec<String>>,
    pub pin_attributes: Vec<String>,
    /// Each with the longest validity that its limits allow.
    pub issuers: Option<BTreeMap<IssuerName, Period>>,
    /// Whether `policy.acls` is set.
    pub has_acls_in_directory: Option<bool>,
    /// By the directory's name, for those that could be asked.
    pub schemas: BTreeMap<String, Arc<Schema>>,
}

impl InstanceFacts {
    pub fn set_issuers(&mut self, setup: &IssuerSetup, catalog: Option<&Catalog>) {
        let names = catalog.map_or_else(|| vec![IssuerName::default()], |it| it.names().into_iter().cloned().collect());
        self.issuers =
            Some(names.into_iter().map(|name| (name.clone(), setup.limits_of(&name).max_validity)).collect());
    }
    pub fn is_secret(&self, attribute: &str) -> bool {
        let without_options = attribute.split(';').next().unwrap_or_default();
        may_be_secret(attribute) || self.pin_attributes.iter().any(|pin| pin.eq_ignore_ascii_case(without_options))
    }
}

/// It carries on after a problem, so that one run finds them all. A step that returns `None` has reported why, or
/// depends on one that has.
struct Compiler<'a> {
    sandbox: &'a Sandbox,
    bundle: &'a Bundle,
    instance_facts: &'a InstanceFacts,
    components: BTreeMap<&'a str, BundledComponent<'a>>,
    /// The names of the components, and the paths of the configuration files, that something refers to.
    used: BTreeSet<String>,
    /// By lower-case name. `None` stands for one that could not be loaded.
    evaluators: BTreeMap<String, Option<Evaluator>>,
    /// The lower-case names of the evaluators that are part of the authorizer.
    built_in: Vec<String>,
    terms: Terms,
    attributes: BTreeSet<String>,
    problems: Vec<Problem>,
}

/// A TOML file of the bundle, with its text for pointing at problems.
struct Parsed<T> {
    source: Source,
    content: T,
}

/// This blocks, for seconds if a component is new.
pub fn compile(sandbox: &Sandbox, bundle: Bundle, instance_facts: &InstanceFacts) -> Result<Revision, Problems> {
    let manifest = read_manifest(&bundle)?;
    let mut compiler = Compiler::new(sandbox, &bundle, instance_facts);
    compiler.check_encoding(&manifest.source);
    compiler.check_encoding_of_tests();
    compiler.read_components();

    let authorizer = compiler.load_authorizer(&manifest);
    let mut built_in = Vec::new();
    if let Some(Loaded { policy, .. }) = &authorizer {
        built_in = policy.built_in_evaluators(&mut Run::default()).map_err(|fault| Problem::new(MANIFEST, fault))?;
    }
    compiler.read_evaluators(&built_in);
    if let Some(Loaded { policy, config }) = &authorizer {
        compiler.check_terms(config, policy.manifest());
    }

    let profiles = compiler.read_profiles(authorizer.as_ref().map(|loaded| &loaded.policy));
    compiler.validate_unused_components();
    compiler.warn_of_ignored_files();

    let Compiler { evaluators, terms, attributes, problems, .. } = compiler;
    let has_errors = problems.iter().any(|problem| problem.severity == Severity::Error);
    let authorizer = match authorizer {
        Some(loaded) if !has_errors => loaded,
        _ => return Err(Problems(problems)),
    };
    let acl_path = authorizer.config.source.path;
    Ok(Revision {
        digest: bundle.digest(),
        acl_file: if acl_path == MANIFEST { None } else { Some(acl_path) },
        authorizer: authorizer.policy,
        built_in,
        evaluators: evaluators.into_iter().filter_map(|(name, evaluator)| Some((name, evaluator?))).collect(),
        terms: Arc::new(terms),
        decision_mode: manifest.content.decision_mode,
        profiles,
        attributes: attributes.into_iter().collect(),
        warnings: problems,
        bundle,
    })
}

fn read_manifest(bundle: &Bundle) -> Result<Parsed<ManifestFile>, Problems> {
    let text = bundle.text(MANIFEST).ok_or_else(|| Problem::new(MANIFEST, "a bundle must have this file"))?;
    require_format(MANIFEST, &text, FORMAT)?;
    let content = parse_toml(MANIFEST, &text)?;
    Ok(Parsed { source: Source { path: MANIFEST.into(), text }, content })
}

impl<'a> Compiler<'a> {
    fn new(sandbox: &'a Sandbox, bundle: &'a Bundle, instance_facts: &'a InstanceFacts) -> Self {
        Self {
            sandbox,
            bundle,
            instance_facts,
            components: BTreeMap::new(),
            used: BTreeSet::new(),
            evaluators: BTreeMap::new(),
            built_in: Vec::new(),
            terms: Terms::default(),
            attributes: BTreeSet::new(),
            problems: Vec::new(),
        }
    }

    fn report(&mut self, problem: Problem) {
        if !self.problems.contains(&problem) && self.problems.len() < MOST_PROBLEMS {
            self.problems.push(problem);
        }
    }

    /// Reports why a component refuses some text.
    fn report_refusal(&mut self, config: &ConfigText, mut diagnostics: Vec<Diagnostic>) {
        if diagnostics.is_empty() {
            let message = "the component refuses this, and does not say why".into();
            diagnostics.push(Diagnostic { message, help: None, span: None });
        }
        for diagnostic in diagnostics.into_iter().take(MOST_DIAGNOSTICS) {
            self.report(config.problem(diagnostic));
        }
    }

    fn load_authorizer(&mut self, manifest: &Parsed<ManifestFile>) -> Option<Loaded> {
        let authorizer = &manifest.content.authorizer;
        let acl_file = self.directory_acl_file(authorizer);
        self.load(&manifest.source, authorizer, World::Authorizer, acl_file)
    }

    /// The bundle's copy of the ACLs in LDAP, if it is to be used in place of the authorizer's own file.
    fn directory_acl_file(&mut self, authorizer: &Usage) -> Option<&'static str> {
        let is_own_file = authorizer.config_file.as_ref().is_some_and(|file| file.get_ref() == DIRECTORY_ACLS);
        if is_own_file || !self.bundle.contains(DIRECTORY_ACLS) {
            return None;
        }
        if self.instance_facts.has_acls_in_directory == Some(false) {
            let problem = Problem::new(DIRECTORY_ACLS, "it is ignored, as kennel.toml has no `policy.acls`");
            self.report(problem.help("move what still holds to the bundle's own ACLs, and delete it").warning());
            return None;
        }
        Some(DIRECTORY_ACLS)
    }

    fn warn_of_ignored_files(&mut self) {
        for folder in ["profiles/", "evaluators/", "tests/"] {
            for path in self.bundle.files().keys() {
                let is_toml = path.to_ascii_lowercase().ends_with(".toml");
                if path.starts_with(folder) && !is_toml && !self.used.contains(path) {
                    self.problems.push(Problem::new(path, "it is ignored, as it does not end in .toml").warning());
                }
            }
        }
    }

    /// Reads the file of the profile or evaluator called `name`.
    fn read_toml<T: DeserializeOwned>(&mut self, name: &str, path: &str) -> Option<Parsed<T>> {
        let source = Source { path: path.into(), text: self.bundle.text(path)? };
        self.check_encoding(&source);
        if !text::is_plain_name(name) {
            self.report(Problem::new(path, NAME_RULE));
            return None;
        }

        match parse_toml(path, &source.text) {
            Ok(content) => Some(Parsed { source, content }),
            Err(Problems(problems)) => {
                for problem in problems {
                    self.report(problem);
                }
                None
            }
        }
    }

    fn check_encoding(&mut self, source: &Source) {
        let bytes = &self.bundle.files()[&source.path].content;
        for warning in doubts::in_text(&source.path, bytes, &source.text) {
            self.report(warning);
        }
    }

    /// They are parsed only when they run.
    fn check_encoding_of_tests(&mut self) {
        let bundle = self.bundle;
        for (_, path) in bundle.named("tests", "toml") {
            self.check_encoding(&Source { path: path.into(), text: bundle.text(path).unwrap_or_default() });
        }
    }

    /// Takes in the warnings and the attributes that a component has declared for some text.
    fn declare(&mut self, config: &ConfigText, manifest: &Manifest) {
        for warning in manifest.warnings.iter().take(MOST_DIAGNOSTICS) {
            self.report(config.problem(warning.clone()).warning());
        }
        self.declare_attributes(config, &manifest.attributes, None);
    }

    fn declare_attributes(&mut self, config: &ConfigText, attributes: &[String], span: Option<Span>) {
        let problem = |message| config.problem(Diagnostic { message, help: None, span });
        for name in attributes {
            if self.instance_facts.is_secret(name) {
                let message =
                    format!("a policy may not read `{name}`: it may hold a secret, or is not a plain attribute name");
                self.report(problem(message));
            }
            for (directory, schema) in &self.instance_facts.schemas {
                if schema.lacks(name) {
                    let message = format!(
                        "the schema of the directory `{directory}` has no attribute `{name}`, so no one has it"
                    );
                    self.report(problem(message).warning());
                }
            }
            self.attributes.insert(name.to_ascii_lowercase());
        }
    }
}
