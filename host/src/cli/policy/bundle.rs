//! The `kennel policy` commands that work on files alone.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{Args, Subcommand};

use crate::cli::{No, output::say, remote::load_key, verdict};
use crate::{
    adapters::sandbox::{ComponentFile, Sandbox, VERSION, World},
    app::{
        config::{self, Config},
        scaffolding::{build::build, scaffold},
    },
    base::{
        files::{self, Access},
        limits,
        problem::Problems,
    },
    engine::policy::{
        self, Bundle, InstanceFacts, Revision, offline::OfflineComponent, signature, source::Source, stock,
    },
    pki::{
        keys::{KeyType, PrivateKey},
        x509::pem,
    },
};

#[derive(Subcommand)]
pub enum Command {
    /// Start a policy project in Rust
    New {
        folder: PathBuf,
        #[arg(long, value_enum, default_value = "subject")]
        world: World,
    },
    /// Compile a project into a component
    Build {
        #[arg(default_value = ".")]
        project: PathBuf,
        /// PROJECT/NAME.wasm unless given
        #[arg(long, short, value_name = "FILE")]
        out: Option<PathBuf>,
        /// The Cargo profile
        #[arg(long, default_value = "release")]
        profile: String,
    },
    /// Show a component's world, version, digest, imports and declared attributes
    Inspect {
        component: PathBuf,
        /// The configuration to try it with, as what it declares may depend on that
        #[arg(long, value_name = "TEXT")]
        config: Option<String>,
        #[arg(long, value_name = "FILE", conflicts_with = "config")]
        config_file: Option<PathBuf>,
    },
    /// Report every problem in a bundle
    Check(Folder),
    /// Run a bundle's tests
    Test(Folder),
    /// Make a key to sign bundles with, and beside it the public key for `policy.trusted_keys`
    Keygen { key: PathBuf },
    /// Sign a bundle
    Sign {
        #[command(flatten)]
        folder: Folder,
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
        /// A server takes no bundle with a lower number than it has had; the time unless given
        #[arg(long)]
        sequence: Option<i64>,
    },
    /// Replace a bundle's stock components with those of this Kennel
    Upgrade(Folder),
}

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
    /// Inside an instance, the bundle is also checked against `kennel.toml`.
    fn locate(&self) -> Result<(PathBuf, InstanceFacts)> {
        let given = self.dir.as_ref().unwrap_or(&self.bundle);
        if self.dir.is_some() || given.join(config::FILE).exists() {
            let config = Config::load(given)?;
            return Ok((config.path(&config.policy.folder), config.instance_facts()));
        }
        let around = Config::load(&given.join("..")).ok();
        Ok((given.clone(), around.as_ref().map(Config::instance_facts).unwrap_or_default()))
    }

    fn compile(&self) -> Result<Revision> {
        let (folder, instance_facts) = self.locate()?;
        let compiled = policy::compile(&*Sandbox::for_user()?, read_bundle(&folder)?, &instance_facts);
        let problems = compiled.as_ref().map_or_else(|problems| &problems.0, |revision| &revision.warnings);
        problems.iter().for_each(|problem| eprintln!("{}\n", problem.clone().within(&folder)));
        compiled.map_err(|_| No.into())
    }
}

pub fn read_bundle(folder: &Path) -> Result<Bundle> {
    anyhow::ensure!(
        folder.join(policy::source::MANIFEST).exists(),
        "{} is not a bundle: it has no policy.toml",
        folder.display()
    );
    Ok(Bundle::read(folder)?)
}

pub fn read_program(path: &Path) -> Result<ComponentFile> {
    ComponentFile::read(files::read_within(path, limits::COMPONENT)?)
        .with_context(|| format!("cannot use {}", path.display()))
}

