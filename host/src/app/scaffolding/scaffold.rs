//! A new policy project. It gets its own copy of the SDK, so it needs no published crate.

use std::path::Path;

use anyhow::{Context, Result};

use crate::{
    adapters::sandbox::World,
    base::files::{self, Access},
};

macro_rules! embedded {
    ($from:literal => $to:literal: $($name:literal),+) => {
        [$((concat!($to, $name), include_str!(concat!("../../../", $from, $name)))),+]
    };
}

const SDK: [(&str, &str); 13] = embedded!("sdk/" => "kennel-guest/src/": "lib.rs", "bindings.rs", "diagnostics.rs", "dn.rs", "helpers.rs", "mapped_text.rs", "text.rs", "log.rs", "names.rs", "policy.rs", "setup.rs", "stringprep.rs", "testing.rs");
const WIT: [(&str, &str); 2] = embedded!("wit/" => "kennel-guest/wit/": "types.wit", "worlds.wit");
const SOURCES: [(&str, &str); 4] =
    embedded!("templates/new/" => "": "subject.rs", "extensions.rs", "authorizer.rs", "evaluator.rs");

pub fn create(folder: &Path, world: World) -> Result<String> {
    let is_crate_name = |name: &&str| {
        crate::adapters::directory::entry::is_attribute_name(name)
            && !["std", "core", "test", "serde", "kennel-guest"].contains(name)
    };
    let name = folder.file_name().and_then(|name| name.to_str()).filter(is_crate_name);
    let name = name.context(
        "the folder's name becomes the policy's: start it with a letter, and use letters, digits, `-` and `_`",
    )?;
    files::require_empty(folder)?;
    let manifest = include_str!("../../../templates/new/Cargo.toml.in").replace("{{name}}", name);
    let own = [
        ("Cargo.toml", manifest.as_str()),
        ("src/lib.rs", SOURCES[world as usize].1),
        (".gitignore", "/target\n/*.wasm\n"),
        ("kennel-guest/Cargo.toml", include_str!("../../../templates/new/sdk.toml.in")),
    ];
    own.iter()
        .chain(&SDK)
        .chain(&WIT)
        .try_for_each(|(path, text)| files::create(&folder.join(path), text, Access::Public))?;
    Ok(name.into())
}
