//! Running Cargo for WebAssembly, and making its module a component.

use std::{
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use anyhow::{Context, Result, bail};
use serde::Deserialize;

use crate::base::files;

const TARGET: &str = "wasm32-unknown-unknown";

fn sysroot(rustc: &str, project: &Path) -> Option<PathBuf> {
    let output = Command::new(rustc).args(["--print", "sysroot"]).current_dir(project).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().into())
}

/// `cargo build` with the WebAssembly target, and the compiler's sysroot.
fn toolchain(project: &Path) -> Result<(Command, PathBuf)> {
    let own = sysroot("rustc", project).context("Rust is not installed; get it from https://rustup.rs")?;
    if own.join("lib/rustlib").join(TARGET).exists() {
        let mut cargo = Command::new("cargo");
        cargo.arg("build");
        return Ok((cargo, own));
    }
    // Where the target cannot be downloaded, Debian's compiler builds the standard library from source.
    let debian = sysroot("/usr/bin/rustc", project).filter(|root| root.join("lib/rustlib/src/rust/library").exists());
    let hosts = std::fs::read_dir(own.join("lib/rustlib")).into_iter().flatten().flatten();
    let Some((debian, linker)) =
        debian.zip(hosts.map(|host| host.path().join("bin/rust-lld")).find(|linker| linker.exists()))
    else {
        bail!("Rust's WebAssembly target is not installed; run `rustup target add {TARGET}`");
    };
    let mut cargo = Command::new("/usr/bin/cargo");
    cargo.args(["build", "-Zbuild-std=std,panic_abort"]).env("RUSTC", "/usr/bin/rustc").env("RUSTC_BOOTSTRAP", "1");
    cargo.env("CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER", linker).env_remove("LD_LIBRARY_PATH");
    Ok((cargo, debian))
}

/// So that a component holds none of its builder's folders, and two builders get the same bytes.
fn flags(sysroot: &Path) -> String {
    let home = std::env::var_os("CARGO_HOME")
        .map(PathBuf::from)
        .or_else(|| Some(std::env::home_dir()?.join(".cargo")))
        .unwrap_or_default();
    let registries = std::fs::read_dir(home.join("registry/src"))
        .into_iter()
        .flatten()
        .flatten()
        .map(|registry| (registry.path(), "/crates"));
    let sources = sysroot.join("lib/rustlib/src/rust");
    let mut folders: Vec<_> =
        registries.chain([(sources.canonicalize().unwrap_or(sources.clone()), "/rust"), (sources, "/rust")]).collect();
    folders.sort();
    folders
        .iter()
        .map(|(from, to)| format!("--remap-path-prefix={}={to}", from.display()))
        .collect::<Vec<_>>()
        .join("\x1f")
}

#[derive(Deserialize)]
struct Artifact {
    manifest_path: PathBuf,
    filenames: Vec<PathBuf>,
}

/// The component of the Cargo package in `project`.
pub fn build(project: &Path, profile: &str) -> Result<Vec<u8>> {
    let manifest = project.join("Cargo.toml").canonicalize();
    let manifest = manifest
        .with_context(|| format!("{} has no Cargo.toml; `kennel policy new` makes a project", project.display()))?;
    let (mut cargo, sysroot) = toolchain(project)?;
    // The registry's folder must exist before it can be named in the flags.
    Command::new("cargo").args(["fetch", "--quiet"]).current_dir(project).status().context("cannot run cargo")?;
    cargo
        .args(["--target", TARGET, "--profile", profile, "--message-format=json-render-diagnostics"])
        .current_dir(project);
    let output = cargo
        .env("CARGO_ENCODED_RUSTFLAGS", flags(&sysroot))
        .stderr(Stdio::inherit())
        .output()
        .context("cannot run cargo")?;
    if !output.status.success() {
        bail!("the project does not compile");
    }
    let artifacts =
        output.stdout.split(|byte| *byte == b'\n').filter_map(|line| serde_json::from_slice::<Artifact>(line).ok());
    let mut made =
        artifacts.filter(|artifact| artifact.manifest_path == manifest).flat_map(|artifact| artifact.filenames);
    let module = made.find(|path| path.extension().is_some_and(|extension| extension == "wasm"));
    let module =
        files::read(&module.context("the package makes no module; give its [lib] `crate-type = [\"cdylib\"]`")?)?;
    wit_component::ComponentEncoder::default().validate(true).module(&module)?.encode()
}
