//! A new instance of a CA: a root, a subordinate, or a CA that exists already.

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};

use super::{
    existing_ca::{check_given_tls_certificate, check_own_tls_certificate, usable_chain},
    role_groups, to_ldif, user_dn,
};
use crate::{
    adapters::{
        directory::{Entry, password},
        store::Store,
    },
    app::{
        ca_files::ExistingCa,
        ca_template::CaTemplate,
        config::{self, Config},
    },
    base::{
        files::{self, Access},
        secret::Secret,
        time::Period,
        toml_text::{quoted, quoted_list},
    },
    engine::policy::stock,
    model::{contract::Name, subsystem::Subsystem},
    pki::{
        guard::Issuer,
        keys::{KeyType, KeyUse, PrivateKey, TokenSettings},
    },
};

pub const DEFAULT_BASE: &str = "o=kennel";
pub const DEFAULT_PATTERN: &str = "UID=$attr.uid, CN=$attr.cn";
pub const CSR_FILE: &str = "ca.csr";
const CERTIFICATE_FILE: &str = "ca.pem";
const KEY_FILE: &str = "keys/ca.key";
const ROLES: [&str; 5] =
    ["Administrators", "Auditors", "Certificate Manager Agents", "Server Administrators", "Trusted Managers"];

/// Where the CA's certificate comes from.
pub enum Origin {
    Root { subject: Name, validity: Period },
    Subordinate { subject: Name },
    Existing(Box<ExistingCa>),
}

pub struct TlsFiles {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

pub struct Plan {
    pub origin: Origin,
    pub key_type: KeyType,
    pub key_password_file: Option<PathBuf>,
    pub token: Option<TokenSettings>,
    pub listen: SocketAddr,
    pub names: Vec<String>,
    /// Without it, the CA issues the server's TLS certificate.
    pub tls: Option<TlsFiles>,
    pub domains: Vec<String>,
    /// Where relying parties reach the server.
    pub public_url: Option<String>,
    /// The base DN of the embedded directory.
    pub base: String,
    /// The subject pattern of the `user` profile.
    pub pattern: String,
    pub admin_password: Secret,
    /// The directory's entries besides the administrator and the groups.
    pub people: Vec<Entry>,
}

impl Plan {
    /// Everything is checked before the first file is written, and `kennel.toml` is the last.
    pub async fn install(mut self, folder: &Path) -> Result<()> {
        files::require_empty(folder)?;
        let config_text = self.config_text()?;
        let config = Config::parse(folder, &config_text)?;
        check_given_tls_certificate(&config)?;
        let key_password = self.key_password_file.as_deref().map(Secret::read).transpose()?;
        if let Origin::Root { subject, .. } | Origin::Subordinate { subject } = &self.origin {
            subject.to_der().context("the CA's subject")?;
            check_own_tls_certificate(&[], &Issuer::imaginary(), &config)?;
        }

        let key = self.obtain_key()?;
        let (pem_file, pem) = match &self.origin {
            Origin::Root { subject, validity } => {
                (CERTIFICATE_FILE, CaTemplate::new(subject, key.public()).self_sign(&key, *validity)?.pem())
            }
            Origin::Subordinate { subject } => (CSR_FILE, CaTemplate::new(subject, key.public()).request(&key)?),
            Origin::Existing(existing) => {
                (CERTIFICATE_FILE, usable_chain(&key, &existing.certificates, &config)?.pem())
            }
        };
        let ldif = self.directory_ldif()?;

        files::create_private_folder(&folder.join("keys"))?;
        if self.token.is_none() {
            key.save(&folder.join(KEY_FILE), key_password.as_ref())?;
        }
        files::create(&folder.join(pem_file), pem, Access::Public)?;
        files::create(&folder.join("directory.ldif"), ldif, Access::Private)?;
        stock::bundle(Subsystem::Ca, &self.pattern, &self.domains)?.write(&folder.join("policy"))?;
        Store::create(&config.store, folder).await?;
        Ok(files::create(&folder.join(config::FILE), config_text, Access::Public)?)
    }

