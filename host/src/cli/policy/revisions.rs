//! `kennel policy status`, `history`, `diff`, `pull`, `push`, `rollback` and `recover`.

use std::path::Path;

use anyhow::Result;

use crate::{
    adapters::store::policies::Activation,
    app::policy::{
        bundles::read_bundle,
        deployment::{self, ComponentUpload, candidate},
    },
    base::{
        problem::Problems,
        text::{shortened, variant_name},
    },
    cli::{
        local::Local,
        output::{say, table},
        remote::{Remote, pages},
        replies::show_change,
    },
    engine::policy::bundle::FileChange,
    http::rest::{policy::Rollback, trials::DiffRequest},
    services::policy_admin::PolicyInfo,
};

pub fn status(remote: &Remote) -> Result<()> {
    let info = remote.connect()?.get("/v1/policy")?;
    remote.show(&info, show_status)
}

pub fn history(limit: usize, remote: &Remote) -> Result<()> {
    let activations = pages(&remote.connect()?, "/v1/policy/history?", limit)?;
    remote.show(activations.as_slice(), show_history)
}

pub fn diff(mut bundles: Vec<String>, remote: &Remote) -> Result<()> {
    let to = candidate(bundles.pop().as_deref())?;
    let from = candidate(bundles.pop().as_deref())?;
    let changes: Vec<FileChange> = remote.connect()?.post("/v1/policy/diff", &DiffRequest { from, to })?;
    remote.show(changes.as_slice(), show_diff)
}

pub fn pull(folder: &Path, revision: Option<&str>, remote: &Remote) -> Result<()> {
    let pulled = deployment::pull(&remote.connect()?, revision, folder)?;
    say!("Revision {} is in {}.", pulled.short(), folder.display())
}

/// The files are read before a password is asked for.
pub fn push(path: &Path, force: bool, remote: &Remote) -> Result<()> {
    let changed = if path.is_file() {
        let component = ComponentUpload::read(path)?;
        component.push(&remote.connect()?)?
    } else {
        let bundle = read_bundle(path)?;
        deployment::push(remote.connect()?, &bundle, path, force)?
    };
    remote.show(&changed, show_change)
}

pub fn rollback(revision: Option<String>, remote: &Remote) -> Result<()> {
    let changed = remote.connect()?.post("/v1/policy/rollback", &Rollback { revision })?;
    remote.show(&changed, show_change)
}

pub async fn recover(folder: &Path, local: &Local) -> Result<()> {
    let revision = deployment::recover(&local.open().await?, folder).await?;
    say!("Revision {} is active.", revision.short())
}

fn show_status(info: &PolicyInfo) -> Result<()> {
    say!("Revision  {}", info.revision)?;
    say!("Since     {} ({})", info.activation.at, variant_name(&info.activation.origin))?;
    say!("Profiles  {}", info.profiles.join(", "))?;
    for warning in &info.warnings {
        say!("\n{warning}")?;
    }

    let Some(failure) = &info.last_error else { return Ok(()) };
    if failure.error.problems.is_empty() {
        say!("\nA newer policy was refused at {}: {}", failure.at, failure.error.detail)
    } else {
        say!("\nA newer policy was refused at {}:\n{}", failure.at, Problems(failure.error.problems.clone()))
    }
}

fn show_history(activations: &[Activation]) -> Result<()> {
    let rows = activations.iter().map(|activation| {
        [
            activation.revision.short(),
            activation.at.to_string(),
            variant_name(&activation.origin),
            activation.author.clone().unwrap_or_default(),
            shortened(&activation.changed.join(", "), 80),
        ]
    });
    table(["revision", "activated", "from", "by", "changed"], rows)
}

fn show_diff(changes: &[FileChange]) -> Result<()> {
    for change in changes {
        say!("{}", change.diff.trim_end())?;
    }
    Ok(())
}