fn inspect(path: &Path, source: Option<Source>) -> Result<()> {
    let program = read_program(path)?;
    program.validate().with_context(|| format!("cannot use {}", path.display()))?;
    say!(
        "World       {}\nVersion     kennel:policy@{VERSION}\nDigest      sha256:{}\nSize        {} bytes",
        program.world,
        program.digest,
        program.size()
    )?;
    say!("Imports     {}", if program.imports.is_empty() { "none".into() } else { program.imports.join(", ") })?;
    let (is_given, name) = (source.is_some(), path.file_stem().unwrap_or_default().to_string_lossy());
    match OfflineComponent::load(
        &name,
        &program,
        program.world,
        source.unwrap_or(Source { path: "--config".into(), text: String::new() }),
    ) {
        Err(error) if !is_given && error.is::<Problems>() => {
            say!("Attributes  not known until it is configured; give --config")
        }
        Err(error) => Err(error),
        Ok(OfflineComponent(policy)) => {
            let (manifest, start) = (
                policy.manifest(),
                if policy.is_snapshotted() { "from a snapshot" } else { "by configuring it again for each call" },
            );
            let attributes =
                if manifest.attributes.is_empty() { "none".into() } else { manifest.attributes.join(", ") };
            say!("Does        {}\nAttributes  {attributes}\nStarts      {start}", manifest.description)
        }
    }
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::New { folder, world } => {
                scaffold::create(&folder, world)?;
                say!(
                    "Made {0}. Edit {0}/src/lib.rs, run `cargo test` there, then: kennel policy build {0}",
                    folder.display()
                )
            }
            Self::Build { project, out, profile } => {
                let component = build(&project, &profile)?;
                let program = ComponentFile::read(&component[..]).context("the result cannot be used")?;
                let name = format!("{}.wasm", project.canonicalize()?.file_name().unwrap_or_default().display());
                let out = out.unwrap_or(project.join(name));
                files::write(&out, component, Access::Public)?;
                eprintln!("Built a component of the {} world, sha256:{}", program.world, program.digest.short());
                say!("{}", out.display())
            }
            Self::Inspect { component, config, config_file } => {
                let inline = config.map(|text| Source { path: "--config".into(), text });
                inspect(&component, config_file.as_deref().map(Source::read).transpose()?.or(inline))
            }
            Self::Check(folder) => say!("Revision {} loads.", folder.compile()?.digest.short()),
            Self::Test(folder) => {
                let (results, place) = (policy::run_cases(&folder.compile()?), folder.locate()?.0);
                for result in &results {
                    say!("{} {}", if result.failure.is_some() { "FAIL" } else { "ok  " }, result.name)?;
                    result.failure.iter().for_each(|failure| eprintln!("{}\n", failure.clone().within(&place)));
                }
                let failed = results.iter().filter(|result| result.failure.is_some()).count();
                say!("{} passed, {failed} failed", results.len() - failed).and(verdict(failed == 0))
            }
            Self::Keygen { key: path } => {
                let (key, public) = (PrivateKey::generate(KeyType::Ed25519)?, path.with_added_extension("pub"));
                key.save(&path, None)?;
                files::write(&public, pem::encode("PUBLIC KEY", &key.public().to_der()), Access::Public)?;
                say!("Keep {} secret, and add {} to `policy.trusted_keys`.", path.display(), public.display())
            }
            Self::Sign { folder, key, sequence } => {
                let folder = folder.locate()?.0;
                let text = signature::sign(&read_bundle(&folder)?, &load_key(&key)?, sequence)?;
                files::write(&folder.join(signature::SIGNATURE), text, Access::Public)?;
                say!("Signed revision {}.", read_bundle(&folder)?.digest().short())
            }
            Self::Upgrade(folder) => {
                let folder = folder.locate()?.0;
                let bundle = read_bundle(&folder)?;
                for (name, bytes) in stock::COMPONENTS {
                    let path = format!("components/{name}.wasm");
                    if bundle.files().get(&path).is_none_or(|file| *file.content != *bytes) {
                        files::write(&folder.join(&path), bytes, Access::Public).and_then(|()| say!("Wrote {path}"))?;
                    }
                }
                Ok(())
            }
        }
    }
}
