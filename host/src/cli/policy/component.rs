//! `kennel policy new`, `build` and `inspect`.

use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::{
    adapters::sandbox::World,
    app::{
        policy::components,
        scaffolding::{build, scaffold},
    },
    cli::output::{list_or_none, say},
    engine::policy::source::Source,
};

pub fn new_project(folder: &Path, world: World) -> Result<()> {
    scaffold::create(folder, world)?;
    let folder = folder.display();
    say!("Made {folder}. Edit {folder}/src/lib.rs, run `cargo test` there, then: kennel policy build {folder}")
}

pub fn build(project: &Path, out: Option<PathBuf>, profile: &str) -> Result<()> {
    let built = build::build(project, profile, out)?;
    eprintln!("Built a component of the {} world, sha256:{}", built.world, built.digest.short());
    say!("{}", built.path.display())
}

pub fn inspect(path: &Path, config_text: Option<String>, config_file: Option<&Path>) -> Result<()> {
    let config = match config_file {
        Some(file) => Some(Source::read(file)?),
        None => config_text.map(|text| Source { path: "--config".into(), text }),
    };
    let component = components::read_validated(path)?;
    say!("World       {}", component.world)?;
    say!("Version     kennel:policy@{}", component.world.version())?;
    say!("Digest      sha256:{}", component.digest)?;
    say!("Size        {} bytes", component.size())?;
    say!("Imports     {}", list_or_none(&component.imports))?;

    let Some(declared) = components::configure(path, &component, config)? else {
        return say!("Attributes  not known until it is configured; give --config");
    };
    let start = if declared.is_snapshotted { "from a snapshot" } else { "by configuring it again for each call" };
    say!("Does        {}", declared.description)?;
    say!("Attributes  {}", list_or_none(&declared.attributes))?;
    for field in &declared.inputs {
        say!("Input       {}: {}{}", field.name, field.label, if field.required { " (required)" } else { "" })?;
    }
    say!("Starts      {start}")
}
