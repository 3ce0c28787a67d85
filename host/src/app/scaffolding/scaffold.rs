//! A new policy project. It gets its own copy of the SDK, so it needs no published crate.

use std::path::Path;

use anyhow::{Result, bail};

use crate::{
    adapters::{directory::entry::is_attribute_name, sandbox::World},
    base::files::{self, Access},
};

/// Gives each file's path in the new project, and its text.
macro_rules! embedded {
    ($from:literal => $to:literal: $($name:literal),+) => {
        [$((concat!($to, $name), include_str!(concat!("../../../", $from, $name)))),+]
    };
}

const SDK: [(&str, &str); 16] = embedded!("sdk/" => "kennel-guest/src/": "lib.rs", "bindings.rs", "diagnostics.rs", "dn.rs", "helpers.rs", "mapped_text.rs", "text.rs", "log.rs", "names.rs", "policy.rs", "profile.rs", "setup.rs", "sid.rs", "stringprep.rs", "testing.rs", "windows.rs");
const WIT: [(&str, &str); 3] = embedded!("wit/" => "kennel-guest/wit/": "types.wit", "worlds.wit", "1.1.0/profile.wit");
const WIT_DEPENDENCIES: [(&str, &str); 2] =
    embedded!("wit/" => "kennel-guest/wit/1.1.0/deps/policy-1.0.0/": "types.wit", "worlds.wit");

/// The project's own dependencies, and Rust's, have these names.
const RESERVED_NAMES: [&str; 5] = ["std", "core", "test", "serde", "kennel-guest"];

pub fn create(folder: &Path, world: World) -> Result<()> {
    let name = crate_name(folder)?;
    files::require_empty(folder)?;

    let manifest = include_str!("../../../templates/new/Cargo.toml.in").replace("{{name}}", name);
    let own = [
        ("Cargo.toml", manifest.as_str()),
        ("src/lib.rs", template(world)),
        (".gitignore", "/target\n/*.wasm\n"),
        ("kennel-guest/Cargo.toml", include_str!("../../../templates/new/sdk.toml.in")),
    ];
    for (path, text) in own.iter().chain(&SDK).chain(&WIT).chain(&WIT_DEPENDENCIES) {
        files::create(&folder.join(path), text, Access::Public)?;
    }
    Ok(())
}

fn crate_name(folder: &Path) -> Result<&str> {
    match folder.file_name().and_then(|name| name.to_str()) {
        Some(name) if is_attribute_name(name) && !RESERVED_NAMES.contains(&name) => Ok(name),
        _ => bail!(
            "the folder's name becomes the policy's: start it with a letter, and use letters, digits, `-` and `_`"
        ),
    }
}

fn template(world: World) -> &'static str {
    match world {
        World::Subject => include_str!("../../../templates/new/subject.rs"),
        World::Extensions => include_str!("../../../templates/new/extensions.rs"),
        World::Authorizer => include_str!("../../../templates/new/authorizer.rs"),
        World::Evaluator => include_str!("../../../templates/new/evaluator.rs"),
        World::Profile => include_str!("../../../templates/new/profile.rs"),
    }
}
