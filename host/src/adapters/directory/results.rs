//! A search, and the stream of what it finds.

use tokio::sync::mpsc;

use super::{
    DirectoryError, Entry, LdapUrl, Outage, Result,
    entry::{SortKey, sort},
    result_code,
};

/// How many items a search may be ahead of whoever reads its results.
const BUFFERED_ITEMS: usize = 64;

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
    /// An empty list asks for all that are not operational.
    pub attributes: Vec<String>,
    /// Zero leaves the limit to the server.
    pub size_limit: u16,
    pub time_limit: u16,
    pub paged: bool,
    /// Sorting holds every entry in memory, and yields none until the last has come.
    pub sort: Vec<SortKey>,
    /// The server that a referral led to, in place of the directory's usual ones.
    pub server: Option<LdapUrl>,
}

impl Query {
    /// The list of attributes that asks for none (RFC 4511, 4.5.1.8).
    pub const NO_ATTRIBUTES: [&'static str; 1] = ["1.1"];

    /// A paged search of the subtree at `base`.
    pub fn below(base: &str, filter: impl Into<String>, attributes: impl IntoIterator<Item = impl ToString>) -> Self {
        let attributes = attributes.into_iter().map(|name| name.to_string()).collect();
        Self { base: base.into(), filter: filter.into(), attributes, paged: true, ..Self::default() }
    }

    /// A search for the one entry at `dn`.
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

enum Item {
    Found(Result<Found>),
    Controls(Vec<Control>),
    /// Without this, a search that died would look like one that was complete.
    End,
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
    sorting: Option<SortBuffer>,
    has_sent_any: bool,
}

/// What is held back until the search has ended, so that the entries can be sorted.
struct SortBuffer {
    keys: Vec<SortKey>,
    entries: Vec<Entry>,
    /// Referrals, errors and controls, which follow the entries.
    other_items: Vec<Item>,
}

impl Results {
    pub(super) fn channel(sort_keys: &[SortKey]) -> (Sink, Self) {
        let sorting = match sort_keys {
            [] => None,
            keys => Some(SortBuffer { keys: keys.to_vec(), entries: Vec::new(), other_items: Vec::new() }),
        };
        let (sender, receiver) = mpsc::channel(BUFFERED_ITEMS);
        let sink = Sink { items: sender, sorting, has_sent_any: false };
        let results = Self { items: receiver, count: 0, has_ended: false, controls: Vec::new() };
        (sink, results)
    }

    pub async fn next(&mut self) -> Option<Result<Found>> {
        while !self.has_ended {
            match self.items.recv().await {
                Some(Item::Found(found)) => {
                    if matches!(found, Ok(Found::Entry(_))) {
                        self.count += 1;
                    }
                    return Some(found);
                }
                Some(Item::Controls(controls)) => self.controls = controls,
                Some(Item::End) => self.has_ended = true,
                None => {
                    self.has_ended = true;
                    return Some(Err(Outage::SearchDied.into()));
                }
            }
        }
        None
    }

    /// How many entries it has yielded so far.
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
                Ok(Found::Referral(_)) | Err(DirectoryError::Refused(result_code::NO_SUCH_OBJECT, _)) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(entries)
    }
}

impl Sink {
    pub async fn send(&mut self, found: Result<Found>) {
        self.send_item(Item::Found(found)).await;
    }

    pub async fn send_controls(&mut self, controls: Vec<Control>) {
        self.send_item(Item::Controls(controls)).await;
    }

    async fn send_item(&mut self, item: Item) {
        self.has_sent_any = true;
        match (&mut self.sorting, item) {
            (Some(buffer), Item::Found(Ok(Found::Entry(entry)))) => buffer.entries.push(entry),
            (Some(buffer), item) => buffer.other_items.push(item),
            (None, item) => {
                self.items.send(item).await.ok();
            }
        }
    }

    /// Once something has been sent, starting the search again would repeat it.
    pub fn has_sent_any(&self) -> bool {
        self.has_sent_any
    }

    /// Sends what was held back for sorting, and marks the results as complete.
    pub async fn finish(mut self) {
        if let Some(buffer) = self.sorting.take() {
            for entry in sort(buffer.entries, &buffer.keys) {
                self.send(Ok(Found::Entry(entry))).await;
            }
            for item in buffer.other_items {
                self.send_item(item).await;
            }
        }
        self.send_item(Item::End).await;
    }

    /// Returns when no one is listening any more.
    pub async fn abandoned(&self) {
        self.items.closed().await;
    }
}
