//! Every resource's entries, sorted and packed.
//!
//! After each call the host checks every page of an instance that was ever read, so a rule set
//! costs time by its size in memory. Hence a text is kept as its difference from the one before.

use std::{borrow::Cow, collections::HashMap};

use kennel_guest::Decision;

use crate::statement::Entry;

/// A block takes no further resource once it has this many rows.
const BLOCK_ROWS: usize = 16;
/// Distinct entries past these are kept as text, and parsed when a question needs them.
const PARSED_ENTRIES: usize = 512;
/// A resource with more entries than this has them all parsed, so no question parses many.
const FEW_ENTRIES: usize = 4;

pub struct Table {
    parsed: Vec<Entry>,
    block_starts: Vec<usize>,
    /// Each row is a resource, a line, and then 0 and a text, or a place in `parsed` from 1.
    rows: Vec<u8>,
}

/// An entry, where it stands in the file.
pub struct Rule<'t> {
    pub entry: Cow<'t, Entry>,
    line: u32,
}

impl Rule<'_> {
    pub fn cited(&self, decision: Decision) -> Decision {
        decision.by(&*self.entry.text, self.line)
    }
}

#[derive(Default)]
pub struct Builder<'p> {
    parsed: Vec<Entry>,
    shared: HashMap<Box<str>, usize>,
    rows: Vec<(&'p str, u32, Kept)>,
}

enum Kept {
    Parsed(usize),
    Text(Box<str>),
}

impl<'p> Builder<'p> {
    pub fn add(&mut self, resource: &'p str, line: u32, entry: Entry) {
        let kept = match self.shared.get(&entry.text) {
            _ if !entry.is_plain => Kept::Parsed(keep(&mut self.parsed, entry)),
            Some(place) => Kept::Parsed(*place),
            None if self.shared.len() < PARSED_ENTRIES => {
                self.shared.insert(entry.text.clone(), self.parsed.len());
                Kept::Parsed(keep(&mut self.parsed, entry))
            }
            None => Kept::Text(entry.text),
        };
        self.rows.push((resource, line, kept));
    }

    pub fn finish(mut self) -> Table {
        self.rows.sort_by_key(|(resource, ..)| *resource);
        let mut table = Table { parsed: self.parsed, block_starts: Vec::new(), rows: Vec::new() };
        let (mut last_resource, mut last_text, mut in_block) = ("", "", BLOCK_ROWS);
        for rows in self.rows.chunk_by(|left, right| left.0 == right.0) {
            if in_block >= BLOCK_ROWS {
                table.block_starts.push(table.rows.len());
                (last_resource, last_text, in_block) = ("", "", 0);
            }
            in_block += rows.len();
            for (resource, line, kept) in rows {
                put_change(&mut table.rows, &mut last_resource, resource);
                put_number(&mut table.rows, *line as usize);
                match kept {
                    Kept::Parsed(place) => put_number(&mut table.rows, place + 1),
                    Kept::Text(text) if rows.len() > FEW_ENTRIES => {
                        put_number(&mut table.rows, keep(&mut table.parsed, Entry::reread(text)) + 1);
                    }
                    Kept::Text(text) => {
                        put_number(&mut table.rows, 0);
                        put_change(&mut table.rows, &mut last_text, text);
                    }
                }
            }
        }
        table
    }
}

fn keep(parsed: &mut Vec<Entry>, entry: Entry) -> usize {
    parsed.push(entry);
    parsed.len() - 1
}

impl Table {
    /// The rules of exactly this resource, in the order of the file.
    pub fn rules(&self, resource: &str) -> Vec<Rule<'_>> {
        let (wanted, mut rules) = (resource.as_bytes(), Vec::new());
        let after = self.block_starts.partition_point(|start| Cursor(&self.rows[*start..]).change().2 <= wanted);
        let Some(start) = self.block_starts[..after].last() else { return rules };
        let mut block = Cursor(&self.rows[*start..self.block_starts.get(after).copied().unwrap_or(self.rows.len())]);
        let (mut name, mut text) = (Vec::with_capacity(64), Vec::new());
        while !block.0.is_empty() {
            block.apply_change(&mut name);
            let order = name[..].cmp(wanted);
            if order.is_gt() {
                break;
            }
            let (line, place) = (block.number() as u32, block.number().checked_sub(1));
            if place.is_none() {
                block.apply_change(&mut text);
            }
            if order.is_eq() {
                let reread = || Cow::Owned(Entry::reread(&String::from_utf8_lossy(&text)));
                rules.push(Rule { entry: place.map_or_else(reread, |place| Cow::Borrowed(&self.parsed[place])), line });
            }
        }
        rules
    }
}

/// Seven bits to a byte, the lowest first.
fn put_number(rows: &mut Vec<u8>, mut number: usize) {
    while number >= 0x80 {
        rows.push(number as u8 | 0x80);
        number >>= 7;
    }
    rows.push(number as u8);
}

/// How many bytes stay at the start and at the end of `last`, and what goes between them.
fn put_change<'t>(rows: &mut Vec<u8>, last: &mut &'t str, text: &'t str) {
    let (old, new) = (std::mem::replace(last, text).as_bytes(), text.as_bytes());
    let same = |(left, right): &(&u8, &u8)| left == right;
    let head = old.iter().zip(new).take_while(same).count();
    let tail = old[head..].iter().rev().zip(new[head..].iter().rev()).take_while(same).count();
    let middle = &new[head..new.len() - tail];
    [head, tail, middle.len()].into_iter().for_each(|number| put_number(rows, number));
    rows.extend_from_slice(middle);
}

struct Cursor<'t>(&'t [u8]);

impl<'t> Cursor<'t> {
    fn number(&mut self) -> usize {
        let (mut number, mut shift) = (0, 0);
        while let Some(byte) = self.0.split_off_first() {
            number |= usize::from(byte & 0x7f) << shift;
            shift += 7;
            if *byte < 0x80 {
                break;
            }
        }
        number
    }

    fn change(&mut self) -> (usize, usize, &'t [u8]) {
        let (head, tail, length) = (self.number(), self.number(), self.number());
        let middle;
        (middle, self.0) = self.0.split_at(length);
        (head, tail, middle)
    }

    fn apply_change(&mut self, text: &mut Vec<u8>) {
        let (head, tail, middle) = self.change();
        let end = text.len() - tail;
        if end - head == middle.len() {
            text[head..end].iter_mut().zip(middle).for_each(|(old, new)| *old = *new);
        } else {
            text.splice(head..end, middle.iter().copied());
        }
    }
}
