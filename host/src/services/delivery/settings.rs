//! `[publishing]` and `[webhooks.NAME]` in `kennel.toml`.

use std::{collections::BTreeMap, path::PathBuf};

use serde::{Deserialize, Serialize};

use crate::{base::time::Period, model::issuer::IssuerName};

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PublishingSettings {
    /// Their certificates are put in their owners' entries.
    pub(super) profiles: Vec<String>,
    /// The DN of the entry that gets each one's certificates and CRLs.
    pub(super) issuers: BTreeMap<IssuerName, String>,
    /// Where those entries are. It is the one that people log in to unless given.
    pub(super) directory: Option<String>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WebhookSettings {
    pub(super) url: String,
    pub(super) secret_file: PathBuf,
    pub(super) ca_file: Option<PathBuf>,
    #[serde(default)]
    pub(super) allow_clear_text: bool,
    /// All of them unless given.
    events: Option<Vec<EventKind>>,
    #[serde(default = "usual_notice")]
    pub(super) expiry_notice: Period,
}

fn usual_notice() -> Period {
    Period::days(30)
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum EventKind {
    #[serde(rename = "certificate.issued")]
    Issued,
    #[serde(rename = "certificate.revoked")]
    Revoked,
    #[serde(rename = "certificate.released")]
    Released,
    #[serde(rename = "certificate.drifted")]
    Drifted,
    #[serde(rename = "certificate.expiring")]
    Expiring,
    #[serde(rename = "drift.stopped")]
    DriftStopped,
}

impl WebhookSettings {
    pub(super) fn wants(&self, kind: EventKind) -> bool {
        self.events.as_ref().is_none_or(|events| events.contains(&kind))
    }
}
