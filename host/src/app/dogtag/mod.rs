//! Moving a Dogtag CA into an instance.
//!
//! Everything is read and checked before anything is written. Each step can be repeated, so a run that was cut off is
//! finished by running it again.

mod acls;
mod authenticator;
mod authorities;
mod certificates;
mod crls;
mod cs_cfg;
mod database;
mod export;
mod ledger;
mod merge;
mod policy_draft;
mod profiles;
mod report;
mod settings;
mod users;

use std::{
    fs::File,
    path::{Path, PathBuf},
};

use anyhow::{Result, anyhow, bail};
use jiff::tz::TimeZone;

use crate::{
    app::{config::Config, local::LocalInstance},
    base::files,
};
use export::{Export, Survey};
use ledger::Ledger;
use policy_draft::PolicyDraft;

pub use report::Report;

pub struct Sources {
    pub cs_cfg: Option<PathBuf>,
    pub acls: Option<PathBuf>,
    pub profiles: Option<PathBuf>,
    pub database: Option<PathBuf>,
    pub keys: Vec<PathBuf>,
    /// That of Dogtag's server, such as `Europe/Berlin`.
    pub time_zone: Option<String>,
    /// Stands in for the instance's own policy folder.
    pub policy_folder: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Write,
    DryRun,
}

pub struct Progress {
    pub stage: &'static str,
    pub done: u64,
    pub total: u64,
}

/// What every step of one run shares.
struct Import<'a> {
    instance: &'a LocalInstance,
    mode: Mode,
    on_progress: &'a dyn Fn(Progress),
    ledger: Ledger,
    report: Report,
}

pub async fn import(folder: &Path, sources: &Sources, mode: Mode, on_progress: &dyn Fn(Progress)) -> Result<Report> {
    let instance = open(folder, mode).await?;
    let _lock = (mode == Mode::Write).then(|| lock(&instance.config)).transpose()?;
    let ledger = Ledger::load(&instance.store).await?;
    let mut import = Import { instance: &instance, mode, on_progress, ledger, report: Report::default() };

    let export = sources.database.as_deref().map(Export::open).transpose()?;
    let survey = match &export {
        Some(export) => Survey::of(export, sources.time_zone.as_deref().map(find_zone).transpose()?, on_progress)?,
        None => Survey::default(),
    };
    let policy = import.draft_policy(sources, &survey)?;
    if let Some(export) = &export {
        import.bring_database(export, &survey, &sources.keys).await?;
    }
    import.report_what_was_not_given(sources);

    if mode == Mode::Write {
        policy.iter().try_for_each(PolicyDraft::write)?;
        import.ledger.save(&instance.store).await?;
    }
    Ok(import.report)
}

async fn open(folder: &Path, mode: Mode) -> Result<LocalInstance> {
    let instance = match mode {
        Mode::Write => LocalInstance::open_upgraded(folder).await?,
        Mode::DryRun => LocalInstance::open(folder).await?,
    };
    if instance.config.ca.is_none() {
        bail!("the import goes into a CA, and this instance is not one");
    }
    if instance.store.is_outdated() {
        bail!("the database must be upgraded first, which a dry run does not do; start the server once");
    }
    Ok(instance)
}

fn find_zone(name: &str) -> Result<TimeZone> {
    TimeZone::get(name)
        .map_err(|_| anyhow!("this system knows no time zone {name:?}; give a name such as Europe/Berlin"))
}

fn lock(config: &Config) -> Result<File> {
    files::create_private_folder(&config.path("data"))?;
    let path = config.path("data/import.lock");
    let file = File::create(&path)?;
    files::give_to_owner_of(&config.folder, &path);
    if file.try_lock().is_err() {
        bail!("another import into {} is running", config.folder.display());
    }
    Ok(file)
}

impl Import<'_> {
    /// `None` if the sources have no policy.
    fn draft_policy(&mut self, sources: &Sources, survey: &Survey) -> Result<Option<PolicyDraft>> {
        let profiles = self.find_profiles(sources.profiles.as_deref(), survey)?;
        let acls = self.find_acls(sources.acls.as_deref(), survey)?;
        if sources.cs_cfg.is_none() && acls.is_none() && profiles.is_empty() {
            return Ok(None);
        }

        let mut draft = PolicyDraft::read(&self.instance.config, sources.policy_folder.as_deref(), self.mode)?;
        if let Some(path) = &sources.cs_cfg {
            let has_profiles = !profiles.is_empty() || !self.ledger.profiles.is_empty();
            self.bring_settings(path, &mut draft, has_profiles)?;
        }
        if let Some(acls) = acls {
            self.bring_acls(acls, &mut draft)?;
        }
        self.bring_profiles(profiles, &mut draft)?;
        self.report.to_do.extend(draft.next_steps());
        Ok(Some(draft))
    }

    fn report_what_was_not_given(&mut self, sources: &Sources) {
        let lacks_database = sources.database.is_none() && !self.ledger.has_database;
        let lacks_profiles = self.ledger.profiles.is_empty();
        let note = match (lacks_database, lacks_profiles) {
            (true, true) => {
                self.report.to_do.push("add --database and --profiles, to bring the rest".into());
                "the groups in Dogtag's internal database, and its profiles' validity, constraints and extensions"
            }
            (true, false) => "certificates, revocations, users and groups, which come with --database",
            (false, true) => "profiles, which come with --profiles; without its profile, no certificate can be renewed",
            (false, false) => return,
        };
        self.report.not_carried.push(note.into());
    }
}
