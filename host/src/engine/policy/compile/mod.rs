//! Turns a bundle into a revision, or into the list of all that is wrong with it.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use super::{
    Bundle, DIRECTORY_ACLS,
    revision::{Evaluator, Profile, Revision},
    rights::{ENROLL, LogIn, Needs},
    source::*,
    stock,
};
use crate::{
    adapters::{
        directory::{Schema, entry::may_be_secret},
        sandbox::{ComponentFile, LoadError, Policy, Run, Sandbox, Terms, World},
    },
    base::{
        problem::{Problem, Problems, Severity, parse_toml, require_format},
        text,
        time::Period,
    },
    model::{
        contract::{Diagnostic, Manifest, Question},
        subsystem::Subsystem,
    },
};

/// What a bundle must fit. Offline, none of it is known.
#[derive(Clone, Default)]
pub struct InstanceFacts {
    pub authenticators: Option<Vec<String>>,
    pub pin_attributes: Vec<String>,
    pub max_validity: Option<Period>,
    /// Whether `policy.acls` is set.
    pub has_acls_in_directory: Option<bool>,
    /// By the directory's name, for those that could be asked.
    pub schemas: BTreeMap<String, Arc<Schema>>,
}

impl InstanceFacts {
    pub fn is_secret(&self, attribute: &str) -> bool {
        let bare = attribute.split(';').next().unwrap_or_default();
        may_be_secret(attribute) || self.pin_attributes.iter().any(|pin| pin.eq_ignore_ascii_case(bare))
    }
}

struct Compiler<'a> {
    sandbox: &'a Sandbox,
    bundle: &'a Bundle,
    instance_facts: &'a InstanceFacts,
    /// `None` for one that has been reported as unusable.
    programs: BTreeMap<&'a str, (&'a str, Option<ComponentFile>)>,
    used: BTreeSet<String>,
    evaluators: BTreeMap<String, Option<Evaluator>>,
    built_in: Vec<String>,
    terms: Terms,
    attributes: BTreeSet<String>,
    problems: Vec<Problem>,
}

/// This blocks, for seconds if a component is new.
pub fn compile(sandbox: &Sandbox, bundle: Bundle, instance_facts: &InstanceFacts) -> Result<Revision, Problems> {
    let manifest = Source {
        text: bundle.text(MANIFEST).ok_or_else(|| Problem::new(MANIFEST, "a bundle must have this file"))?,
        path: MANIFEST.into(),
    };
    require_format(MANIFEST, &manifest.text, FORMAT)?;
    let settings: ManifestFile = parse_toml(MANIFEST, &manifest.text)?;
    let (programs, used, evaluators, built_in, terms, attributes, problems) = Default::default();
    let mut compiler = Compiler {
        sandbox,
        bundle: &bundle,
        instance_facts,
        programs,
        used,
        evaluators,
        built_in,
        terms,
        attributes,
        problems,
    };
    compiler.read_programs();
    let acl_file = compiler.directory_acls(&settings.authorizer);
    let authorizer = compiler.load(&manifest, &settings.authorizer, World::Authorizer, acl_file);
    let built_in = authorizer.as_ref().map(|(policy, _)| policy.built_in_evaluators(&mut Run::default())).transpose();
    let built_in = built_in.map_err(|fault| Problem::new(MANIFEST, fault))?.unwrap_or_default();
    compiler.built_in = built_in.iter().map(|evaluator| evaluator.name.to_lowercase()).collect();
    compiler.read_evaluators();
    if let Some((policy, passage)) = &authorizer {
        compiler.check_terms(passage, policy.manifest());
    }
    let checker = authorizer.as_ref().map(|(policy, _)| policy);
    let profiles = bundle
        .named("profiles", "toml")
        .filter_map(|(name, path)| Some((name.to_owned(), compiler.profile(name, path, checker)?)));
    let profiles: BTreeMap<_, _> = profiles.collect();
    compiler.check_unused();
    let Compiler { evaluators, terms, attributes, problems, .. } = compiler;
    let Some((authorizer, rules)) =
        authorizer.filter(|_| problems.iter().all(|problem| problem.severity == Severity::Warning))
    else {
        return Err(Problems(problems));
    };
    Ok(Revision {
        digest: bundle.digest(),
        acl_file: Some(rules.source.path).filter(|path| path != MANIFEST),
        authorizer,
        built_in,
        evaluators: evaluators.into_iter().filter_map(|(name, evaluator)| Some((name, evaluator?))).collect(),
        terms: Arc::new(terms),
        decision_mode: settings.decision_mode,
        profiles,
        attributes: attributes.into_iter().collect(),
        warnings: problems,
        bundle,
    })
}

impl<'a> Compiler<'a> {
    fn report<T>(&mut self, problem: Problem) -> Option<T> {
        if !self.problems.contains(&problem) && self.problems.len() < 500 {
            self.problems.push(problem);
        }
        None
    }

