//! A directory in one LDIF text. It is read again whenever the text changes.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;

use super::{
    Change, DirectoryError, Entry, Outage, Query, Result, Scope, entry_id,
    error::LdifError,
    filter::Filter,
    ldif::{self, Record},
    ldif_storage::{LdifStorage, Version},
    matching::same_value,
    password, result_code,
};
use crate::{
    base::{
        gate::Gate,
        problem::{Problem, Problems},
        secret::Secret,
    },
    model::contract::Name,
};

const LONGEST_WAIT_FOR_HASHING: Duration = Duration::from_secs(20);
/// How often a write starts again because another writer has changed the text meanwhile.
const MOST_WRITE_ATTEMPTS: usize = 100;

/// A DN in the form in which two are compared.
type FoldedDn = Vec<Vec<(String, String)>>;

pub struct Embedded {
    storage: LdifStorage,
    snapshot: Mutex<Option<Arc<Snapshot>>>,
    /// Each hash takes a core and 19 MiB.
    hashing: Gate,
}

/// One version of the text, parsed.
struct Snapshot {
    version: Version,
    text: String,
    records: Vec<(FoldedDn, Record)>,
    /// The entries that share an id, as they do when one was made by copying another.
    with_shared_id: HashSet<FoldedDn>,
}

/// Puts `new` in place of `old`, or at the end if there is no `old`.
struct Edit<'a> {
    old: Option<&'a Record>,
    new: Option<Entry>,
}

impl Snapshot {
    fn parse(file: &str, text: String, version: Version) -> Result<Self, LdifError> {
        let mut records = Vec::new();
        let mut seen = HashSet::new();
        for record in ldif::parse(file, &text).map_err(Problems::from)? {
            let dn = Name::parse(&record.entry.dn)?.folded();
            if !seen.insert(dn.clone()) {
                let line = record.lines.start + 1;
                let problem = Problem::new(file, "an earlier entry has the same DN").at(&text, line, 1, "dn".len());
                return Err(Problems::from(problem).into());
            }
            warn_of_unusable_password(&record.entry);
            records.push((dn, record));
        }

        let with_shared_id = entries_with_shared_id(&records);
        for (dn, record) in &records {
            if with_shared_id.contains(dn) {
                tracing::warn!("{} has the same id as another entry, so that id is not used", record.entry.dn);
            }
        }
        Ok(Self { version, text, records, with_shared_id })
    }

    fn find(&self, dn: &str) -> Result<Option<&Record>> {
        let wanted = fold_dn(dn)?;
        Ok(self.records.iter().find(|(dn, _)| *dn == wanted).map(|(_, record)| record))
    }

    fn password_hashes(&self, dn: &str) -> Result<Vec<Vec<u8>>> {
        match self.find(dn)? {
            Some(record) => Ok(record.entry.values("userPassword").to_vec()),
            None => Ok(Vec::new()),
        }
    }

    /// The text with each edit made. All comments are kept.
    fn text_with(&self, edits: &[Edit]) -> String {
        let mut lines: Vec<String> = self.text.lines().map(String::from).collect();
        let lines_of = |entry: &Option<Entry>| -> Vec<String> {
            entry.iter().flat_map(|entry| entry.to_string().lines().map(String::from).collect::<Vec<_>>()).collect()
        };
        for Edit { new, .. } in edits.iter().filter(|edit| edit.old.is_none()) {
            lines.push(String::new());
            lines.extend(lines_of(new));
        }

        // From the end, so that the places of those before stay as they were.
        let mut replacements: Vec<_> = edits.iter().filter_map(|edit| Some((edit.old?, &edit.new))).collect();
        replacements.sort_by_key(|(old, _)| std::cmp::Reverse(old.lines.start));
        for (old, new) in replacements {
            let comments = lines[old.lines.clone()].iter().filter(|line| line.starts_with('#')).cloned();
            let new_lines: Vec<_> = comments.chain(lines_of(new)).collect();
            lines.splice(old.lines.clone(), new_lines);
        }
        lines.join("\n") + "\n"
    }
}

