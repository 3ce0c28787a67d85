//! What the guard has to say about a draft.

use serde::{Deserialize, Serialize};

use crate::base::{problem::Severity, text};

/// A policy decides how many names a draft has and how long they are, and the findings go into the audit log.
const MOST_OF_A_SEVERITY: usize = 20;
const LONGEST_MESSAGE: usize = 500;

/// Something that the guard objects to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Finding {
    pub severity: Severity,
    pub message: String,
}

#[derive(Default)]
pub(super) struct Findings(pub Vec<Finding>);

impl Findings {
    pub fn refuse(&mut self, message: impl ToString) {
        self.add(Severity::Error, message.to_string());
    }

    pub fn warn(&mut self, message: impl ToString) {
        self.add(Severity::Warning, message.to_string());
    }

    pub fn is_clean(&self) -> bool {
        self.0.iter().all(|finding| finding.severity == Severity::Warning)
    }

    fn add(&mut self, severity: Severity, message: String) {
        if self.0.iter().filter(|finding| finding.severity == severity).count() < MOST_OF_A_SEVERITY {
            self.0.push(Finding { severity, message: text::shortened(&message, LONGEST_MESSAGE) });
        }
    }
}
