//! The demo's instance, and its first certificate.

use std::path::Path;

use anyhow::{Result, bail};
use serde_json::json;

use super::{
    init::{Origin, Plan},
    user_dn,
};
use crate::{
    adapters::directory::{Directory, Entry, password},
    app::{
        client::Api,
        config::{self, Config},
        lock::lock,
    },
    base::{
        files::{self, Access},
        secret::Secret,
        time::Period,
    },
    http::{rest::certificates::NewCertificate, settings::ServerSettings},
    model::contract::Name,
    pki::{
        keys::{KeyType, PrivateKey},
        x509::Certificate,
    },
};

pub const CERTIFICATE_FILE: &str = "joesmith.pem";
const KEY_FILE: &str = "joesmith.key";
const BASE: &str = "o=Acme.com";
const PATTERN: &str = "E=$attr.mail.1, CN=$attr.cn, OU=$attr.ou.2, O=$dn.o, C=US";
/// The demo resets passwords, so it must never take a real instance for its own.
const MARKER: &str = "data/demo";

/// Makes the instance if need be, and gives both of its users this password.
pub async fn prepare(folder: &Path, password: &Secret) -> Result<Config> {
    if !folder.join(config::FILE).exists() {
        plan(password)?.install(folder).await?;
        files::create(&folder.join(MARKER), "", Access::Public)?;
        return Config::load(folder);
    }

    if !folder.join(MARKER).exists() {
        bail!("{} holds a real instance, not a demo; run it with `kennel serve`", folder.display());
    }
    let config = Config::load(folder)?;
    reset_passwords(&config, password).await?;
    Ok(config)
}

fn plan(password: &Secret) -> Result<Plan> {
    let subject = Name::parse("CN=Kennel Demo CA,O=Acme.com")?;
    let joe = Entry::new(user_dn("joesmith", BASE))
        .with("objectClass", ["inetOrgPerson"])
        .with("uid", ["joesmith"])
        .with("cn", ["Joe Smith"])
        .with("givenName", ["Joe"])
        .with("sn", ["Smith"])
        .with("employeeNumber", ["4217"])
        .with("mail", ["joesmith@acme.com", "joesmith@redhat.com"])
        .with("ou", ["people", "IS"])
        .with("userPassword", [password::hash(password)?]);

    Ok(Plan {
        origin: Origin::Root { subject, validity: Period::days(3650) },
        key_type: KeyType::P256,
        key_password_file: None,
        token: None,
        listen: ServerSettings::default().listen,
        names: ServerSettings::default().names,
        tls: None,
        domains: vec!["acme.com".into()],
        public_url: None,
        base: BASE.into(),
        pattern: PATTERN.into(),
        admin_password: password.clone(),
        people: vec![joe],
    })
}

/// A demo that has been pointed at an LDAP server leaves that server's passwords alone.
async fn reset_passwords(config: &Config, password: &Secret) -> Result<()> {
    let _lock = lock(config)?;
    if let Some(settings) = config.directories.get("main")
        && settings.file.is_some()
    {
        let directory = Directory::open(settings, &config.folder, None, None)?;
        for user in ["joesmith", "admin"] {
            directory.set_password(&Entry::new(user_dn(user, BASE)), password).await?;
        }
    }
    Ok(())
}

/// Enrols through the API of the server at `url`, and saves the key and the certificate in the demo's folder.
pub fn enroll_joesmith(folder: &Path, url: &str, password: &Secret) -> Result<Certificate> {
    let api = Api::new(url, Some(&folder.join("ca.pem")), None)?;
    let key = PrivateKey::generate(KeyType::P256)?;
    let csr = key.request(Name::EMPTY, Vec::new())?;
    let credentials = json!({ "uid": "joesmith", "pwd": password.expose() });
    let new: NewCertificate =
        api.post("/v1/enroll", &json!({ "profile": "user", "csr": csr, "credentials": credentials }))?;

    files::write(&folder.join(KEY_FILE), key.to_pem(None)?.as_bytes(), Access::Private)?;
    files::write(&folder.join(CERTIFICATE_FILE), &new.certificate, Access::Public)?;
    Ok(Certificate::read_all(new.certificate.as_bytes())?.swap_remove(0))
}
