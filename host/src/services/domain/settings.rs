//! `[domain]` in `kennel.toml`.

use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DomainSettings {
    /// This node's `host:port` in the security domain.
    pub member: String,
}
