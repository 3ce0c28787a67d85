//! The fixed limits. `docs/limits.md` lists them, with those that `kennel.toml` sets.

use std::{fmt, time::Duration};

/// A number of bytes.
#[derive(Clone, Copy, Debug)]
pub struct Size(pub usize);

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

pub const BODY: Size = Size(MIB);
/// All the bodies that are in memory at one time: the first [`BODY`] of each, and the rest.
pub const SMALL_BODIES: Size = Size(128 * MIB);
pub const LARGE_BODIES: Size = Size(256 * MIB);
pub const HEADERS: Size = Size(64 * KIB);
pub const CSR: Size = Size(64 * KIB);
/// The largest CSR fits, though it is put into base64 twice.
pub const ACME_REQUEST: Size = Size(128 * KIB);
pub const CERTIFICATE: Size = Size(64 * KIB);
pub const CRL: Size = Size(128 * MIB);
pub const FILE: Size = Size(256 * MIB);
/// A value in an export that is read as a stream. The largest CRL fits, in base64.
pub const LDIF_VALUE: Size = Size(192 * MIB);
pub const COMPONENT: Size = Size(64 * MIB);
pub const POLICY_TEXT: Size = Size(32 * MIB);
pub const BUNDLE: Size = Size(192 * MIB);
pub const BUNDLE_FILES: usize = 2000;
pub const POLICY_MEMORY: Size = Size(256 * MIB);
pub const POLICY_RESULT: Size = Size(MIB);
pub const POLICY_CPU: Duration = Duration::from_millis(500);
pub const CONFIGURE_CPU: Duration = Duration::from_secs(20);
pub const BATCH: usize = 1000;
pub const FIELD: Size = Size(4 * KIB);
pub const ALT_NAMES: usize = 1000;
/// RFC 5280's `ub-common-name`.
pub const LONGEST_COMMON_NAME: usize = 64;
/// The fields that one profile may declare.
pub const INPUTS: usize = 100;
/// The earlier certificates for a key that a profile is shown.
pub const KEY_HISTORY: usize = 1000;
pub const GROUPS: usize = 5000;
pub const GROUP_NESTING: usize = 32;
pub const PAGE: usize = 1000;
pub const ARCHIVED_KEY: Size = Size(64 * KIB);

impl fmt::Display for Size {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            bytes if bytes >= MIB => write!(out, "{} MiB", bytes / MIB),
            bytes => write!(out, "{} KiB", bytes / KIB),
        }
    }
}
