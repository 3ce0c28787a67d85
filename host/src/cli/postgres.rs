//! The flags that say how to connect to PostgreSQL.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use crate::adapters::store::StoreSettings;

/// How PostgreSQL is reached.
#[derive(Args)]
pub struct Connection {
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// The certificate that PostgreSQL's chains to
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// Allow a connection to another machine without TLS
    #[arg(long)]
    allow_clear_text: bool,
}

impl Connection {
    pub fn settings(self, url: Option<String>) -> Result<StoreSettings> {
        Ok(StoreSettings {
            url,
            password_file: self.password_file.map(std::path::absolute).transpose()?,
            ca_file: self.ca.map(std::path::absolute).transpose()?,
            allow_clear_text: self.allow_clear_text,
        })
    }
}
