//! Every resource's entries, sorted and packed.
//!
//! After each call the host checks every page of an instance that was ever read, so a rule set
//! costs time by its size in memory. Hence a text is kept as its difference from the one before.

use std::{borrow::Cow, collections::HashMap};

use kennel_guest::Decision;

use crate::{
    encoding::{Cursor, Delta, write_number},
    statement::Entry,
};

/// A block takes no further resource once it has this many rows.
const BLOCK_ROWS: usize = 16;
/// Distinct entries past these are kept as text, and parsed when a question needs them.
const PARSED_ENTRIES: usize = 512;
/// A resource with more entries than this has them all parsed, so no question parses many.
const FEW_ENTRIES: usize = 4;
/// A row has this entry number if the text of its entry follows.
const TEXT_FOLLOWS: usize = 0;

pub struct Table {
    parsed: Vec<Entry>,
    /// Each block starts from empty texts, so it can be read without those before it.
    block_starts: Vec<usize>,
    /// Each row is a resource, a line and an entry number. That number counts into `parsed` from 1, or is
    /// `TEXT_FOLLOWS`.
    rows: Vec<u8>,
}

/// An entry, and the line where it stands in the file.
pub struct Rule<'t> {
    pub entry: Cow<'t, Entry>,
    line: u32,
}

impl Rule<'_> {
    /// Names this rule as the one behind the decision.
    pub fn cite(&self, decision: Decision) -> Decision {
        decision.by(&*self.entry.text, self.line)
    }
}

impl Table {
    /// The rules of exactly this resource, in the order of the file.
    pub fn rules(&self, resource: &str) -> Vec<Rule<'_>> {
        let wanted = resource.as_bytes();
        let mut rules = Vec::new();
        let Some(mut block) = self.block_for(wanted) else { return rules };
        let mut name = Vec::with_capacity(64);
        let mut text = Vec::new();
        while !block.is_at_end() {
            block.read_delta().apply(&mut name);
            let order = name.as_slice().cmp(wanted);
            if order.is_gt() {
                break;
            }
            let line = block.read_number() as u32;
            let entry_number = block.read_number();
            if entry_number == TEXT_FOLLOWS {
                block.read_delta().apply(&mut text);
            }
            if order.is_lt() {
                continue;
            }
            let entry = if entry_number == TEXT_FOLLOWS {
                Cow::Owned(Entry::reparse(&String::from_utf8_lossy(&text)))
            } else {
                Cow::Borrowed(&self.parsed[entry_number - 1])
            };
            rules.push(Rule { entry, line });
        }
        rules
    }

    /// The only block that could hold the resource.
    fn block_for(&self, resource: &[u8]) -> Option<Cursor<'_>> {
        let next = self.block_starts.partition_point(|&start| self.first_resource(start) <= resource);
        let start = *self.block_starts[..next].last()?;
        let end = self.block_starts.get(next).copied().unwrap_or(self.rows.len());
        Some(Cursor::new(&self.rows[start..end]))
    }

    fn first_resource(&self, block_start: usize) -> &[u8] {
        Cursor::new(&self.rows[block_start..]).read_delta().middle
    }
}

#[derive(Default)]
pub struct Builder<'l> {
    parsed: Vec<Entry>,
    /// Entries with the same text share an index in `parsed`.
    shared: HashMap<Box<str>, usize>,
    rows: Vec<Row<'l>>,
}

struct Row<'l> {
    resource: &'l str,
    line: u32,
    entry: StoredEntry,
}

enum StoredEntry {
    Parsed { index: usize },
    Text(Box<str>),
}

impl<'l> Builder<'l> {
    pub fn add(&mut self, resource: &'l str, line: u32, entry: Entry) {
        let entry = self.store(entry);
        self.rows.push(Row { resource, line, entry });
    }

    fn store(&mut self, entry: Entry) -> StoredEntry {
        let index = self.parsed.len();
        if entry.can_reparse {
            if let Some(&index) = self.shared.get(&entry.text) {
                return StoredEntry::Parsed { index };
            }
            if self.shared.len() >= PARSED_ENTRIES {
                return StoredEntry::Text(entry.text);
            }
            self.shared.insert(entry.text.clone(), index);
        }
        self.parsed.push(entry);
        StoredEntry::Parsed { index }
    }

    pub fn finish(mut self) -> Table {
        self.rows.sort_by_key(|row| row.resource);
        let mut table = Table { parsed: self.parsed, block_starts: Vec::new(), rows: Vec::new() };
        let mut block = BlockWriter::default();
        for rows in self.rows.chunk_by(|left, right| left.resource == right.resource) {
            if table.block_starts.is_empty() || block.row_count >= BLOCK_ROWS {
                table.block_starts.push(table.rows.len());
                block = BlockWriter::default();
            }
            block.write_resource(&mut table, rows);
        }
        table
    }
}

/// What the next row of a block is written as a difference from.
#[derive(Default)]
struct BlockWriter<'r> {
    last_resource: &'r str,
    last_text: &'r str,
    row_count: usize,
}

impl<'r> BlockWriter<'r> {
    /// Writes all the rows of one resource.
    fn write_resource(&mut self, table: &mut Table, rows: &'r [Row]) {
        self.row_count += rows.len();
        for row in rows {
            Delta::between(self.last_resource, row.resource).write(&mut table.rows);
            self.last_resource = row.resource;
            write_number(&mut table.rows, row.line as usize);
            match &row.entry {
                StoredEntry::Parsed { index } => write_number(&mut table.rows, index + 1),
                StoredEntry::Text(text) if rows.len() > FEW_ENTRIES => {
                    table.parsed.push(Entry::reparse(text));
                    write_number(&mut table.rows, table.parsed.len());
                }
                StoredEntry::Text(text) => {
                    write_number(&mut table.rows, TEXT_FOLLOWS);
                    Delta::between(self.last_text, text).write(&mut table.rows);
                    self.last_text = text;
                }
            }
        }
    }
}
