//! Dogtag's profiles. Each `.cfg` goes into the policy unchanged, beside a profile that runs it.

mod access;
mod report;

use std::{collections::BTreeMap, path::Path};

use anyhow::{Context, Result, bail};

use super::{Import, Progress, export::Survey, ledger::ImportedProfile, policy_draft::PolicyDraft};
use crate::{
    adapters::sandbox::{ComponentFile, LoadError, World},
    app::{config::Config, install::init::DEFAULT_PATTERN},
    base::{
        digest::Digest,
        files, limits,
        problem::{Problems, Severity},
        text,
        toml_text::quoted,
    },
    engine::policy::{
        self, Bundle,
        profile::NEEDS_SUBJECT,
        source::{ConfigText, Source},
        stock,
    },
    model::contract::profile::ProfileManifest,
};
use access::ProfileAccess;

pub use access::is_login_plugin;

const COMPONENT: &str = "dogtag-profile";
const COMPONENT_PATH: &str = "components/dogtag-profile.wasm";

/// By their names.
pub type DogtagProfiles = BTreeMap<String, DogtagProfile>;

pub struct DogtagProfile {
    cfg: Vec<u8>,
    is_from_database: bool,
}

/// A profile that the component has read.
struct Translated {
    name: String,
    original: DogtagProfile,
    toml: String,
    access: ProfileAccess,
    manifest: ProfileManifest,
    /// What the component leaves out of it.
    warnings: Vec<String>,
}

/// How a profile stands to the files of its name in the policy.
#[derive(Clone, Copy, PartialEq)]
enum Standing {
    New,
    /// Dogtag's has changed, and the files are as an import left them.
    Changed,
    Unchanged,
}

/// The digests of one of a profile's files.
struct Versions {
    here: Option<Digest>,
    imported: Option<Digest>,
    new: Digest,
}

pub fn profile_path(name: &str) -> String {
    format!("profiles/{name}.toml")
}

fn cfg_path(name: &str) -> String {
    format!("dogtag/{name}.cfg")
}

impl Import<'_> {
    /// Where the database and the files both have a profile, Dogtag runs the database's.
    pub(super) fn find_profiles(&mut self, folder: Option<&Path>, survey: &Survey) -> Result<DogtagProfiles> {
        let mut profiles = folder.map(read_folder).transpose()?.unwrap_or_default();
        profiles.retain(|name, _| {
            let was_in_database = self.ledger.profiles.get(name).is_some_and(|known| known.is_from_database);
            let is_live = !was_in_database && !survey.profiles.contains_key(name);
            if !is_live {
                self.report.not_carried.push(format!("{name}.cfg: the profile in the database is the live one"));
            }
            is_live
        });
        for (name, cfg) in &survey.profiles {
            profiles.insert(name.clone(), DogtagProfile { cfg: cfg.clone(), is_from_database: true });
        }
        Ok(profiles)
    }

    /// It also checks the whole draft, whether or not there are profiles.
    pub(super) fn bring_profiles(&mut self, profiles: DogtagProfiles, draft: &mut PolicyDraft) -> Result<()> {
        let config = draft.config()?;
        let own_component = draft.bundle.files().get(COMPONENT_PATH).map(|file| file.content.clone());
        let component = ComponentFile::read(own_component.as_deref().unwrap_or(stock::component(COMPONENT)))?;

        let total = profiles.len() as u64;
        let mut accepted = Vec::new();
        for (done, (name, original)) in (0..).zip(profiles) {
            (self.on_progress)(Progress { stage: "Compiling profiles", done, total });
            let translated = self.translate(&name, original, &component, draft, &config);
            match translated.and_then(|it| Ok((self.standing(&it, &draft.bundle)?, it))) {
                Ok(pair) => accepted.push(pair),
                Err(why) => self.report.not_carried.push(format!("{name}: {why}")),
            }
        }

        draft.bundle = self.bundle_that_loads(&mut accepted, draft, &config)?;
        self.report_profiles(&accepted, &config);
        self.report_guard_needs(accepted.iter().map(|(_, profile)| profile), &config);
        for (_, Translated { name, original, toml, .. }) in accepted {
            let DogtagProfile { cfg, is_from_database } = original;
            self.ledger
                .profiles
                .insert(name, ImportedProfile { cfg: Digest::of(cfg), toml: Digest::of(toml), is_from_database });
        }
        Ok(())
    }

    fn translate(
        &self,
        name: &str,
        original: DogtagProfile,
        component: &ComponentFile,
        draft: &PolicyDraft,
        config: &Config,
    ) -> Result<Translated> {
        if !text::is_plain_name(name) {
            bail!("a profile's name has only letters, digits, `-`, `_` and `.`");
        }
        if !original.is_from_database && self.ledger.listed_profiles.as_ref().is_some_and(|list| !list.contains(name)) {
            bail!("it is not in `profile.list` of CS.cfg, so Dogtag does not use it");
        }
        let cfg = ConfigText::whole(Source { path: format!("{name}.cfg"), text: text::decode(&original.cfg) });
        let policy = match draft.sandbox.load(COMPONENT, component, World::Profile, cfg.text()) {
            Ok(policy) => policy,
            Err(LoadError::Configuration(diagnostics)) => bail!("{}", cfg.problems(diagnostics).summary()),
            Err(other) => bail!(other),
        };
        let manifest = policy.declare()?;
        let settings =
            manifest.access.as_ref().context("the policy's own `dogtag-profile` does not say who may use it")?;
        let access = ProfileAccess::of(settings, &manifest, config, &self.ledger);
        let toml = profile_toml(name, &policy.manifest().description, &access, &manifest);
        let warnings =
            policy.manifest().warnings.iter().map(|warning| cfg.problem(warning.clone()).summary()).collect();
        Ok(Translated { name: name.into(), original, toml, access, manifest, warnings })
    }

    /// What the operator has edited or deleted stays so.
    fn standing(&self, profile: &Translated, bundle: &Bundle) -> Result<Standing> {
        let digest_at = |path: String| bundle.files().get(&path).map(|file| file.digest);
        let known = self.ledger.profiles.get(&profile.name);
        let files = [
            Versions {
                here: digest_at(cfg_path(&profile.name)),
                imported: known.map(|it| it.cfg),
                new: Digest::of(&profile.original.cfg),
            },
            Versions {
                here: digest_at(profile_path(&profile.name)),
                imported: known.map(|it| it.toml),
                new: Digest::of(&profile.toml),
            },
        ];
        if files.iter().all(|file| file.here == Some(file.new))
            || files.iter().all(|file| file.imported == Some(file.new))
        {
            return Ok(Standing::Unchanged);
        }
        let is_untouched = files.iter().all(|file| file.here == Some(file.new) || file.here == file.imported);
        match (known, is_untouched) {
            (None, true) => Ok(Standing::New),
            (None, false) => bail!("the policy has a profile of that name already"),
            (Some(_), true) => Ok(Standing::Changed),
            (Some(_), false) => bail!("it has changed in Dogtag, and has been edited or deleted here too"),
        }
    }

    /// A profile that keeps the policy from loading is reported, and taken out of `profiles`.
    fn bundle_that_loads(
        &mut self,
        profiles: &mut Vec<(Standing, Translated)>,
        draft: &PolicyDraft,
        config: &Config,
    ) -> Result<Bundle> {
        loop {
            let mut bundle = draft.bundle.clone();
            for (_, profile) in profiles.iter().filter(|(standing, _)| *standing != Standing::Unchanged) {
                bundle.insert(&cfg_path(&profile.name), &profile.original.cfg[..])?;
                bundle.insert(&profile_path(&profile.name), profile.toml.as_bytes())?;
                if !bundle.contains(COMPONENT_PATH) {
                    bundle.insert(COMPONENT_PATH, stock::component(COMPONENT))?;
                }
            }
            let mut problems = match policy::check(&draft.sandbox, bundle, &config.instance_facts()) {
                Ok(revision) => return Ok(revision.bundle),
                Err(Problems(problems)) => problems,
            };
            problems.retain(|problem| problem.severity == Severity::Error);

            let count = profiles.len();
            profiles.retain(|(standing, Translated { name, .. })| {
                let own_files = [cfg_path(name), profile_path(name)];
                let own = problems.iter().find(|it| *standing != Standing::Unchanged && own_files.contains(&it.file));
                self.report.not_carried.extend(own.map(|problem| format!("{name}: {}", problem.summary())));
                own.is_none()
            });
            if profiles.len() == count {
                return Err(Problems(problems).into());
            }
        }
    }
}

