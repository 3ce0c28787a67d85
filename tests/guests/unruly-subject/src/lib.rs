//! Misbehaves in the way that the CSR's common name asks for.

use std::{cell::Cell, hint::black_box};

use kennel_guest::*;

struct Unruly {
    calls: Cell<u32>,
}

fn spin() -> ! {
    loop {
        black_box(());
    }
}

fn recurse(depth: u64) -> u64 {
    if black_box(depth) == u64::MAX { 0 } else { black_box(recurse(depth + 1)) ^ depth }
}

/// Asks for a gibibyte, a mebibyte at a time.
fn hog_memory() -> usize {
    let mut blocks = Vec::new();
    for _ in 0..1024 {
        blocks.push(Vec::<u8>::with_capacity(1 << 20));
    }
    black_box(blocks).len()
}

/// Writes more and longer messages than the host keeps.
fn flood_log() -> usize {
    let count = 1000;
    for _ in 0..count {
        log::info("line\n".repeat(1000));
    }
    count
}

/// Takes a while, but ends within the deadline.
fn compute_slowly() -> u64 {
    let mut sum = 0;
    for step in 0..20_000_000 {
        sum = black_box(sum ^ step);
    }
    sum
}

fn attribute_names(entry: &Entry) -> String {
    let names: Vec<&str> = entry.attributes.iter().map(|attribute| attribute.name.as_str()).collect();
    names.join(" ")
}

impl Configure for Unruly {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        assert_ne!(setup.text(), "panic", "at load");
        setup.reads(setup.text().split_whitespace());
        Ok(Self { calls: Cell::new(0) })
    }
}

impl SubjectPolicy for Unruly {
    fn subject(&self, request: &Request) -> Result<Name, Refusal> {
        self.calls.set(self.calls.get() + 1);
        let name = match request.csr.subject.values("CN").next().unwrap_or_default() {
            "spin" => spin(),
            "hog" => hog_memory().to_string(),
            "recurse" => recurse(0).to_string(),
            "panic" => panic!("the policy gives up"),
            "huge" => "x".repeat(2 << 20),
            "chatter" => flood_log().to_string(),
            "slow" => compute_slowly().to_string(),
            "refuse" => return Err(Refusal::new("not_today", "the policy says no")),
            "attributes" => attribute_names(&request.context.entry),
            _ => format!("call {}", self.calls.get()),
        };
        Ok(Name::new().with("CN", name))
    }
}

export_subject!(Unruly);
