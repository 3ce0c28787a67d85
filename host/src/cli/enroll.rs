//! `kennel enroll` and `renew`.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use clap::Args;
use serde::{Deserialize, Serialize};

use super::{
    output::say,
    remote::{Remote, load_key},
};
use crate::{
    base::{
        files::{self, Access},
        secret::Secret,
        text,
    },
    http::rest::{
        certificates::{NewCertificate, Renewal},
        requests::RequestInfo,
    },
    model::contract::{GeneralName, Name},
    pki::{
        keys::{KeyType, PrivateKey, Signer},
        x509::{Certificate, CsrContents, VerifiedCsr, csr, pem},
    },
    services::ca::ProfileInfo,
};

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Reply {
    Issued(NewCertificate),
    Pending(RequestInfo),
}

#[derive(Args)]
pub struct Enroll {
    #[arg(long, short, default_value = "user")]
    profile: String,
    /// A name for the certificate, such as www.example.com or IP:192.0.2.1; repeat it for more
    #[arg(long = "name", value_name = "NAME")]
    names: Vec<GeneralName>,
    /// The subject to ask for; the first host name unless given
    #[arg(long, value_parser = Name::parse)]
    subject: Option<Name>,
    /// The key, which is made if the file does not exist; NAME.key unless given
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    #[arg(long, value_enum, default_value_t)]
    key_type: KeyType,
    /// Send this CSR, and make no key
    #[arg(long, value_name = "FILE", conflicts_with_all = ["key", "names", "subject"])]
    csr: Option<PathBuf>,
    /// Where to write the certificate; NAME.pem unless given
    #[arg(long, short, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Another field that the profile's authenticator asks for; a PIN is asked for, or taken from KENNEL_PIN
    #[arg(long = "field", value_name = "NAME=VALUE", value_parser = field)]
    fields: Vec<(String, String)>,
    #[command(flatten)]
    remote: Remote,
}

fn field(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(name, value)| (name.into(), value.into())).ok_or("give NAME=VALUE")
}

/// A new key is on disk before a certificate is asked for, so none is issued for a key that is lost.
pub fn key_at(path: &Path, key_type: KeyType) -> Result<PrivateKey> {
    if !path.exists() {
        PrivateKey::generate(key_type)?.save(path, None)?;
        eprintln!("Made the key {}", path.display());
    }
    load_key(path)
}

fn finish(remote: &Remote, reply: &Reply, out: &Path) -> Result<()> {
    if let Reply::Issued(new) = reply {
        files::write(out, &new.certificate, Access::Public)
            .with_context(|| format!("fetch it with `kennel cert get {}`", new.serial))?;
    }
    remote.show(reply, |reply| match reply {
        Reply::Issued(new) => say!("{}\nSaved {} (serial {})", new.subject, out.display(), new.serial),
        Reply::Pending(request) => {
            say!("The request waits for an agent. Check on it with: kennel request get {}", request.id)
        }
    })
}

impl Enroll {
    fn credentials(&self, profile: &ProfileInfo) -> Result<BTreeMap<String, String>> {
        let user = self.remote.user.as_ref().context("say who you are with --user")?;
        let mut credentials: BTreeMap<_, _> = self.fields.iter().cloned().collect();
        for (position, field) in profile.credentials.iter().enumerate() {
            let value = match position {
                0 => Secret::new(user),
                1 => self.remote.password(user)?,
                _ if credentials.contains_key(&field.name) => continue,
                _ if field.secret => Secret::from_user("KENNEL_PIN", &field.label)?,
                _ => bail!("this profile also needs --field {}=VALUE", field.name),
            };
            credentials.insert(field.name.clone(), value.expose().into());
        }
        Ok(credentials)
    }

    pub fn run(self) -> Result<()> {
        let profiles: Vec<ProfileInfo> = self.remote.presenting(None)?.get("/v1/profiles")?;
        let Some(profile) = profiles.iter().find(|profile| profile.name == self.profile) else {
            bail!(
                "there is no profile `{}`; {}",
                self.profile,
                text::suggest(&self.profile, profiles.iter().map(|it| it.name.as_str()))
            );
        };
        let (api, credentials) = match self.remote.has_login() && profile.accepts_login {
            true => (self.remote.connect()?, None),
            false => (self.remote.presenting(None)?, Some(self.credentials(profile)?)),
        };
        let host = self.names.iter().find_map(|name| if let GeneralName::Dns(host) = name { Some(host) } else { None });
        let stem = host.or(self.remote.user.as_ref()).filter(|stem| text::is_plain_name(stem)).unwrap_or(&profile.name);
        let csr = match &self.csr {
            Some(path) => {
                let bytes = files::read_within(path, crate::base::limits::CSR)?;
                VerifiedCsr::read(&bytes).with_context(|| format!("cannot use {} as a CSR", path.display()))?;
                pem::encode(csr::LABEL, &pem::only(&bytes, csr::LABEL)?)
            }
            None => {
                let key = key_at(&self.key.clone().unwrap_or(format!("{stem}.key").into()), self.key_type)?;
                let subject =
                    self.subject.clone().or(host.filter(|host| host.len() <= 64).map(|host| Name::single("CN", host)));
                let wish = CsrContents::new(subject.unwrap_or(Name::EMPTY), key.public().clone(), &self.names)?;
                key.request(wish.subject, wish.extensions)?
            }
        };
        let reply = api.post(
            "/v1/enroll",
            &serde_json::json!({ "profile": profile.name, "csr": csr, "credentials": credentials }),
        )?;
        finish(&self.remote, &reply, &self.out.clone().unwrap_or(format!("{stem}.pem").into()))
    }
}

#[derive(Args)]
pub struct Renew {
    /// The certificate to renew
    #[arg(long, value_name = "FILE")]
    cert: PathBuf,
    /// Its key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// Certify this key in place of the old one; it is made if the file does not exist
    #[arg(long, value_name = "FILE")]
    new_key: Option<PathBuf>,
    /// Where to write the new certificate; over the old one unless given
    #[arg(long, short, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

impl Renew {
    pub fn run(self) -> Result<()> {
        if self.out.is_none() && self.cert.canonicalize().ok() == self.key.canonicalize().ok() {
            bail!("the certificate's file also holds the key, so give --out");
        }
        let old = Signer::new(load_key(&self.key)?, Certificate::load_all(&self.cert)?)?;
        let key_type = KeyType::of(old.key.public().kind).unwrap_or_default();
        let csr = self.new_key.map(|path| key_at(&path, key_type)?.request(Name::EMPTY, Vec::new())).transpose()?;
        let reply = self.remote.presenting(Some(&old))?.post("/v1/renew", &Renewal { csr })?;
        finish(&self.remote, &reply, self.out.as_ref().unwrap_or(&self.cert))
    }
}