impl Embedded {
    pub fn open(storage: LdifStorage) -> Result<Self, LdifError> {
        let cores = std::thread::available_parallelism().map_or(2, usize::from);
        let directory = Self { storage, snapshot: Mutex::default(), hashing: Gate::new(cores) };
        directory.load()?;
        Ok(directory)
    }

    fn load(&self) -> Result<Arc<Snapshot>, LdifError> {
        let version = self.storage.version()?;
        if let Some(snapshot) = self.snapshot.lock().as_ref()
            && snapshot.version == version
        {
            return Ok(snapshot.clone());
        }

        let text = self.storage.read()?;
        let snapshot = Arc::new(Snapshot::parse(&self.storage.name(), text, version)?);
        *self.snapshot.lock() = Some(snapshot.clone());
        Ok(snapshot)
    }

    fn current(&self) -> Result<Arc<Snapshot>> {
        Ok(self.load().map_err(Outage::Ldif)?)
    }

    pub fn search(&self, query: &Query) -> Result<Vec<Entry>> {
        let condition = Filter::parse(&query.filter)?.condition();
        let base = fold_dn(&query.base)?;
        let snapshot = self.current()?;

        let mut found = Vec::new();
        for (dn, record) in &snapshot.records {
            if !is_in_scope(dn, &base, query.scope) || !condition.matches(&record.entry) {
                continue;
            }
            let mut entry = record.entry.selecting(&query.attributes);
            if snapshot.with_shared_id.contains(dn) {
                for attribute in entry_id::ATTRIBUTES {
                    entry.values_mut(attribute).clear();
                }
            }
            found.push(entry);
        }
        Ok(found)
    }

    /// Takes as long for an unknown user as for a wrong password.
    pub async fn check_password(&self, dn: Option<&str>, given: &Secret) -> Result<bool> {
        let snapshot = self.current()?;
        let hashes = match dn {
            Some(dn) => snapshot.password_hashes(dn)?,
            None => Vec::new(),
        };
        let given = given.clone();

        let permit = self.hashing.enter(LONGEST_WAIT_FOR_HASHING).await.ok_or(DirectoryError::Busy)?;
        let checking = tokio::task::spawn_blocking(move || {
            // The thread keeps the permit, as it goes on hashing even if the request is dropped.
            let _permit = permit;
            password::matches_any(&hashes, &given)
        });
        Ok(checking.await.map_err(Outage::PasswordCheckDied)?)
    }

    pub fn add(&self, entry: &Entry) -> Result<()> {
        self.rewrite(&entry.dn, |old| match old {
            None => Ok(Some(with_new_id(entry))),
            Some(_) => Err(DirectoryError::Refused(result_code::ENTRY_ALREADY_EXISTS, "the entry exists".into())),
        })
    }

    pub fn delete(&self, dn: &str) -> Result<()> {
        self.rewrite(dn, |old| match old {
            Some(_) => Ok(None),
            None => Err(no_such_entry()),
        })
    }

    pub fn modify(&self, dn: &str, changes: &[Change]) -> Result<()> {
        self.rewrite(dn, |old| {
            let mut entry = old.ok_or_else(no_such_entry)?.clone();
            for change in changes {
                apply(change, &mut entry)?;
            }
            Ok(Some(entry))
        })
    }

    pub fn set_password(&self, dn: &str, password: &Secret) -> Result<()> {
        let hash = password::hash(password).map_err(Outage::Hashing)?;
        self.modify(dn, &[Change::Replace("userPassword".into(), vec![hash.into()])])
    }

    pub fn entries(&self) -> Result<Vec<Entry>> {
        Ok(self.current()?.records.iter().map(|(_, record)| record.entry.clone()).collect())
    }