    /// The bundle's copy of the ACLs in LDAP, if it is to be used in place of the authorizer's own file.
    fn directory_acls(&mut self, authorizer: &Usage) -> Option<&'static str> {
        let is_named = authorizer.config_file.as_ref().is_some_and(|file| file.get_ref() == DIRECTORY_ACLS);
        if is_named || !self.bundle.files().contains_key(DIRECTORY_ACLS) {
            return None;
        }
        if self.instance_facts.has_acls_in_directory == Some(false) {
            let problem = Problem::new(DIRECTORY_ACLS, "it is ignored, as kennel.toml has no `policy.acls`");
            return self
                .report(problem.help("move what still holds to the bundle's own ACLs, and delete it").warning());
        }
        Some(DIRECTORY_ACLS)
    }

    fn read_programs(&mut self) {
        for (name, path) in self.bundle.named("components", "wasm") {
            let file = &self.bundle.files()[path];
            let program = match ComponentFile::with_digest(file.digest, file.content.clone()) {
                _ if !text::is_plain_name(name) => self.report(Problem::new(path, NAME_RULE)),
                Ok(program) => Some(program),
                Err(unusable) => self.report(Problem::new(path, unusable)),
            };
            if let Some(fault) = stock::known_fault(file.digest) {
                let problem = Problem::new(path, format!("this release of the stock component {fault}"));
                self.report::<()>(problem.help("replace it with `kennel policy upgrade`, and push the bundle if the server does not watch its folder").warning());
            }
            self.programs.insert(name, (path, program));
        }
    }

    fn check_unused(&mut self) {
        for (name, (path, program)) in std::mem::take(&mut self.programs) {
            if let Some(Err(unusable)) = program.filter(|_| !self.used.contains(name)).map(|program| program.validate())
            {
                self.report::<()>(Problem::new(path, unusable));
            }
        }
        for folder in ["profiles/", "evaluators/", "tests/"] {
            let is_stray = |path: &&String| {
                path.starts_with(folder) && !path.to_ascii_lowercase().ends_with(".toml") && !self.used.contains(*path)
            };
            let strays: Vec<_> = self.bundle.files().keys().filter(is_stray).collect();
            self.problems.extend(
                strays
                    .into_iter()
                    .map(|path| Problem::new(path, "it is ignored, as it does not end in .toml").warning()),
            );
        }
    }

    fn toml<T: serde::de::DeserializeOwned>(&mut self, name: &str, path: &str) -> Option<(Source, T)> {
        let source = Source { path: path.into(), text: self.bundle.text(path)? };
        self.check_encoding(&source);
        match parse_toml(path, &source.text) {
            _ if !text::is_plain_name(name) => self.report(Problem::new(path, NAME_RULE)),
            Ok(parsed) => Some((source, parsed)),
            Err(Problems(problems)) => problems.into_iter().find_map(|problem| self.report(problem)),
        }
    }

    fn check_encoding(&mut self, source: &Source) {
        if let Some(warning) = source.encoding_warning(&self.bundle.files()[&source.path].content) {
            self.report::<()>(warning);
        }
    }

    fn passage(&mut self, source: &Source, usage: &Usage, forced_file: Option<&str>) -> Option<ConfigText> {
        let path = forced_file.or(usage.config_file.as_ref().map(|path| path.get_ref().as_str()));
        match (&usage.config, &usage.config_file, path.map(|path| (path, self.bundle.text(path)))) {
            (Some(config), Some(_), _) => {
                self.report(source.problem(config, "give `config` or `config_file`, not both"))
            }
            (_, _, Some((path, Some(text)))) => {
                self.used.insert(path.into());
                let file = Source { path: path.into(), text };
                self.check_encoding(&file);
                Some(ConfigText::whole(file))
            }
            (_, Some(path), _) => {
                let help = text::suggest(path.get_ref(), self.bundle.files().keys().map(String::as_str));
                self.report(source.problem(path, "the bundle has no such file").help(help))
            }
            (Some(config), ..) => match config.get_ref() {
                toml::Value::String(text) => Some(ConfigText::within(source, config, text.clone())),
                toml::Value::Table(table) => Some(ConfigText::within(source, config, table.to_string())),
                _ => self.report(source.problem(config, "`config` is text or a table")),
            },
            (None, ..) => Some(ConfigText::within(source, &usage.component, String::new())),
        }
    }

    fn load(
        &mut self,
        source: &Source,
        usage: &Usage,
        world: World,
        forced_file: Option<&str>,
    ) -> Option<(Policy, ConfigText)> {
        let (name, passage) = (usage.component.get_ref(), self.passage(source, usage, forced_file));
        let Some((path, program)) = self.programs.get(name.as_str()).cloned() else {
            let help = text::suggest(name, self.programs.keys().copied());
            return self
                .report(source.problem(&usage.component, format!("there is no components/{name}.wasm")).help(help));
        };
        let passage = passage?;
        self.used.insert(name.clone());
        match self.sandbox.load(name, &program?, world, passage.text()) {
            Ok(policy) => {
                self.declare(&passage, policy.manifest());
                Some((policy, passage))
            }
            Err(LoadError::Configuration(diagnostics)) => self.refused(&passage, diagnostics),
            Err(other) => self.report(Problem::new(path, other).help(format!("it is used in {}", source.path))),
        }
    }

    fn refused<T>(&mut self, passage: &ConfigText, mut diagnostics: Vec<Diagnostic>) -> Option<T> {
        if diagnostics.is_empty() {
            diagnostics.push(Diagnostic {
                message: "the component refuses this, and does not say why".into(),
                help: None,
                span: None,
            });
        }
        diagnostics.into_iter().take(200).find_map(|diagnostic| self.report(passage.problem(diagnostic)))
    }

    fn declare(&mut self, passage: &ConfigText, manifest: &Manifest) {
        for warning in manifest.warnings.iter().take(200) {
            self.report::<()>(passage.problem(warning.clone()).warning());
        }
        self.declare_attributes(passage, &manifest.attributes, None);
    }

    fn declare_attributes(
        &mut self,
        passage: &ConfigText,
        attributes: &[String],
        span: Option<crate::model::contract::Span>,
    ) {
        for name in attributes {
            if self.instance_facts.is_secret(name) {
                let message =
                    format!("a policy may not read `{name}`: it may hold a secret, or is not a plain attribute name");
                self.report::<()>(passage.problem(Diagnostic { message, help: None, span }));
            }
            for (directory, _) in self.instance_facts.schemas.iter().filter(|(_, schema)| schema.lacks(name)) {
                let message =
                    format!("the schema of the directory `{directory}` has no attribute `{name}`, so no one has it");
                self.report::<()>(passage.problem(Diagnostic { message, help: None, span }).warning());
            }
            self.attributes.insert(name.to_ascii_lowercase());
        }
    }

    fn read_evaluators(&mut self) {
        for (name, path) in self.bundle.named("evaluators", "toml") {
            if self.built_in.contains(&name.to_lowercase()) || self.evaluators.contains_key(&name.to_lowercase()) {
                self.report::<()>(Problem::new(path, format!("there is already an evaluator called `{name}`")));
            }
            let loaded =
                self.toml(name, path).and_then(|(source, usage)| self.load(&source, &usage, World::Evaluator, None));
            self.evaluators
                .insert(name.to_lowercase(), loaded.map(|(policy, _)| Evaluator { name: name.into(), policy }));
        }
    }

    fn check_terms(&mut self, passage: &ConfigText, manifest: &Manifest) {
        for call in &manifest.evaluator_calls {
            let (message, help) = match self.evaluators.get(&call.name.to_lowercase()).cloned() {
                Some(None) => continue,
                Some(Some(evaluator)) => match evaluator.admit(&mut Run::default(), call, &mut self.terms) {
                    Ok(attributes) => {
                        self.declare_attributes(passage, &attributes, call.span);
                        continue;
                    }
                    Err(message) => (message, None),
                },
                None => {
                    let known = self.built_in.iter().chain(self.evaluators.keys()).map(String::as_str);
                    (format!("there is no evaluator `{}`", call.name), Some(text::suggest(&call.name, known)))
                }
            };
            self.report::<()>(passage.problem(Diagnostic { message, help, span: call.span }));
        }
    }

    fn profile(&mut self, name: &str, path: &str, authorizer: Option<&Policy>) -> Option<Profile> {
        let (source, file): (_, ProfileFile) = self.toml(name, path)?;
        let (authenticator, validity) = (file.authenticator.get_ref(), *file.validity.get_ref());
        if let Some(known) = self.instance_facts.authenticators.as_ref().filter(|known| !known.contains(authenticator))
        {
            let help = text::suggest(authenticator, known.iter().map(String::as_str));
            self.report::<()>(source.problem(&file.authenticator, "kennel.toml has no such authenticator").help(help));
        }
        if let Some(longest) = self.instance_facts.max_validity.filter(|longest| validity > *longest) {
            let message = format!("the guard will refuse this: `guard.max_validity` in kennel.toml is {longest}");
            self.report::<()>(source.problem(&file.validity, message).warning());
        }
        let subject = self.load(&source, &file.subject, World::Subject, None);
        let extensions = self.load(&source, &file.extensions, World::Extensions, None);
        let (acl, authorizer) = (ConfigText::within(&source, &file.acl, file.acl.get_ref().clone()), authorizer?);
        let needs = match authorizer.check_expression(&mut Run::default(), acl.text()) {
            Ok(Ok(manifest)) => manifest,
            Ok(Err(diagnostics)) => return self.refused(&acl, diagnostics),
            Err(fault) => return self.report(source.problem(&file.acl, fault)),
        };
        self.declare(&acl, &needs);
        self.check_terms(&acl, &needs);
        Some(Profile {
            name: name.into(),
            description: file.description,
            authenticator: authenticator.clone(),
            questions: [
                ENROLL.question(),
                Question::Expression(file.acl.into_inner()),
                LogIn::right(Subsystem::Ca).question(),
            ],
            acl_attributes: [&authorizer.manifest().attributes[..], &needs.attributes].concat(),
            validity,
            login: file.login,
            renewable: file.renewable,
            approval: file.approval,
            subject: subject?.0,
            extensions: extensions?.0,
            limits: file.limits,
        })
    }
}

const NAME_RULE: &str = "a name has only letters, digits, `-`, `_` and `.`";
