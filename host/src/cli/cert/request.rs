//! `kennel cert request`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use crate::{
    app::offline::{ExtensionFile, certificates::CsrTemplate},
    cli::{key_file::load_or_generate_key, output::to_file_or_stdout},
    model::contract::{GeneralName, Name},
    pki::keys::KeyType,
};

#[derive(Args)]
pub struct Request {
    #[arg(long, value_parser = Name::parse)]
    subject: Name,
    /// The key, which is made if the file does not exist
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    #[arg(long, value_enum, default_value_t)]
    key_type: KeyType,
    /// An extension file
    #[arg(long, value_name = "FILE")]
    ext: Option<PathBuf>,
    /// Which section of that file holds the extensions, if it is a whole openssl.cnf
    #[arg(long, value_name = "NAME", requires = "ext")]
    ext_section: Option<String>,
    /// An alternative name, such as www.example.com or IP:192.0.2.1; repeat it for more
    #[arg(long = "name", value_name = "NAME")]
    names: Vec<GeneralName>,
    /// Write it to a file, not to standard output
    #[arg(long, short, visible_alias = "csr", value_name = "FILE")]
    out: Option<PathBuf>,
}

impl Request {
    pub fn run(self) -> Result<()> {
        let template = CsrTemplate::new(
            self.subject,
            self.names,
            self.ext.as_deref().map(|path| ExtensionFile { path, section: self.ext_section.as_deref() }),
        )?;
        let key = load_or_generate_key(&self.key, self.key_type)?;
        to_file_or_stdout(self.out.as_deref(), template.sign(&key)?)
    }
}
