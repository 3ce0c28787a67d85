//! `[drift]` in `kennel.toml`.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::{base::time::Period, model::drift::DriftCause};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DriftSettings {
    pub(super) interval: Period,
    /// Also runs soon after a change, where the directory tells of those.
    pub(super) watch: bool,
    grace: Period,
    /// In one run, and by the runs of one hour together.
    pub(super) max_certificates: u64,
    /// Of one profile's valid certificates, in one run.
    pub(super) max_percent: u8,
    pub(super) profiles: BTreeMap<String, ProfileActions>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Action {
    #[default]
    Report,
    Hold,
    Revoke,
}

/// `[drift.profiles.NAME]`. It has no key for a lockout, which anyone can bring about with wrong passwords.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct ProfileActions {
    grace: Option<Period>,
    gone: Action,
    replaced: Action,
    disabled: Action,
    not_allowed: Action,
    refused: Action,
    differs: Action,
}

impl Default for DriftSettings {
    fn default() -> Self {
        Self {
            interval: Period::hours(1),
            watch: true,
            grace: Period::days(1),
            max_certificates: 100,
            max_percent: 10,
            profiles: BTreeMap::new(),
        }
    }
}

impl DriftSettings {
    pub(super) fn action(&self, profile: &str, cause: DriftCause) -> Action {
        let Some(actions) = self.profiles.get(profile) else { return Action::Report };
        match cause {
            DriftCause::Gone => actions.gone,
            DriftCause::Replaced => actions.replaced,
            DriftCause::Disabled => actions.disabled,
            DriftCause::NotAllowed => actions.not_allowed,
            DriftCause::Refused => actions.refused,
            DriftCause::Differs => actions.differs,
            DriftCause::LockedOut => Action::Report,
        }
    }

    pub(super) fn grace(&self, profile: &str) -> Period {
        self.profiles.get(profile).and_then(|actions| actions.grace).unwrap_or(self.grace)
    }
}
