//! What the guard has to say about a draft.

use serde::{Deserialize, Serialize};

use crate::base::problem::Severity;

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

    fn add(&mut self, severity: Severity, message: String) {
        if self.0.iter().filter(|finding| finding.severity == severity).count() < 20 {
            self.0.push(Finding { severity, message: crate::base::text::shortened(&message, 500) });
        }
    }
}
