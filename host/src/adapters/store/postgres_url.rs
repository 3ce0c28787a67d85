//! The parts of a libpq connection string that the PostgreSQL driver does not know.

use std::path::PathBuf;

use percent_encoding::percent_decode_str;

pub(super) struct ConnectionString {
    /// What is left for the driver.
    pub rest: String,
    /// `sslrootcert`, unless it names the system's roots.
    pub root_certificate: Option<PathBuf>,
}

impl ConnectionString {
    /// Reads a URL, or a list of `keyword=value`.
    pub fn parse(text: &str) -> Self {
        let (start, options, separator) = match text.split_once('?') {
            _ if !text.contains("://") => ("", text, " "),
            Some((start, query)) => (&text[..=start.len()], query, "&"),
            None => (text, "", "&"),
        };

        let mut kept = Vec::new();
        let mut root_certificate = None;
        let mut is_verified = false;
        for option in options.split(separator) {
            match option.split_once('=') {
                Some(("sslmode", "verify-full" | "verify-ca")) | Some(("sslrootcert", "system")) => is_verified = true,
                Some(("sslrootcert", path)) => {
                    root_certificate =
                        Some(percent_decode_str(path.trim_matches('\'')).decode_utf8_lossy().as_ref().into());
                }
                _ => kept.push(option),
            }
        }
        // Wherever Kennel uses TLS, it verifies both the chain and the name.
        if is_verified {
            kept.push("sslmode=require");
        }
        Self { rest: format!("{start}{}", kept.join(separator)), root_certificate }
    }
}
