//! A search, and the stream of what it finds.

use tokio::sync::mpsc;

use super::{DirectoryError, Entry, Result, entry::SortKey};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Scope {
    Base,
    One,
    #[default]
    Sub,
}

#[derive(Clone, Debug, Default)]
pub struct Query {
    pub base: String,
    pub scope: Scope,
    pub filter: String,
    /// Empty for all that are not operational.
    pub attributes: Vec<String>,
    /// Zero for the server's own.
    pub size_limit: u16,
    pub time_limit: u16,
    pub paged: bool,
    /// Sorting holds every entry in memory, and yields none until the last has come.
    pub sort: Vec<SortKey>,
}

impl Query {
    pub fn below(base: &str, filter: impl Into<String>, attributes: impl IntoIterator<Item = impl ToString>) -> Self {
        let attributes = attributes.into_iter().map(|name| name.to_string()).collect();
        Self { base: base.into(), filter: filter.into(), attributes, paged: true, ..Self::default() }
    }

    pub fn entry(dn: &str, attributes: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { scope: Scope::Base, paged: false, ..Self::below(dn, "(objectClass=*)", attributes) }
    }
}

#[derive(Debug)]
pub enum Found {
    Entry(Entry),
    /// Part of the answer is on another server, which was not asked.
    Referral(Vec<String>),
}

/// A control that came with the end of a search.
#[derive(Clone, Debug)]
pub struct Control {
    pub oid: String,
    pub value: Vec<u8>,
}

pub(super) enum Item {
    Found(Result<Found>),
    Controls(Vec<Control>),
}

/// Entries, referrals and errors, in the order they come. A limit is an error after the entries
/// that it let through. Dropping this abandons the search.
pub struct Results {
    items: mpsc::Receiver<Item>,
    count: usize,
    has_ended: bool,
    controls: Vec<Control>,
}

/// The searching end of [`Results`].
pub(super) struct Sink {
    items: mpsc::Sender<Item>,
    /// While sorting: the entries, and what must follow them.
    held: Option<(Vec<Entry>, Vec<Item>)>,
    pub sent_any: bool,
}

impl Results {
    pub(super) fn start<F>(sort: Vec<SortKey>, search: impl FnOnce(Sink) -> F) -> Self
    where
        F: Future<Output = Sink> + Send + 'static,
    {
        let (sender, items) = mpsc::channel(64);
        let searching =
            search(Sink { items: sender, held: (!sort.is_empty()).then(Default::default), sent_any: false });
        tokio::spawn(async move {
            let mut sink = searching.await;
            let (entries, rest) = sink.held.take().unwrap_or_default();
            for item in super::entry::sort(entries, &sort).map(|entry| Item::Found(Ok(Found::Entry(entry)))).chain(rest)
            {
                sink.send(item).await;
            }
            // Without this, a search that died would look like one that was complete.
            sink.send(Item::Controls(Vec::new())).await;
        });
        Self { items, count: 0, has_ended: false, controls: Vec::new() }
    }

    pub async fn next(&mut self) -> Option<Result<Found>> {
        while !self.has_ended {
            match self.items.recv().await {
                Some(Item::Found(found)) => {
                    self.count += usize::from(matches!(found, Ok(Found::Entry(_))));
                    return Some(found);
                }
                Some(Item::Controls(controls)) if controls.is_empty() => self.has_ended = true,
                Some(Item::Controls(controls)) => self.controls = controls,
                None => {
                    self.has_ended = true;
                    return Some(Err(DirectoryError::Unavailable("the search ended without a result".into())));
                }
            }
        }
        None
    }

    /// The entries yielded so far.
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn controls(&self) -> &[Control] {
        &self.controls
    }

    /// All the entries, for a search that expects few. A missing base gives none.
    pub async fn entries(mut self) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        while let Some(found) = self.next().await {
            match found {
                Ok(Found::Entry(entry)) => entries.push(entry),
                Ok(Found::Referral(_)) | Err(DirectoryError::Refused(DirectoryError::NO_SUCH_ENTRY, _)) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(entries)
    }
}

impl Sink {
    pub async fn send(&mut self, item: Item) {
        self.sent_any = true;
        match (&mut self.held, item) {
            (Some((entries, _)), Item::Found(Ok(Found::Entry(entry)))) => entries.push(entry),
            (Some((_, rest)), item) => rest.push(item),
            (None, item) => drop(self.items.send(item).await),
        }
    }

    pub async fn found(&mut self, found: Result<Found>) {
        self.send(Item::Found(found)).await;
    }

    /// Returns when no one is listening any more.
    pub async fn abandoned(&self) {
        self.items.closed().await;
    }
}
