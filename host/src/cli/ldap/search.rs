//! `kennel ldap search`.

use std::{
    io::{BufWriter, Write},
    path::PathBuf,
};

use anyhow::{Context, Result};
use clap::Args;

use crate::{
    adapters::directory::{DirectorySettings, Found, LdapUrl, Results, Scope, entry::SortKey},
    app::directory_search::DirectorySearch,
    base::{secret::Secret, text::printable, time::Period},
};

#[derive(Args)]
pub struct Search {
    /// Repeat it for servers to fail over to
    #[arg(long = "url", value_name = "URL", required = true)]
    urls: Vec<LdapUrl>,
    #[arg(long)]
    base: String,
    #[arg(default_value = "(objectClass=*)")]
    filter: String,
    /// The attributes to print; all unless given
    attributes: Vec<String>,
    #[arg(long, value_enum, default_value_t)]
    scope: Scope,
    /// Sort by attributes, such as sn,-cn; a minus reverses one
    #[arg(long, value_name = "ATTR", value_delimiter = ',', allow_hyphen_values = true)]
    sort: Vec<SortKey>,
    /// Bind as this DN; the password is asked for, or taken from KENNEL_LDAP_PASSWORD
    #[arg(long, value_name = "DN")]
    bind_dn: Option<String>,
    #[arg(long, value_name = "FILE", requires = "bind_dn")]
    password_file: Option<PathBuf>,
    #[arg(long)]
    start_tls: bool,
    /// The certificate that the server's chains to
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// Allow ldap:// to another machine without StartTLS
    #[arg(long)]
    allow_clear_text: bool,
    /// A server that referrals may be followed to; repeat it for more
    #[arg(long, value_name = "URL")]
    follow: Vec<LdapUrl>,
    /// 0 turns paging off
    #[arg(long, default_value_t = 500)]
    page_size: u16,
    #[arg(long, default_value_t = 0, hide_default_value = true)]
    size_limit: u16,
    /// In seconds
    #[arg(long, default_value_t = 0, hide_default_value = true)]
    time_limit: u16,
    /// How long the server may stay silent
    #[arg(long, default_value = "30s")]
    timeout: Period,
    /// Also print the response controls
    #[arg(long)]
    controls: bool,
}

impl Search {
    pub async fn run(self) -> Result<()> {
        let password = self.password()?;
        let settings = DirectorySettings {
            urls: self.urls,
            start_tls: self.start_tls,
            ca_file: self.ca,
            allow_clear_text: self.allow_clear_text,
            bind_dn: self.bind_dn,
            timeout: self.timeout,
            page_size: self.page_size,
            follow_referrals: self.follow,
            ..Default::default()
        };
        let search = DirectorySearch {
            base: self.base,
            filter: self.filter,
            attributes: self.attributes,
            scope: self.scope,
            sort: self.sort,
            size_limit: self.size_limit,
            time_limit: self.time_limit,
        };
        let results = search.start(&settings, password)?;
        print_ldif(&search, results, self.controls).await
    }

    fn password(&self) -> Result<Option<Secret>> {
        let Some(dn) = &self.bind_dn else { return Ok(None) };
        let password = match &self.password_file {
            Some(path) => Secret::read(path)?,
            None => Secret::from_user("KENNEL_LDAP_PASSWORD", &format!("Password of {dn}"))?,
        };
        Ok(Some(password))
    }
}

/// Whatever was found is printed, even if the search fails.
async fn print_ldif(search: &DirectorySearch, mut results: Results, with_controls: bool) -> Result<()> {
    let mut out = BufWriter::new(std::io::stdout());
    let mut first_error = None;
    while let Some(found) = results.next().await {
        match found {
            Ok(Found::Entry(entry)) => writeln!(out, "{}", search.without_sort_keys(entry))?,
            Ok(Found::Referral(urls)) => {
                let urls = urls.join(" ");
                writeln!(out, "# referral: {}\n", printable(&urls))?;
                eprintln!("warning: a referral was not followed: {}", printable(&urls));
            }
            Err(error) => first_error = first_error.or(Some(error)),
        }
    }

    if with_controls {
        for control in results.controls() {
            writeln!(out, "# control: {} {}", printable(&control.oid), hex::encode(&control.value))?;
        }
    }
    out.flush()?;
    match first_error {
        Some(error) => Err(error).context(format!("the search failed after {} entries", results.count())),
        None => Ok(()),
    }
}
