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
            "hog" => {
                black_box((0..1024).map(|_| Vec::<u8>::with_capacity(1 << 20)).collect::<Vec<_>>()).len().to_string()
            }
            "recurse" => recurse(0).to_string(),
            "panic" => panic!("the policy gives up"),
            "huge" => "x".repeat(2 << 20),
            "chatter" => (0..1000).map(|_| log::info("line\n".repeat(1000))).count().to_string(),
            "slow" => (0..20_000_000u64).fold(0u64, |sum, step| black_box(sum ^ step)).to_string(),
            "refuse" => return Err(Refusal::new("not_today", "the policy says no")),
            "attributes" => {
                request.context.entry.attributes.iter().map(|it| it.name.as_str()).collect::<Vec<_>>().join(" ")
            }
            _ => format!("call {}", self.calls.get()),
        };
        Ok(Name::new().with("CN", name))
    }
}

export_subject!(Unruly);
