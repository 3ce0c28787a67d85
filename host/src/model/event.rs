//! What goes into the audit log.

use crate::{
    base::{digest::Digest, error::Error, text},
    model::request_context::RequestContext,
};

/// In bytes.
const LONGEST_FIELD: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    Success,
    Denied,
    Fault,
}

impl Outcome {
    pub fn name(self) -> &'static str {
        match self {
            Self::Success => "success",
            Self::Denied => "denied",
            Self::Fault => "fault",
        }
    }
}

/// Something to record. Its methods keep each field short and printable.
#[derive(Clone, Debug)]
pub struct Event {
    pub event: &'static str,
    pub outcome: Outcome,
    pub actor: String,
    pub address: String,
    pub target: String,
    pub revision: String,
    pub detail: String,
}

impl Event {
    /// Until [`by`](Self::by) says otherwise, it is the doing of whoever runs the machine.
    pub fn new(event: &'static str, target: impl ToString) -> Self {
        Self {
            event,
            outcome: Outcome::Success,
            actor: String::new(),
            address: String::new(),
            target: tidy(target),
            revision: String::new(),
            detail: String::new(),
        }
    }

    pub fn by(self, context: &RequestContext) -> Self {
        self.by_name(&context.person.user, context.address)
    }

    pub fn by_name(self, user: &str, address: Option<std::net::IpAddr>) -> Self {
        Self { actor: tidy(user), address: address.map(|address| address.to_string()).unwrap_or_default(), ..self }
    }

    pub fn under(self, revision: Digest) -> Self {
        Self { revision: revision.to_string(), ..self }
    }

    pub fn detail(self, detail: impl ToString) -> Self {
        Self { detail: tidy(detail), ..self }
    }

    /// Ends the detail with the digest of what was signed or stored, however long the text before it is.
    pub fn detail_with_digest(self, detail: &str, digest: Digest) -> Self {
        let detail = text::shortened(&text::printable(detail), LONGEST_FIELD - 100);
        self.detail(format!("{detail} sha256:{digest}"))
    }

    pub fn outcome(self, outcome: Outcome) -> Self {
        Self { outcome, ..self }
    }

    pub fn failed(self, error: &Error) -> Self {
        self.outcome(if error.code().is_fault() { Outcome::Fault } else { Outcome::Denied }).detail(error)
    }
}

fn tidy(value: impl ToString) -> String {
    match value.to_string() {
        short if short.len() <= LONGEST_FIELD && !short.contains(text::is_invisible) => short,
        other => text::printable(&text::shortened(&other, LONGEST_FIELD)).into(),
    }
}
