//! The settings in `kennel.toml` that name a file or a folder.

use std::path::{Component, Path, PathBuf};

use toml_edit::{DocumentMut, Item, Value};

use crate::base::files;

/// `*` stands for any name.
const SETTINGS: [&str; 20] = [
    "keys.*.file",
    "keys.*.password_file",
    "keys.*.pkcs11.pin_file",
    "ca.key_sharing_secret_file",
    "server.certificate",
    "server.key",
    "ca.certificate",
    "ca.key.file",
    "ca.key.password_file",
    "ca.key.pkcs11.pin_file",
    "ocsp.ca_file",
    "policy.folder",
    "policy.trusted_keys",
    "store.password_file",
    "store.ca_file",
    "directories.*.file",
    "directories.*.ca_file",
    "directories.*.bind_password_file",
    "webhooks.*.secret_file",
    "webhooks.*.ca_file",
];

/// A key that is backed up together with what unlocks it might as well not be locked.
pub fn unlocks_key(setting: &str) -> bool {
    (setting.starts_with("ca.key") || setting.starts_with("keys.")) && !setting.ends_with(".file")
}

pub struct PathSetting {
    /// As in [`SETTINGS`].
    pub name: &'static str,
    pub path: PathBuf,
}

/// Each path that the document has.
pub fn list(mut document: DocumentMut) -> Vec<PathSetting> {
    let mut settings = Vec::new();
    for name in SETTINGS {
        visit_values(&mut document, name, &mut |value| {
            if let Some(path) = value.as_str() {
                settings.push(PathSetting { name, path: path.into() });
            }
        });
    }
    settings
}

/// Replaces each path for which `replacement` gives another. The comments around it are kept.
pub fn rewrite(document: &mut DocumentMut, replacement: impl Fn(&Path) -> Option<PathBuf>) {
    for name in SETTINGS {
        visit_values(document, name, &mut |value| {
            let Some(old) = value.as_str() else { return };
            let Some(new) = replacement(Path::new(old)) else { return };
            let decor = value.decor().clone();
            *value = new.to_string_lossy().as_ref().into();
            *value.decor_mut() = decor;
        });
    }
}

fn visit_values(document: &mut DocumentMut, setting: &str, visit: &mut dyn FnMut(&mut Value)) {
    let keys: Vec<_> = setting.split('.').collect();
    descend(document.as_item_mut(), &keys, visit);
}

fn descend(item: &mut Item, keys: &[&str], visit: &mut dyn FnMut(&mut Value)) {
    let Some((key, rest)) = keys.split_first() else {
        match item.as_value_mut() {
            Some(Value::Array(values)) => values.iter_mut().for_each(visit),
            Some(value) => visit(value),
            None => {}
        }
        return;
    };
    let Some(table) = item.as_table_like_mut() else { return };
    for (_, inner) in table.iter_mut().filter(|(name, _)| *key == "*" || name.get() == *key) {
        descend(inner, rest, visit);
    }
}

/// Whether the path is relative, and leads only down.
pub fn stays_inside(path: &Path) -> bool {
    path.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
}

/// The path from the instance's folder, if it lies in there. Such a path still holds after the folder has moved.
pub fn within(folder: &Path, path: &Path) -> Option<PathBuf> {
    let whole = folder.join(path);
    let resolved = files::parent(&whole).canonicalize().ok()?.join(whole.file_name()?);
    let inside = resolved.strip_prefix(folder.canonicalize().ok()?).ok()?;
    Some(inside.into())
}
