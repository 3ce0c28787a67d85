//! The demo's instance.

use std::path::Path;

use anyhow::{Result, bail};

use super::{
    init::{Origin, Plan},
    user_dn,
};
use crate::{
    adapters::directory::{Directory, Entry, password},
    app::{
        config::{self, Config},
        lock::lock,
    },
    base::{
        files::{self, Access},
        secret::Secret,
        time::Period,
    },
    http::settings::ServerSettings,
    model::contract::Name,
    pki::keys::KeyType,
};

const BASE: &str = "o=Acme.com";
const PATTERN: &str = "E=$attr.mail.1, CN=$attr.cn, OU=$attr.ou.2, O=$dn.o, C=US";
/// The demo resets passwords, so it must never take a real instance for its own.
const MARKER: &str = "data/demo";

/// Makes the instance if need be, and gives both of its users this password.
pub async fn prepare(folder: &Path, password: &Secret) -> Result<Config> {
    if !folder.join(config::FILE).exists() {
        let joe =
            Entry::new(user_dn("joesmith", BASE)).with("objectClass", ["inetOrgPerson"]).with("uid", ["joesmith"]);
        let joe = joe
            .with("cn", ["Joe Smith"])
            .with("givenName", ["Joe"])
            .with("sn", ["Smith"])
            .with("employeeNumber", ["4217"]);
        let joe = joe.with("mail", ["joesmith@acme.com", "joesmith@redhat.com"]).with("ou", ["people", "IS"]);
        let plan = Plan {
            origin: Origin::Root {
                subject: Name::parse("CN=Kennel Demo CA,O=Acme.com")?,
                validity: Period::days(3650),
            },
            key_type: KeyType::P256,
            key_password_file: None,
            token: None,
            listen: ServerSettings::default().listen,
            names: ServerSettings::default().names,
            domains: vec!["acme.com".into()],
            public_url: None,
            base: BASE.into(),
            pattern: PATTERN.into(),
            admin_password: password.clone(),
            people: vec![joe.with("userPassword", [password::hash(password)?])],
        };
        plan.carry_out(folder).await?;
        files::create(&folder.join(MARKER), "", Access::Public)?;
        return Config::load(folder);
    }
    if !folder.join(MARKER).exists() {
        bail!("{} holds a real instance, not a demo; run it with `kennel serve`", folder.display());
    }
    let config = Config::load(folder)?;
    let _lock = lock(&config)?;
    if let Some(settings) = config.directories.get("main").filter(|settings| settings.file.is_some()) {
        let directory = Directory::open(settings, folder, None, None)?;
        for user in ["joesmith", "admin"] {
            directory.set_password(&user_dn(user, BASE), password).await?;
        }
    }
    Ok(config)
}
