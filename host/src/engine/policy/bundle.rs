//! A bundle: the files of a policy, named together by one digest.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
    sync::Arc,
    time::Duration,
};

use serde::{Deserialize, Serialize};

use super::listing::{DEEPEST, is_included, list_files};
use crate::{
    adapters::store::policies::File,
    base::{
        digest::Digest,
        files, limits,
        problem::{Problem, Problems},
        text,
    },
};

const LONGEST_PATH: usize = 200;
/// After this long, a diff settles for an answer that is right but not the shortest.
const DIFF_TIMEOUT: Duration = Duration::from_secs(2);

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

/// Why a file cannot be part of a bundle.
#[derive(Debug, thiserror::Error)]
enum FileError {
    #[error("a bundle's paths are relative, short, and not those of hidden or backup files")]
    BadPath,
    #[error("it cannot exist beside {other}")]
    FileAndFolder { other: String },
    #[error("it is larger than the limit of {}", limits::Size(*limit))]
    TooLarge { limit: usize },
    #[error("the bundle is past its limit of {} files or {}", limits::BUNDLE_FILES, limits::BUNDLE)]
    BundleTooLarge,
}

impl Bundle {
    pub fn digest(&self) -> Digest {
        Digest::of_parts(self.files.iter().flat_map(|(path, file)| [path.as_bytes(), &file.digest.0]))
    }

    pub fn files(&self) -> &BTreeMap<String, File> {
        &self.files
    }

    pub fn contains(&self, path: &str) -> bool {
        self.files.contains_key(path)
    }

    pub fn text(&self, path: &str) -> Option<String> {
        self.files.get(path).map(|file| text::decode(&file.content))
    }

    /// The name and path of each `folder/NAME.extension`.
    pub fn named<'a>(&'a self, folder: &'a str, extension: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.files.keys().filter_map(move |path| {
            let file_name = path.strip_prefix(folder)?.strip_prefix('/')?;
            let (name, ending) = file_name.rsplit_once('.')?;
            if ending.eq_ignore_ascii_case(extension) { Some((name, path.as_str())) } else { None }
        })
    }

    pub fn insert(&mut self, path: &str, content: impl Into<Arc<[u8]>>) -> Result<(), Problems> {
        self.try_insert(path, content).map_err(|error| Problem::new(text::shortened(path, LONGEST_PATH), error).into())
    }

    fn try_insert(&mut self, path: &str, content: impl Into<Arc<[u8]>>) -> Result<(), FileError> {
        if !is_valid_path(path) {
            return Err(FileError::BadPath);
        }
        if let Some(other) = self.files.keys().find(|other| is_inside(path, other) || is_inside(other, path)) {
            return Err(FileError::FileAndFolder { other: other.clone() });
        }
        let content = content.into();
        let limit = size_limit(path).0;
        if content.len() > limit {
            return Err(FileError::TooLarge { limit });
        }

        self.files.insert(path.into(), File { digest: Digest::of(&content), content });
        let total_size: usize = self.files.values().map(|file| file.content.len()).sum();
        if self.files.len() > limits::BUNDLE_FILES || total_size > limits::BUNDLE.0 {
            return Err(FileError::BundleTooLarge);
        }
        Ok(())
    }

    pub fn with(mut self, path: &str, content: impl AsRef<[u8]>) -> Result<Self, Problems> {
        self.insert(path, content.as_ref())?;
        Ok(self)
    }

    pub fn without(mut self, path: &str) -> Self {
        self.files.remove(path);
        self
    }

    pub fn read(folder: &Path) -> Result<Self, Problems> {
        // The folder is resolved once, so that swapping a symbolic link cannot give half of each policy.
        let root = folder.canonicalize().unwrap_or_else(|_| folder.into());
        let mut bundle = Self::default();
        for path in list_files(&root)?.into_keys() {
            let content = files::read_within(&root.join(&path), size_limit(&path));
            let content = content.map_err(|error| Problem::new(&path, format!("{error:#}")))?;
            bundle.insert(&path, content)?;
        }
        Ok(bundle)
    }

    pub fn write(&self, folder: &Path) -> Result<(), files::FileError> {
        for (path, file) in &self.files {
            files::write(&folder.join(path), &file.content, files::Access::Public)?;
        }
        Ok(())
    }

    pub fn changed_paths(&self, other: &Self) -> Vec<String> {
        let paths: BTreeSet<_> = self.files.keys().chain(other.files.keys()).collect();
        paths.into_iter().filter(|path| self.file_digest(path) != other.file_digest(path)).cloned().collect()
    }

    fn file_digest(&self, path: &str) -> Option<Digest> {
        self.files.get(path).map(|file| file.digest)
    }

    pub fn diff(&self, new: &Self) -> Vec<FileChange> {
        self.changed_paths(new).into_iter().map(|path| self.diff_file(new, path)).collect()
    }

    fn diff_file(&self, new: &Self, path: String) -> FileChange {
        let before = self.diff_text(&path);
        let after = new.diff_text(&path);
        let lines = similar::TextDiff::configure().timeout(DIFF_TIMEOUT).diff_lines(&before, &after);
        let diff = lines.unified_diff().header(&self.diff_label("a", &path), &new.diff_label("b", &path)).to_string();
        FileChange { path, diff }
    }

    fn diff_text(&self, path: &str) -> String {
        match self.files.get(path) {
            Some(file) if is_component(path) => format!("component {}\n", file.digest),
            Some(file) => text::decode(&file.content),
            None => String::new(),
        }
    }

    fn diff_label(&self, side: &str, path: &str) -> String {
        if self.contains(path) { format!("{side}/{path}") } else { "/dev/null".into() }
    }
}

fn is_valid_path(path: &str) -> bool {
    let is_plain = |name: &str| is_included(name) && !name.contains('\\') && !name.contains(text::is_invisible);
    path.len() <= LONGEST_PATH && path.split('/').count() <= DEEPEST && path.split('/').all(is_plain)
}

fn is_inside(path: &str, folder: &str) -> bool {
    path.strip_prefix(folder).is_some_and(|rest| rest.starts_with('/'))
}

pub fn is_component(path: &str) -> bool {
    path.to_ascii_lowercase().ends_with(".wasm")
}

fn size_limit(path: &str) -> limits::Size {
    if is_component(path) { limits::COMPONENT } else { limits::POLICY_TEXT }
}

#[test]
fn no_path_leaves_the_folder() {
    for path in ["../kennel.toml", "/etc/passwd", "a/../../b", "a//b", ".git/config", "a\\b", "a\0", "", "acl.txt/x"] {
        assert!(Bundle::default().with("acl.txt", "").unwrap().with(path, "x").is_err(), "{path:?}");
    }
}