    /// In one step, replaces the entries that have these DNs, and adds those that are new.
    pub fn put_all(&self, entries: &[Entry]) -> Result<()> {
        self.rewrite_text(|snapshot| {
            let by_dn: HashMap<_, _> = snapshot.records.iter().map(|(dn, record)| (dn, record)).collect();
            let mut edits = Vec::new();
            for entry in entries {
                let old = by_dn.get(&fold_dn(&entry.dn)?).copied();
                edits.push(Edit { old, new: Some(if old.is_some() { entry.clone() } else { with_new_id(entry) }) });
            }
            Ok(snapshot.text_with(&edits))
        })
    }

    /// Replaces one entry's lines, and leaves the rest of the text as it is. `edit` gets the entry, if it exists, and
    /// returns what is to be there instead.
    fn rewrite(&self, dn: &str, edit: impl Fn(Option<&Entry>) -> Result<Option<Entry>>) -> Result<()> {
        self.rewrite_text(|snapshot| {
            let old = snapshot.find(dn)?;
            let new = edit(old.map(|record| &record.entry))?;
            Ok(snapshot.text_with(&[Edit { old, new }]))
        })
    }

    fn rewrite_text(&self, new_text: impl Fn(&Snapshot) -> Result<String>) -> Result<()> {
        for _ in 0..MOST_WRITE_ATTEMPTS {
            let snapshot = self.current()?;
            let replaced = self.storage.replace(&snapshot.text, new_text(&snapshot)?);
            *self.snapshot.lock() = None;
            if replaced.map_err(Outage::Ldif)? {
                return Ok(());
            }
        }
        Err(DirectoryError::Busy)
    }
}

fn with_new_id(entry: &Entry) -> Entry {
    entry.clone().with(entry_id::UUID, [entry_id::new_uuid()])
}

fn fold_dn(dn: &str) -> Result<FoldedDn> {
    match Name::parse(dn) {
        Ok(name) => Ok(name.folded()),
        Err(error) => Err(DirectoryError::Refused(result_code::INVALID_DN_SYNTAX, error.to_string())),
    }
}

fn is_in_scope(dn: &FoldedDn, base: &FoldedDn, scope: Scope) -> bool {
    if !dn.ends_with(base) {
        return false;
    }
    let depth = dn.len() - base.len();
    match scope {
        Scope::Base => depth == 0,
        Scope::One => depth == 1,
        Scope::Sub => true,
    }
}

fn warn_of_unusable_password(entry: &Entry) {
    if entry.values("userPassword").iter().any(|stored| !password::has_known_scheme(stored)) {
        let schemes = password::scheme_names().join(", ");
        tracing::warn!("{} cannot log in: the password is not hashed with one of {schemes}", entry.dn);
    }
}

fn entries_with_shared_id(records: &[(FoldedDn, Record)]) -> HashSet<FoldedDn> {
    let mut by_id: HashMap<String, Vec<FoldedDn>> = HashMap::new();
    for (dn, record) in records {
        if let Some(id) = entry_id::of(&record.entry) {
            by_id.entry(id).or_default().push(dn.clone());
        }
    }
    by_id.into_values().filter(|dns| dns.len() > 1).flatten().collect()
}

fn apply(change: &Change, entry: &mut Entry) -> Result<()> {
    match change {
        Change::Add(name, values) => entry.values_mut(name).extend_from_slice(values),
        Change::Replace(name, values) => entry.values_mut(name).clone_from(values),
        Change::Delete(name, values) => {
            for value in values {
                delete_value(entry.values_mut(name), value)?;
            }
        }
    }
    Ok(())
}

fn delete_value(values: &mut Vec<Vec<u8>>, unwanted: &[u8]) -> Result<()> {
    let Some(position) = values.iter().position(|value| same_value(value, unwanted)) else {
        return Err(DirectoryError::Refused(result_code::NO_SUCH_ATTRIBUTE, "no such value".into()));
    };
    values.remove(position);
    Ok(())
}

fn no_such_entry() -> DirectoryError {
    DirectoryError::Refused(result_code::NO_SUCH_OBJECT, "no such entry".into())
}
