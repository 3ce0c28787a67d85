//! `kennel policy check`, `test`, `keygen`, `sign` and `upgrade`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;

use crate::{
    app::policy::bundles::{self, BundleFolder},
    base::problem::Problem,
    cli::{
        exit::{NotPassed, verdict},
        output::say,
    },
    engine::policy::{Revision, run_cases},
};

#[derive(Args)]
pub struct Folder {
    /// A bundle's folder, or an instance's
    #[arg(default_value = ".")]
    bundle: PathBuf,
    /// The instance whose policy folder it is
    #[arg(long, conflicts_with = "bundle")]
    dir: Option<PathBuf>,
}

impl Folder {
    fn locate(&self) -> Result<BundleFolder> {
        match &self.dir {
            Some(instance) => BundleFolder::of_instance(instance),
            None => BundleFolder::locate(&self.bundle),
        }
    }
}

pub fn check(folder: &Folder) -> Result<()> {
    let revision = compile(&folder.locate()?)?;
    say!("Revision {} loads.", revision.digest.short())
}

pub fn test(folder: &Folder) -> Result<()> {
    let folder = folder.locate()?;
    let results = run_cases(&compile(&folder)?);

    let mut failed = 0;
    for result in &results {
        match &result.failure {
            None => say!("ok   {}", result.name)?,
            Some(failure) => {
                failed += 1;
                say!("FAIL {}", result.name)?;
                show_problem(failure, &folder);
            }
        }
    }
    say!("{} passed, {failed} failed", results.len() - failed)?;
    verdict(failed == 0)
}

pub fn keygen(key_file: &Path) -> Result<()> {
    let public_file = bundles::generate_signing_key(key_file)?;
    say!("Keep {} secret, and add {} to `policy.trusted_keys`.", key_file.display(), public_file.display())
}

pub fn sign(folder: &Folder, key_file: &Path, sequence: Option<i64>) -> Result<()> {
    let revision = folder.locate()?.sign(key_file, sequence)?;
    say!("Signed revision {}.", revision.short())
}

pub fn upgrade(folder: &Folder) -> Result<()> {
    folder.locate()?.upgrade_stock_components(|path| say!("Wrote {path}"))
}

/// Prints the bundle's warnings if it loads, and otherwise its problems.
fn compile(folder: &BundleFolder) -> Result<Revision> {
    match folder.compile()? {
        Ok(revision) => {
            for warning in &revision.warnings {
                show_problem(warning, folder);
            }
            Ok(revision)
        }
        Err(problems) => {
            for problem in &problems.0 {
                show_problem(problem, folder);
            }
            Err(NotPassed.into())
        }
    }
}

fn show_problem(problem: &Problem, folder: &BundleFolder) {
    eprintln!("{}\n", problem.clone().within(&folder.path));
}
