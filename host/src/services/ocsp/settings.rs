//! `ocsp.*` in `kennel.toml`.

use std::path::PathBuf;

use serde::Deserialize;

use crate::base::time::Period;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OcspSettings {
    /// Dogtag's own key. It must be true.
    pub standalone: bool,
    pub fetch_interval: Option<Period>,
    /// Where CRLs are fetched from.
    #[serde(default)]
    pub crl_urls: Vec<String>,
    /// What HTTPS servers among them chain to, if the system does not trust them.
    pub ca_file: Option<PathBuf>,
}
