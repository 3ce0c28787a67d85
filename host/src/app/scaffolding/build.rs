//! Running Cargo for WebAssembly, and making its module a component.

use std::{
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use anyhow::{Context, Result, bail};
use serde::Deserialize;

use crate::{
    adapters::sandbox::{ComponentFile, World},
    base::{
        digest::Digest,
        files::{self, Access},
    },
};

const TARGET: &str = "wasm32-unknown-unknown";

pub struct Built {
    pub path: PathBuf,
    pub world: World,
    pub digest: Digest,
}

/// Builds the Cargo package in `project`, and writes its component to `out`, or else into the project.
pub fn build(project: &Path, profile: &str, out: Option<PathBuf>) -> Result<Built> {
    let module = files::read(&compile(project, profile)?)?;
    let bytes = wit_component::ComponentEncoder::default().validate(true).module(&module)?.encode()?;
    let component = ComponentFile::read(&bytes[..]).context("the result cannot be used")?;

    let name = format!("{}.wasm", project.canonicalize()?.file_name().unwrap_or_default().display());
    let path = out.unwrap_or(project.join(name));
    files::write(&path, bytes, Access::Public)?;
    Ok(Built { path, world: component.world, digest: component.digest })
}

/// Returns the path of the package's WebAssembly module.
fn compile(project: &Path, profile: &str) -> Result<PathBuf> {
    let manifest = project
        .join("Cargo.toml")
        .canonicalize()
        .with_context(|| format!("{} has no Cargo.toml; `kennel policy new` makes a project", project.display()))?;
    let Toolchain { mut cargo_build, sysroot } = Toolchain::find(project)?;
    // The registry's folder must exist before it can be named in the flags.
    Command::new("cargo").args(["fetch", "--quiet"]).current_dir(project).status().context("cannot run cargo")?;

    let output = cargo_build
        .args(["--target", TARGET, "--profile", profile, "--message-format=json-render-diagnostics"])
        .current_dir(project)
        .env("CARGO_ENCODED_RUSTFLAGS", remapping_flags(&sysroot))
        .stderr(Stdio::inherit())
        .output()
        .context("cannot run cargo")?;
    if !output.status.success() {
        bail!("the project does not compile");
    }
    find_module(&output.stdout, &manifest)
        .context("the package makes no module; give its [lib] `crate-type = [\"cdylib\"]`")
}

/// One of Cargo's JSON messages.
#[derive(Deserialize)]
struct Artifact {
    manifest_path: PathBuf,
    filenames: Vec<PathBuf>,
}

fn find_module(cargo_messages: &[u8], manifest: &Path) -> Option<PathBuf> {
    cargo_messages
        .split(|byte| *byte == b'\n')
        .filter_map(|line| serde_json::from_slice::<Artifact>(line).ok())
        .filter(|artifact| artifact.manifest_path == manifest)
        .flat_map(|artifact| artifact.filenames)
        .find(|path| path.extension().is_some_and(|extension| extension == "wasm"))
}

/// A Rust installation that can build for WebAssembly.
struct Toolchain {
    cargo_build: Command,
    sysroot: PathBuf,
}

impl Toolchain {
    fn find(project: &Path) -> Result<Self> {
        let sysroot = sysroot_of("rustc", project).context("Rust is not installed; get it from https://rustup.rs")?;
        if sysroot.join("lib/rustlib").join(TARGET).exists() {
            let mut cargo_build = Command::new("cargo");
            cargo_build.arg("build");
            return Ok(Self { cargo_build, sysroot });
        }
        Self::debian(project, &sysroot)
            .with_context(|| format!("Rust's WebAssembly target is not installed; run `rustup target add {TARGET}`"))
    }

    /// Where the target cannot be downloaded, Debian's compiler builds the standard library from source.
    /// The linker comes from the default toolchain.
    fn debian(project: &Path, default_sysroot: &Path) -> Option<Self> {
        let sysroot = sysroot_of("/usr/bin/rustc", project)?;
        if !sysroot.join("lib/rustlib/src/rust/library").exists() {
            return None;
        }
        let hosts = paths_in(&default_sysroot.join("lib/rustlib"));
        let linker = hosts.iter().map(|host| host.join("bin/rust-lld")).find(|linker| linker.exists())?;

        let mut cargo_build = Command::new("/usr/bin/cargo");
        cargo_build
            .args(["build", "-Zbuild-std=std,panic_abort"])
            .env("RUSTC", "/usr/bin/rustc")
            .env("RUSTC_BOOTSTRAP", "1")
            .env("CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER", linker)
            .env_remove("LD_LIBRARY_PATH");
        Some(Self { cargo_build, sysroot })
    }
}

fn sysroot_of(rustc: &str, project: &Path) -> Option<PathBuf> {
    let output = Command::new(rustc).args(["--print", "sysroot"]).current_dir(project).output().ok()?;
    if !output.status.success() {
        return None;
    }
    Some(String::from_utf8_lossy(&output.stdout).trim().into())
}

/// Keeps the builder's folders out of a component, so that two builders get the same bytes.
fn remapping_flags(sysroot: &Path) -> String {
    let mut remappings = Vec::new();
    for registry in paths_in(&cargo_home().join("registry/src")) {
        remappings.push((registry, "/crates"));
    }
    let sources = sysroot.join("lib/rustlib/src/rust");
    remappings.push((sources.canonicalize().unwrap_or(sources.clone()), "/rust"));
    remappings.push((sources, "/rust"));
    remappings.sort();

    let flags: Vec<_> =
        remappings.iter().map(|(from, to)| format!("--remap-path-prefix={}={to}", from.display())).collect();
    flags.join("\x1f")
}

fn cargo_home() -> PathBuf {
    match std::env::var_os("CARGO_HOME") {
        Some(home) => home.into(),
        None => std::env::home_dir().map(|home| home.join(".cargo")).unwrap_or_default(),
    }
}

/// What cannot be read is left out.
fn paths_in(folder: &Path) -> Vec<PathBuf> {
    let Ok(entries) = std::fs::read_dir(folder) else { return Vec::new() };
    entries.filter_map(Result::ok).map(|entry| entry.path()).collect()
}
