//! `kennel enroll`.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use clap::Args;

use super::{
    key_file::{load_or_generate_key, require_apart},
    remote::Remote,
    replies::show_enrollment,
    values::{inputs, name_and_value},
};
use crate::{
    app::enrollment,
    base::{secret::Secret, text},
    model::contract::{GeneralName, Name},
    pki::keys::KeyType,
    services::ca::ProfileInfo,
};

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
    /// For a new key; p256 unless given, or the profile takes only others
    #[arg(long, value_enum)]
    key_type: Option<KeyType>,
    /// Send this CSR, and make no key
    #[arg(long, value_name = "FILE", conflicts_with_all = ["key", "names", "subject"])]
    csr: Option<PathBuf>,
    /// Where to write the certificate; NAME.pem unless given
    #[arg(long, short, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Where to write its issuers, which a peer needs if the CA is a subordinate or has rolled its key over
    #[arg(long, value_name = "FILE")]
    chain_out: Option<PathBuf>,
    /// Another field that the profile's authenticator asks for; a PIN is asked for, or taken from KENNEL_PIN
    #[arg(long = "field", value_name = "NAME=VALUE", value_parser = name_and_value)]
    fields: Vec<(String, String)>,
    /// Fills in one of the profile's input fields; repeat it for more
    #[arg(long = "input", value_name = "NAME=VALUE", value_parser = name_and_value)]
    inputs: Vec<(String, String)>,
    #[command(flatten)]
    remote: Remote,
}

impl Enroll {
    pub fn run(self) -> Result<()> {
        let profile = enrollment::find_profile(&self.remote.anonymous()?, &self.profile)?;
        let uses_login = self.remote.has_login() && profile.accepts_login;
        let api = if uses_login { self.remote.connect()? } else { self.remote.anonymous()? };
        let is_anonymous = profile.accepts_anonymous && self.remote.user.is_none();
        let credentials = if uses_login || is_anonymous { None } else { Some(self.credentials(&profile)?) };

        let stem = self.file_stem(&profile);
        let key_file = self.key.clone().unwrap_or(format!("{stem}.key").into());
        let out = self.out.clone().unwrap_or(format!("{stem}.pem").into());
        require_apart("--out", &out, [&key_file])?;
        if let Some(chain) = &self.chain_out {
            require_apart("--chain-out", chain, [&key_file, &out])?;
        }

        let inputs = inputs(&self.inputs)?.checked(&profile.inputs)?;
        let csr = self.csr(&key_file, &profile)?;
        let reply = enrollment::enroll(&api, &profile.name, &csr, &inputs, credentials.as_ref())?;

        reply.save_certificate(&out)?;
        if let Some(path) = &self.chain_out {
            reply.save_chain(path)?;
        }
        self.remote.show(&reply, |reply| show_enrollment(reply, &out))
    }

    /// An authenticator's first field is the user's name, and its second is the password.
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

    /// What the files of the key and the certificate are called unless they are named.
    fn file_stem<'a>(&'a self, profile: &'a ProfileInfo) -> &'a str {
        match enrollment::first_host(&self.names).or(self.remote.user.as_deref()) {
            Some(name) if text::is_plain_name(name) => name,
            _ => &profile.name,
        }
    }

    fn csr(&self, key_file: &Path, profile: &ProfileInfo) -> Result<String> {
        if let Some(path) = &self.csr {
            return enrollment::read_csr(path);
        }
        let key = load_or_generate_key(key_file, self.key_type.unwrap_or_else(|| enrollment::usual_key_type(profile)))?;
        enrollment::make_csr(&key, self.subject.clone(), &self.names)
    }
}
