//! How a command finds a server, and proves who runs it.

use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::Args;
use serde::{Serialize, de::DeserializeOwned};

use super::output::say;
use crate::{
    adapters::store::Page,
    app::{
        client::{Api, check_url, escaped},
        input_files::load_signer,
        server,
        tls_identity::TLS_ROOT_FILE,
    },
    base::{limits, secret::Secret},
    pki::keys::Signer,
};

#[derive(Args, Default)]
#[command(next_help_heading = "Server")]
pub struct Remote {
    /// The server's URL
    #[arg(long, env = "KENNEL_URL")]
    pub url: Option<String>,
    /// The certificate that the server's chains to
    #[arg(long, env = "KENNEL_CA", value_name = "FILE")]
    pub ca: Option<PathBuf>,
    /// The folder of a server on this machine, in place of --url and --ca
    #[arg(long, env = "KENNEL_DIR")]
    pub dir: Option<PathBuf>,
    /// Who to log in as; the password is asked for, or taken from KENNEL_PASSWORD
    #[arg(long, short, env = "KENNEL_USER")]
    pub user: Option<String>,
    /// Read the password from a file
    #[arg(long, value_name = "FILE")]
    pub password_file: Option<PathBuf>,
    /// Log in with a certificate
    #[arg(long, env = "KENNEL_CLIENT_CERT", value_name = "FILE", requires = "client_key")]
    client_cert: Option<PathBuf>,
    /// That certificate's key
    #[arg(long, env = "KENNEL_CLIENT_KEY", value_name = "FILE")]
    client_key: Option<PathBuf>,
    /// Allow an http:// URL to another machine
    #[arg(long)]
    allow_clear_text: bool,
    /// Print the server's reply as JSON
    #[arg(long)]
    json: bool,
}

impl Remote {
    /// A client that has not logged in.
    pub fn anonymous(&self) -> Result<Api> {
        self.client(None)
    }

    /// A client that presents this certificate in TLS.
    pub fn presenting(&self, identity: &Signer) -> Result<Api> {
        self.client(Some(identity))
    }

    /// A client that logs in with the first that is given of a certificate, a user and a token.
    pub fn connect(&self) -> Result<Api> {
        if let (Some(certificate), Some(key)) = (&self.client_cert, &self.client_key) {
            return self.presenting(&load_signer(key, certificate)?);
        }

        let api = self.anonymous()?;
        if let Some(user) = &self.user {
            return Ok(api.with_password(user, &self.password(user)?));
        }
        match std::env::var("KENNEL_TOKEN") {
            Ok(token) => Ok(api.with_token(&Secret::new(token))),
            Err(_) => bail!("say who you are with --user, --client-cert or KENNEL_TOKEN"),
        }
    }

    fn client(&self, identity: Option<&Signer>) -> Result<Api> {
        let url = match (&self.url, &self.dir) {
            (Some(url), _) => url.clone(),
            (None, Some(dir)) => server::running_url(dir)?,
            (None, None) => bail!("name a server with --url, or with --dir if it is on this machine"),
        };
        check_url(&url, self.allow_clear_text)?;

        let root_of =
            |dir: &PathBuf| Some(dir.join(TLS_ROOT_FILE)).filter(|file| file.exists()).unwrap_or(dir.join("ca.pem"));
        let instance_ca = self.dir.as_ref().map(root_of);
        let ca_file = self.ca.clone().or(instance_ca);
        Api::new(url.trim(), ca_file.as_deref(), identity)
    }

    pub fn password(&self, user: &str) -> Result<Secret> {
        match &self.password_file {
            Some(path) => Ok(Secret::read(path)?),
            None => Ok(Secret::from_user("KENNEL_PASSWORD", &format!("Password of {user}"))?),
        }
    }

    /// Whether the caller can log in without a password.
    pub fn has_login(&self) -> bool {
        self.client_cert.is_some() || std::env::var_os("KENNEL_TOKEN").is_some()
    }

    /// Prints the reply as JSON if that was asked for, and otherwise with `for_people`.
    pub fn show<T: Serialize + ?Sized>(&self, reply: &T, for_people: impl FnOnce(&T) -> Result<()>) -> Result<()> {
        if self.json { say!("{}", serde_json::to_string_pretty(reply)?) } else { for_people(reply) }
    }
}

/// Gives `?name=value&…` for the parameters that have a value.
pub fn query<const N: usize>(parameters: [(&str, Option<String>); N]) -> String {
    let mut query = String::from("?");
    for (name, value) in parameters {
        if let Some(value) = value {
            query += &format!("{name}={}&", escaped(value));
        }
    }
    query
}

/// Fetches page after page until there are `limit` items. `path` ends in `?` or `&`.
pub fn pages<T: DeserializeOwned>(api: &Api, path: &str, limit: usize) -> Result<Vec<T>> {
    let mut items = Vec::new();
    let mut cursor = String::new();
    while items.len() < limit {
        let page_size = (limit - items.len()).min(limits::PAGE);
        let page: Page<T> = api.get(&format!("{path}limit={page_size}{cursor}"))?;
        items.extend(page.items);
        for seq in page.unreadable {
            eprintln!("warning: the stored row {seq} is damaged, and is left out");
        }

        let Some(next) = page.next else { return Ok(items) };
        cursor = format!("&before={next}");
    }
    eprintln!("There are more; raise --limit.");
    Ok(items)
}