    fn obtain_key(&mut self) -> Result<PrivateKey> {
        let current_folder = Path::new("");
        let key = match (&mut self.origin, &self.token) {
            (Origin::Existing(existing), Some(token)) => {
                if existing.key.is_some() {
                    bail!("give a key or a token, not both");
                }
                token.open(current_folder, &existing.certificates.usable)?
            }
            (Origin::Existing(existing), None) => {
                existing.key.take().context("an existing CA needs its key, or its token")?
            }
            (_, Some(token)) => token.open_or_generate(current_folder, self.key_type, KeyUse::Sign)?,
            (_, None) => PrivateKey::generate(self.key_type)?,
        };
        Ok(key)
    }

    fn directory_ldif(&self) -> Result<String> {
        let admin = Entry::new(user_dn("admin", &self.base))
            .with("objectClass", ["inetOrgPerson"])
            .with("uid", ["admin"])
            .with("cn", ["Administrator"])
            .with("sn", ["Administrator"])
            .with("userPassword", [password::hash(&self.admin_password)?]);
        let groups = role_groups(&ROLES, &self.base, &admin.dn);

        let mut entries = self.people.clone();
        entries.push(admin);
        entries.extend(groups);
        Ok(to_ldif(&entries))
    }

    fn config_text(&self) -> Result<String> {
        let text = include_str!("../../../templates/kennel.toml")
            .replace("{{listen}}", &quoted(self.listen.to_string()))
            .replace("{{names}}", &(quoted_list(&self.names) + &self.tls_settings()?))
            .replace("{{key}}", &self.key_setting()?)
            .replace("{{urls}}", &self.url_settings())
            .replace("{{domains}}", &quoted_list(&self.domains))
            .replace("{{base}}", &quoted(&self.base))
            .replace("{{groups}}", &quoted(format!("ou=groups,{}", self.base)));
        Ok(text)
    }

    /// The files stay where they are, since whatever renews them writes there.
    fn tls_settings(&self) -> Result<String> {
        let Some(TlsFiles { certificate, key }) = &self.tls else { return Ok(String::new()) };
        Ok(format!("\ncertificate = {}\nkey = {}", quoted_absolute(certificate)?, quoted_absolute(key)?))
    }

    /// The value of `ca.key`.
    fn key_setting(&self) -> Result<String> {
        let Some(TokenSettings { module, token, key, pin_file }) = &self.token else {
            let password_file = optional_path("password_file", self.key_password_file.as_deref())?;
            return Ok(format!("{{ file = \"{KEY_FILE}\"{password_file} }}"));
        };
        let module = quoted(module.to_string_lossy());
        let pin_file = optional_path("pin_file", pin_file.as_deref())?;
        Ok(format!(
            "{{ pkcs11 = {{ module = {module}, token = {}, key = {}{pin_file} }} }}",
            quoted(token),
            quoted(key)
        ))
    }

    /// Without a public URL, these are examples that are commented out.
    fn url_settings(&self) -> String {
        let url = self.public_url.as_deref().unwrap_or("http://ca.example.com:8080").trim_end_matches('/');
        let comment = if self.public_url.is_some() { "" } else { "# " };

        let mut text = String::from("# Each certificate carries these.");
        for (setting, path) in [("ocsp_url", "ocsp"), ("crl_url", "v1/crl"), ("issuer_url", "v1/ca.cer")] {
            text += &format!("\n{comment}{setting} = {}", quoted(format!("{url}/{path}")));
        }
        text
    }
}

/// One more field of an inline table, or nothing.
fn optional_path(name: &str, path: Option<&Path>) -> Result<String> {
    let Some(path) = path else { return Ok(String::new()) };
    Ok(format!(", {name} = {}", quoted_absolute(path)?))
}

fn quoted_absolute(path: &Path) -> Result<String> {
    Ok(quoted(std::path::absolute(path)?.to_string_lossy()))
}
