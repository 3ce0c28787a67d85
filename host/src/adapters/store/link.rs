//! A place in the audit chain.

use serde::{Deserialize, Serialize};

use crate::base::digest::Digest;

/// One record of the chain. The default is the link before the first.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Link {
    pub seq: i64,
    pub hash: Digest,
}
