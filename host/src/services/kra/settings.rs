//! `kra.*` in `kennel.toml`.

use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KraSettings {
    /// Dogtag's own key. It must be true.
    pub standalone: bool,
    /// How many different agents must approve a recovery.
    pub required_agents: std::num::NonZeroUsize,
}
