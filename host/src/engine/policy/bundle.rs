//! A bundle: the files of a policy, named together by one digest.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    os::unix::fs::MetadataExt,
    path::Path,
    sync::Arc,
};

use serde::{Deserialize, Serialize};

use crate::{
    adapters::store::policies::File,
    base::{
        digest::Digest,
        files, limits,
        problem::{Problem, Problems},
        text,
    },
};

const DEEPEST: usize = 6;
const EDITOR_LEFTOVERS: [&str; 9] = ["~", "#", ".swp", ".swo", ".tmp", ".bak", ".orig", ".rej", "___"];

#[derive(Clone, Default)]
pub struct Bundle {
    files: BTreeMap<String, File>,
}

/// How one file differs between two bundles.
#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct FileChange {
    pub path: String,
    /// A unified diff, or for a component its two digests.
    pub diff: String,
}

/// Hidden files and what editors leave behind are no part of a policy.
fn is_included(name: &str) -> bool {
    !name.is_empty() && !name.starts_with('.') && !EDITOR_LEFTOVERS.iter().any(|ending| name.ends_with(ending))
}

impl Bundle {
    pub fn digest(&self) -> Digest {
        Digest::of_parts(self.files.iter().flat_map(|(path, file)| [path.as_bytes(), &file.digest.0]))
    }

    pub fn files(&self) -> &BTreeMap<String, File> {
        &self.files
    }

    pub fn text(&self, path: &str) -> Option<String> {
        self.files.get(path).map(|file| text::decode(&file.content))
    }

    /// The name and path of each `folder/NAME.extension`.
    pub fn named<'a>(&'a self, folder: &'a str, extension: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.files.keys().filter_map(move |path| {
            let (name, own) = path.strip_prefix(folder)?.strip_prefix('/')?.rsplit_once('.')?;
            own.eq_ignore_ascii_case(extension).then_some((name, path.as_str()))
        })
    }

    pub fn insert(&mut self, path: &str, content: impl Into<Arc<[u8]>>) -> Result<(), Problems> {
        let problem = |message: String| Err(Problem::new(text::shortened(path, 200), message).into());
        let is_plain = |name: &str| is_included(name) && !name.contains('\\') && !name.contains(text::is_invisible);
        if path.len() > 200 || path.split('/').count() > DEEPEST || !path.split('/').all(is_plain) {
            return problem("a bundle's paths are relative, short, and not those of hidden or backup files".into());
        }
        let is_inside = |outer: &str, inner: &str| inner.strip_prefix(outer).is_some_and(|rest| rest.starts_with('/'));
        if let Some(other) = self.files.keys().find(|other| is_inside(other, path) || is_inside(path, other)) {
            return problem(format!("it cannot exist beside {other}"));
        }
        let (content, limit) = (content.into(), size_limit(path));
        if content.len() > limit.0 {
            return problem(format!("it is larger than the limit of {limit}"));
        }
        self.files.insert(path.into(), File { digest: Digest::of(&content), content });
        if self.files.len() > limits::BUNDLE_FILES
            || self.files.values().map(|file| file.content.len()).sum::<usize>() > limits::BUNDLE.0
        {
            return problem(format!(
                "the bundle is past its limit of {} files or {}",
                limits::BUNDLE_FILES,
                limits::BUNDLE
            ));
        }
        Ok(())
    }

    pub fn with(mut self, path: &str, content: impl AsRef<[u8]>) -> Result<Self, Problems> {
        self.insert(path, content.as_ref()).map(|()| self)
    }

    pub fn without(mut self, path: &str) -> Self {
        self.files.remove(path);
        self
    }

    pub fn read(folder: &Path) -> Result<Self, Problems> {
        // Resolved once, so that swapping a symbolic link cannot give half of each policy.
        let root = folder.canonicalize().unwrap_or_else(|_| folder.into());
        let mut bundle = Self::default();
        for (path, _) in listing(&root)? {
            let content = files::read_within(&root.join(&path), size_limit(&path));
            bundle.insert(&path, content.map_err(|error| Problem::new(&path, format!("{error:#}")))?)?;
        }
        Ok(bundle)
    }

    pub fn write(&self, folder: &Path) -> anyhow::Result<()> {
        self.files
            .iter()
            .try_for_each(|(path, file)| files::write(&folder.join(path), &file.content, files::Access::Public))
    }

    pub fn changed_paths(&self, other: &Self) -> Vec<String> {
        let digest = |bundle: &Self, path| bundle.files.get(path).map(|file: &File| file.digest);
        let paths: BTreeSet<_> = self.files.keys().chain(other.files.keys()).collect();
        paths.into_iter().filter(|path| digest(self, *path) != digest(other, *path)).cloned().collect()
    }

    pub fn diff(&self, new: &Self) -> Vec<FileChange> {
        let change = |path: String| {
            let label = |bundle: &Self, side: &str| {
                bundle.files.get(&path).map_or("/dev/null".into(), |_| format!("{side}/{path}"))
            };
            let shown = |bundle: &Self| match bundle.files.get(&path) {
                Some(file) if is_component(&path) => format!("component {}\n", file.digest),
                _ => bundle.text(&path).unwrap_or_default(),
            };
            let (before, after) = (shown(self), shown(new));
            let lines =
                similar::TextDiff::configure().timeout(std::time::Duration::from_secs(2)).diff_lines(&before, &after);
            let diff = lines.unified_diff().header(&label(self, "a"), &label(new, "b")).to_string();
            FileChange { path, diff }
        };
        self.changed_paths(new).into_iter().map(change).collect()
    }
}

