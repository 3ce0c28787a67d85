//! What came, what did not, and why.

use std::collections::BTreeMap;

use crate::base::text::counted;

/// How many records are named for each reason. The rest are counted.
const MOST_NAMED: usize = 20;
/// A reason may have text from the export, such as an issuer's name.
const MOST_REASONS: usize = 200;

#[derive(Default)]
pub struct Report {
    /// What the export holds, whatever has become of it.
    pub contents: Option<String>,
    pub carried: Vec<String>,
    pub already_here: Vec<String>,
    pub not_carried: Vec<String>,
    pub guard_needs: Vec<GuardNeed>,
    pub to_do: Vec<String>,
}

pub struct GuardNeed {
    /// The profiles that need these lines.
    pub whom: String,
    pub lines: Vec<String>,
}

/// Records of the export that have not come, by the reason. It stays small however many there are.
#[derive(Default)]
pub(super) struct Omissions(BTreeMap<String, Omitted>);

#[derive(Default)]
struct Omitted {
    count: usize,
    first: Vec<String>,
}

impl Omissions {
    /// `reason` follows the count, as in "3 records that are damaged". `record` names this one.
    pub fn add(&mut self, reason: &str, record: impl FnOnce() -> String) {
        let has_room = self.0.len() < MOST_REASONS || self.0.contains_key(reason);
        let omitted = self.0.entry(if has_room { reason } else { "for other reasons" }.into()).or_default();
        omitted.count += 1;
        if omitted.first.len() < MOST_NAMED {
            omitted.first.push(record());
        }
    }

    pub fn lines(&self, noun: &str) -> Vec<String> {
        let mut lines = Vec::new();
        for (reason, Omitted { count, first }) in &self.0 {
            lines.push(format!("{} {reason}", counted(*count, noun)));
            lines.extend(first.iter().map(|record| format!("  {record}")));
            if *count > first.len() {
                lines.push(format!("  and {} more", count - first.len()));
            }
        }
        lines
    }
}
