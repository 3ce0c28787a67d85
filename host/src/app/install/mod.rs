//! Making instances, and moving them: init, the demo, spawn, backup.

pub mod backup;
pub mod clone_keys;
mod copying;
pub mod demo;
pub mod existing_ca;
mod ini;
pub mod init;
pub mod migrate;
pub(super) mod paths;
pub mod restore;
pub mod spawn;
mod system_certificates;

use crate::{adapters::directory::Entry, model::contract::Name};

pub fn user_dn(user: &str, base: &str) -> String {
    format!("{},ou=people,{base}", Name::single("uid", user))
}

/// The groups of a new instance, each with the first administrator as its one member.
fn role_groups(names: &[&str], base: &str, admin_dn: &str) -> Vec<Entry> {
    let groups = names.iter().map(|name| {
        Entry::new(format!("cn={name},ou=groups,{base}"))
            .with("objectClass", ["groupOfNames"])
            .with("cn", [name])
            .with("member", [admin_dn])
    });
    groups.collect()
}

pub fn to_ldif(entries: &[Entry]) -> String {
    entries.iter().map(Entry::to_string).collect::<Vec<_>>().join("\n")
}
