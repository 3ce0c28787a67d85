//! How a command finds a server, and proves who runs it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;
use serde::{Serialize, de::DeserializeOwned};

use super::output::say;
use crate::{
    adapters::{store::Page, tls},
    app::{
        client::{Api, escaped},
        server::URL_FILE,
    },
    base::{files, secret::Secret},
    pki::{
        keys::{PrivateKey, Signer},
        x509::Certificate,
    },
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

pub fn load_key(path: &Path) -> Result<PrivateKey> {
    PrivateKey::load(path, || Secret::from_user("KENNEL_KEY_PASSWORD", &format!("Password of {}", path.display())))
}

/// `?name=value&…` for those that have a value.
pub fn query<const N: usize>(pairs: [(&str, Option<String>); N]) -> String {
    pairs
        .into_iter()
        .filter_map(|(name, value)| Some(format!("{name}={}&", escaped(value?))))
        .fold("?".into(), |all: String, pair| all + &pair)
}

/// Follows `next` until there are `most` items. `path` ends in `?` or `&`.
pub fn pages<T: DeserializeOwned>(api: &Api, path: &str, most: usize) -> Result<Vec<T>> {
    let (mut items, mut before) = (Vec::new(), String::new());
    while items.len() < most {
        let page: Page<T> =
            api.get(&format!("{path}limit={}{before}", (most - items.len()).min(crate::base::limits::PAGE)))?;
        items.extend(page.items);
        for seq in page.unreadable {
            eprintln!("warning: the stored row {seq} is damaged, and is left out");
        }
        let Some(next) = page.next else { return Ok(items) };
        before = format!("&before={next}");
    }
    eprintln!("There are more; raise --limit.");
    Ok(items)
}

impl Remote {
    pub fn presenting(&self, identity: Option<&Signer>) -> Result<Api> {
        let url = match (&self.url, &self.dir) {
            (Some(url), _) => url.clone(),
            (None, Some(dir)) => files::read_text(&dir.join(URL_FILE))
                .ok()
                .with_context(|| format!("no server is running from {}", dir.display()))?,
            (None, None) => bail!("name a server with --url, or with --dir if it is on this machine"),
        };
        let parsed = url::Url::parse(url.trim()).ok().filter(|url| ["http", "https"].contains(&url.scheme()));
        let parsed = parsed.with_context(|| format!("{url:?} is not a URL such as https://ca.example.com:8443"))?;
        if parsed.scheme() == "http"
            && !self.allow_clear_text
            && !tls::is_loopback(parsed.host_str().unwrap_or_default())
        {
            bail!("{url} would carry passwords in clear text; use https://, or --allow-clear-text");
        }
        Api::new(url.trim(), self.ca.clone().or(self.dir.as_ref().map(|dir| dir.join("ca.pem"))).as_deref(), identity)
    }

    pub fn password(&self, user: &str) -> Result<Secret> {
        self.password_file
            .as_deref()
            .map_or_else(|| Secret::from_user("KENNEL_PASSWORD", &format!("Password of {user}")), Secret::read)
    }

    pub fn has_login(&self) -> bool {
        self.client_cert.is_some() || std::env::var_os("KENNEL_TOKEN").is_some()
    }

    pub fn connect(&self) -> Result<Api> {
        match (self.client_cert.as_ref().zip(self.client_key.as_ref()), std::env::var("KENNEL_TOKEN"), &self.user) {
            (Some((certificate, key)), ..) => {
                self.presenting(Some(&Signer::new(load_key(key)?, Certificate::load_all(certificate)?)?))
            }
            (_, _, Some(user)) => Ok(self.presenting(None)?.with_password(user, &self.password(user)?)),
            (_, Ok(token), _) => Ok(self.presenting(None)?.with_token(&Secret::new(token))),
            _ => {
                self.presenting(None).and_then(|_| bail!("say who you are with --user, --client-cert or KENNEL_TOKEN"))
            }
        }
    }

    /// As JSON if that was asked for, and otherwise by `for_people`.
    pub fn show<T: Serialize>(&self, reply: &T, for_people: impl FnOnce(&T) -> Result<()>) -> Result<()> {
        if self.json { say!("{}", serde_json::to_string_pretty(reply)?) } else { for_people(reply) }
    }
}
