//! Making instances, and moving them: init, the demo, spawn, import, backup.

pub mod backup;
pub mod demo;
pub mod dogtag;
mod ini;
pub mod init;
pub mod migrate;
mod paths;
pub mod restore;
pub mod spawn;
mod system_certificates;

use crate::{adapters::directory::Entry, model::contract::Name};

pub use system_certificates::shared_tags;

pub fn user_dn(user: &str, base: &str) -> String {
    format!("{},ou=people,{base}", Name::single("uid", user))
}

/// The groups, each with one member.
fn roles(names: &[&str], base: &str, member: &str) -> Vec<Entry> {
    let group = |name: &&str| {
        Entry::new(format!("cn={name},ou=groups,{base}"))
            .with("objectClass", ["groupOfNames"])
            .with("cn", [name])
            .with("member", [member])
    };
    names.iter().map(group).collect()
}

fn to_ldif(entries: impl IntoIterator<Item = Entry>) -> String {
    entries.into_iter().map(|entry| entry.to_string()).collect::<Vec<_>>().join("\n")
}

/// Changes `kennel.toml` with its comments kept, and checks the result. Returns the new text.
fn edited_config(
    folder: &std::path::Path,
    edit: impl FnOnce(&mut toml_edit::DocumentMut) -> anyhow::Result<()>,
) -> anyhow::Result<String> {
    let mut document = crate::base::files::read_text(&folder.join(crate::app::config::FILE))?.parse()?;
    edit(&mut document)?;
    crate::app::config::Config::parse(folder, &document.to_string()).map(|_| document.to_string())
}