pub fn is_component(path: &str) -> bool {
    path.to_ascii_lowercase().ends_with(".wasm")
}

fn size_limit(path: &str) -> limits::Size {
    if is_component(path) { limits::COMPONENT } else { limits::POLICY_TEXT }
}

/// Each file's path, with numbers that change whenever its content does.
pub type Listing = BTreeMap<String, [i64; 4]>;

pub fn listing(folder: &Path) -> Result<Listing, Problems> {
    let (mut found, mut pending, mut visited) = (Listing::new(), vec![String::new()], 0);
    while let Some(prefix) = pending.pop() {
        let here = folder.join(&prefix);
        let unreadable =
            |path: &Path, error| Problem::new(path.display().to_string(), format!("it cannot be read: {error}"));
        for entry in fs::read_dir(&here).map_err(|error| unreadable(&here, error))? {
            let entry = entry.map_err(|error| unreadable(&here, error))?;
            let name = entry.file_name().to_string_lossy().into_owned();
            if !is_included(&name) {
                continue;
            }
            let metadata = fs::metadata(entry.path()).map_err(|error| unreadable(&entry.path(), error))?;
            visited += 1;
            if visited > 2 * limits::BUNDLE_FILES || prefix.matches('/').count() >= DEEPEST {
                let message =
                    format!("it has more than {} files, or folders more than {DEEPEST} deep", limits::BUNDLE_FILES);
                return Err(Problem::new(folder.display().to_string(), message).into());
            } else if metadata.is_dir() {
                pending.push(format!("{prefix}{name}/"));
            } else if metadata.is_file() {
                found.insert(
                    format!("{prefix}{name}"),
                    [metadata.ino() as i64, metadata.size() as i64, metadata.ctime(), metadata.ctime_nsec()],
                );
            }
        }
    }
    Ok(found)
}

#[test]
fn no_path_leaves_the_folder() {
    for path in ["../kennel.toml", "/etc/passwd", "a/../../b", "a//b", ".git/config", "a\\b", "a\0", "", "acl.txt/x"] {
        assert!(Bundle::default().with("acl.txt", "").unwrap().with(path, "x").is_err(), "{path:?}");
    }
}
