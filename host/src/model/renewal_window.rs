//! When a certificate should be renewed.

use serde::Serialize;

use crate::base::time::Time;

/// A client picks a moment within it, so that certificates of one age are not all renewed at once.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct RenewalWindow {
    pub start: Time,
    pub end: Time,
}

impl RenewalWindow {
    /// It opens with a third of the lifetime left, and closes with a sixth.
    pub fn usual(not_before: Time, not_after: Time) -> Self {
        let lifetime = not_after.0 - not_before.0;
        Self::lasting(Time(not_after.0 - lifetime / 3), lifetime / 6)
    }

    pub fn lasting(start: Time, seconds: i64) -> Self {
        Self { start, end: Time(start.0 + seconds.max(1)) }
    }

    pub fn seconds(self) -> i64 {
        self.end.0 - self.start.0
    }
}
