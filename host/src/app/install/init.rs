//! A new CA: a root, a subordinate, or one that exists already.

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};

use super::{roles, to_ldif, user_dn};
use crate::{
    adapters::{
        directory::{Entry, password},
        store::Store,
    },
    app::config::{self, Config},
    base::{
        files::{self, Access},
        secret::Secret,
        time::{Period, Time},
        toml_text::{quoted, quoted_list},
    },
    engine::policy::stock,
    model::{contract::*, subsystem::Subsystem},
    pki::{
        guard::{self, Draft, Issuer, ProfileLimits},
        keys::{KeyType, PrivateKey, TokenSettings},
        x509::{Certificate, EncodedExtension, chain},
    },
};

const KEY_FILE: &str = "keys/ca.key";
pub const CSR_FILE: &str = "ca.csr";
const ROLES: [&str; 5] =
    ["Administrators", "Auditors", "Certificate Manager Agents", "Server Administrators", "Trusted Managers"];

/// Where the CA's certificate comes from.
pub enum Origin {
    Root {
        subject: Name,
        validity: Period,
    },
    Subordinate {
        subject: Name,
    },
    /// The key is absent if it is in a token.
    Existing {
        key: Option<Box<PrivateKey>>,
        certificates: Vec<Certificate>,
    },
}

pub struct Plan {
    pub origin: Origin,
    pub key_type: KeyType,
    pub key_password_file: Option<PathBuf>,
    pub token: Option<TokenSettings>,
    pub listen: SocketAddr,
    pub names: Vec<String>,
    pub domains: Vec<String>,
    /// Where relying parties reach the server.
    pub public_url: Option<String>,
    pub base: String,
    pub pattern: String,
    pub admin_password: Secret,
    pub people: Vec<Entry>,
}

fn ca_extensions() -> Vec<Extension> {
    // It signs OCSP answers itself, which needs digitalSignature.
    let usages = vec![KeyUsage::DigitalSignature, KeyUsage::KeyCertSign, KeyUsage::CrlSign];
    let values = [
        ExtensionValue::BasicConstraints(BasicConstraints { ca: true, path_length: None }),
        ExtensionValue::KeyUsage(usages),
    ];
    values.map(|value| Extension { critical: true, value }).into()
}

/// The certificate of `key` among `certificates`, followed by its issuers, in PEM.
fn checked_chain(key: &PrivateKey, certificates: &[Certificate]) -> Result<(Certificate, String)> {
    let own = certificates
        .iter()
        .filter(|certificate| certificate.key == *key.public())
        .max_by_key(|certificate| certificate.not_after);
    let own = own.context("none of the certificates belongs to the CA's key")?;
    let about = |why| anyhow::anyhow!("the certificate of {} cannot be used: {why}", own.subject);
    own.check_ca(Time::now()).map_err(|why| about(format!("it {why}")))?;
    if !own.allows_usage(KeyUsage::CrlSign) {
        return Err(about("its keyUsage lacks cRLSign".into()));
    }
    let issuers = chain::issuers(own, certificates, Time::now()).map_err(|why| about(why.to_string()))?;
    Ok((own.clone(), std::iter::once(own).chain(&issuers).map(Certificate::pem).collect()))
}

impl Plan {
    fn config(&self) -> Result<String> {
        let absolute = |path: &Path| anyhow::Ok(quoted(std::path::absolute(path)?.to_string_lossy()));
        let optional = |name: &str, path: &Option<PathBuf>| {
            path.as_deref().map_or(Ok(String::new()), |path| absolute(path).map(|path| format!(", {name} = {path}")))
        };
        let key = match &self.token {
            Some(TokenSettings { module, token, key, pin_file }) => {
                let (module, pin) = (quoted(module.to_string_lossy()), optional("pin_file", pin_file)?);
                format!("{{ pkcs11 = {{ module = {module}, token = {}, key = {}{pin} }} }}", quoted(token), quoted(key))
            }
            None => format!("{{ file = \"{KEY_FILE}\"{} }}", optional("password_file", &self.key_password_file)?),
        };
        let (comment, url) = self
            .public_url
            .as_deref()
            .map_or(("# ", "http://ca.example.com:8080"), |url| ("", url.trim_end_matches('/')));
        let urls = [("ocsp", "ocsp"), ("crl", "v1/crl"), ("issuer", "v1/ca.cer")]
            .map(|(name, path)| format!("{comment}{name}_url = {}", quoted(format!("{url}/{path}"))));
        let values = [
            ("listen", quoted(self.listen.to_string())),
            ("names", quoted_list(&self.names)),
            ("key", key),
            ("urls", format!("# Each certificate carries these.\n{}", urls.join("\n"))),
            ("domains", quoted_list(&self.domains)),
            ("base", quoted(&self.base)),
            ("groups", quoted(format!("ou=groups,{}", self.base))),
        ];
        Ok(values.iter().fold(include_str!("../../../templates/kennel.toml").into(), |text: String, (name, value)| {
            text.replace(&format!("{{{{{name}}}}}"), value)
        }))
    }