/// Dogtag keeps them in `profiles/ca`, and either folder will do.
fn read_folder(path: &Path) -> Result<DogtagProfiles> {
    let mut profiles = DogtagProfiles::new();
    let cannot_list = || format!("cannot list {} as a folder of profiles", path.display());
    for entry in path.read_dir().with_context(cannot_list)? {
        let file = entry.with_context(cannot_list)?.path();
        let name = file.file_stem().unwrap_or_default().to_string_lossy();
        if file.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("cfg")) && !name.starts_with('.') {
            let cfg = files::read_within(&file, limits::POLICY_TEXT)?;
            profiles.insert(name.into(), DogtagProfile { cfg, is_from_database: false });
        }
    }
    match path.join("ca") {
        _ if !profiles.is_empty() => Ok(profiles),
        inner if inner.is_dir() => read_folder(&inner),
        _ => bail!("{} has no profiles, whose names would end in .cfg", path.display()),
    }
}

fn profile_toml(name: &str, description: &str, access: &ProfileAccess, manifest: &ProfileManifest) -> String {
    let mut lines = vec![
        "# This file decides who may use the profile. The same settings in Dogtag's .cfg are no longer read.".into(),
        format!("description = {}", quoted(description)),
        format!("enabled = {}", access.enabled),
        format!("authenticator = {}", quoted(&access.authenticator)),
        format!("acl = {}", quoted(&access.acl)),
        format!("approval = {}", access.approval),
    ];
    if access.allows_anonymous {
        lines.push("allow_anonymous = true".into());
    }
    if let Some(kind) = access.renewal {
        lines.push(format!("renewal = {}", quoted(text::variant_name(&kind))));
        return lines.join("\n") + "\n";
    }

    lines.extend(
        ["renewable = true", "allow_renewal_profiles = true", "keep_issuer_on_renewal = true"].map(String::from),
    );
    if manifest.needs.iter().any(|need| need == NEEDS_SUBJECT) {
        let pattern = access.subject_pattern.as_deref().unwrap_or(DEFAULT_PATTERN);
        lines.push(format!("\n[subject]\ncomponent = \"dnpattern\"\nconfig = {}", quoted(pattern)));
    }
    lines.push(format!("\n[profile]\ncomponent = \"{COMPONENT}\"\nconfig_file = {}", quoted(cfg_path(name))));
    lines.join("\n") + "\n"
}