    /// Everything is checked before the first file is written, and `kennel.toml` is the last.
    pub async fn carry_out(mut self, folder: &Path) -> Result<()> {
        files::require_empty(folder)?;
        let text = self.config()?;
        let config = Config::parse(folder, &text)?;
        let key_password = self.key_password_file.as_deref().map(Secret::read).transpose()?;
        if let Origin::Root { subject, .. } | Origin::Subordinate { subject } = &self.origin {
            subject.to_der().context("the CA's subject")?;
        }
        let key = match (&mut self.origin, &self.token) {
            (Origin::Existing { key: Some(_), .. }, Some(_)) => bail!("give a key or a token, not both"),
            (Origin::Existing { .. }, Some(token)) => token.open(Path::new(""))?,
            (Origin::Existing { key, .. }, None) => {
                *key.take().context("an existing CA needs its key, or its token")?
            }
            (_, Some(token)) => token.open_or_generate(Path::new(""), self.key_type)?,
            (_, None) => PrivateKey::generate(self.key_type)?,
        };
        let (file, content) = match self.origin {
            Origin::Root { subject, validity } => {
                let issuer = Issuer::self_signed(&subject, &subject.to_der()?, key.public());
                let draft = Draft {
                    subject,
                    subject_der: None,
                    key: key.public(),
                    extensions: ca_extensions(),
                    validity,
                    now: Time::now(),
                };
                let approved = guard::review(draft, &issuer, None, &ProfileLimits::default()).require_approval()?;
                ("ca.pem", Certificate::from_der(&key.sign(approved)?)?.pem())
            }
            Origin::Subordinate { subject } => {
                let extensions = ca_extensions()
                    .iter()
                    .map(|extension| EncodedExtension::new(extension, &Default::default()))
                    .collect::<Result<_, _>>()?;
                (CSR_FILE, key.request(subject, extensions)?)
            }
            Origin::Existing { certificates, .. } => ("ca.pem", checked_chain(&key, &certificates)?.1),
        };
        let admin =
            Entry::new(user_dn("admin", &self.base)).with("objectClass", ["inetOrgPerson"]).with("uid", ["admin"]);
        let admin = admin
            .with("cn", ["Administrator"])
            .with("sn", ["Administrator"])
            .with("userPassword", [password::hash(&self.admin_password)?]);
        let groups = roles(&ROLES, &self.base, &admin.dn);
        files::create_private_folder(&folder.join("keys"))?;
        if self.token.is_none() {
            key.save(&folder.join(KEY_FILE), key_password.as_ref())?;
        }
        files::create(&folder.join(file), content, Access::Public)?;
        files::create(
            &folder.join("directory.ldif"),
            to_ldif(self.people.into_iter().chain([admin]).chain(groups)),
            Access::Private,
        )?;
        stock::bundle(Subsystem::Ca, &self.pattern, &self.domains)?.write(&folder.join("policy"))?;
        Store::create(&config.store, folder).await?;
        files::create(&folder.join(config::FILE), text, Access::Public)
    }
}

/// Gives a subordinate its certificate, or any CA a renewed one.
pub fn import_chain(config: &Config, certificates: &[Certificate]) -> Result<Certificate> {
    let settings = config.ca.as_ref().context("this instance is not a CA")?;
    let (path, (own, pem)) =
        (config.path(&settings.certificate), checked_chain(&settings.key.open(&config.folder)?, certificates)?);
    if path.exists() && Certificate::load(&path)?.subject_der != own.subject_der {
        bail!("the new certificate has another subject, so what has been issued would no longer chain to it");
    }
    files::write(&path, pem, Access::Public).map(|()| own)
}
