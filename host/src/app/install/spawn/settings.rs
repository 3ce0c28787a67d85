//! What an override file asks for.

use std::{
    net::{Ipv4Addr, SocketAddr},
    num::NonZeroUsize,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};

use super::{STORE_PASSWORD_FILE, hsm::Hsm};
use crate::{
    adapters::store::StoreSettings,
    app::install::{
        ini::Overrides,
        system_certificates::{Role, roles},
    },
    base::{files, problem::Problems, secret::Secret},
    model::{
        contract::{GeneralName, Name},
        subsystem::Subsystem,
    },
    pki::{keys::KeyType, x509::general_name::is_host_name},
};

/// One system certificate that the external CA is to issue.
pub struct CertificateSettings {
    pub role: &'static Role,
    pub subject: Name,
    pub alt_names: Vec<GeneralName>,
    pub key_type: KeyType,
    pub csr_path: PathBuf,
    pub certificate_path: PathBuf,
}

/// How a clone reaches its master and the security domain.
pub struct CloneOf {
    /// Absent where the clone finds its master's keys in their token.
    pub exported_keys: Option<ExportedKeys>,
    pub master_url: Option<String>,
    pub domain_url: String,
    pub user: String,
    pub password: Secret,
}

/// A PKCS #12 file.
pub struct ExportedKeys {
    pub path: PathBuf,
    pub password: Secret,
}

pub struct Settings {
    pub subsystem: Subsystem,
    pub folder: PathBuf,
    pub is_second_pass: bool,
    pub clone_of: Option<CloneOf>,
    pub certificates: Vec<CertificateSettings>,
    pub chain_path: PathBuf,
    /// This instance's `host:port` in the security domain.
    pub member: String,
    pub listen: SocketAddr,
    pub domain_name: String,
    pub admin: String,
    pub admin_password: Option<Secret>,
    pub admin_pkcs12_password: Option<Secret>,
    pub store: StoreSettings,
    pub store_password: Option<Secret>,
    pub(super) required_agents: usize,
    pub(super) hsm: Option<Hsm>,
    /// What the operator should know about the file.
    pub notes: Vec<String>,
}

impl Settings {
    pub fn read(subsystem: Subsystem, path: &Path, folder: &Path) -> Result<Self> {
        let section = subsystem.name().to_uppercase();
        let text = files::read_text(path)?;
        let mut file = Overrides::parse(&path.display().to_string(), &text, &section).map_err(Problems::from)?;
        set_defaults(&mut file, subsystem, folder);
        let host = read_host(&mut file)?;

        let is_clone = file.flag("pki_clone")?;
        let is_standalone = file.flag("pki_standalone")?;
        if !is_clone && !is_standalone {
            bail!("{} sets neither pki_standalone=True nor pki_clone=True in [{section}] or [DEFAULT]", path.display());
        }

        let mut notes = Vec::new();
        let mut certificates = Vec::new();
        // A clone gets all its other keys from its master.
        for role in roles(subsystem).filter(|role| !is_clone || role.tag == "sslserver") {
            set_certificate_defaults(&mut file, role, folder);
            let certificate = CertificateSettings::read(&file, role, &host, &mut notes);
            certificates.push(certificate.with_context(|| format!("the {} certificate", role.tag))?);
        }
        let database = Database::read(&file, &mut notes)?;

        let mut settings = Self {
            subsystem,
            folder: folder.into(),
            is_second_pass: file.flag("pki_external_step_two")?,
            clone_of: if is_clone { Some(CloneOf::read(&file)?) } else { None },
            certificates,
            chain_path: file.require("pki_cert_chain_path")?.into(),
            member: format!("{host}:{}", file.parsed::<u16>("pki_https_port", "a port")?),
            listen: file.parsed("kennel_listen", "an address and a port")?,
            domain_name: file.require("pki_security_domain_name")?,
            admin: file.require("pki_admin_uid")?,
            admin_password: read_admin_password(&file, &mut notes),
            admin_pkcs12_password: file.password("pki_client_pkcs12_password"),
            store: database.store_settings()?,
            store_password: database.password,
            hsm: Hsm::read(&file)?,
            required_agents: file.parsed::<NonZeroUsize>("kennel_required_agents", "a number from 1 up")?.get(),
            notes,
        };
        let unused = file.unused();
        if !unused.is_empty() {
            settings.notes.push(format!("these keys do not apply to Kennel: {}", unused.join(", ")));
        }
        Ok(settings)
    }
}

fn set_defaults(file: &mut Overrides, subsystem: Subsystem, folder: &Path) {
    file.set_default("pki_hostname", "localhost");
    file.set_default("pki_subsystem", subsystem.name().to_uppercase());
    file.set_default("pki_instance_name", "pki-tomcat");
    file.set_default("pki_https_port", "8443");
    file.set_default("pki_security_domain_name", "%(pki_dns_domainname)s Security Domain");
    file.set_default("pki_security_domain_https_port", "8443");
    file.set_default("pki_admin_uid", format!("{}admin", subsystem.name()));
    file.set_default("pki_security_domain_user", "%(pki_admin_uid)s");
    file.set_default("pki_cert_chain_path", literal(&folder.join("certs/chain.pem")));
    file.set_default("home_dir", literal(&std::env::home_dir().unwrap_or_default()));
    file.set_default("kennel_listen", "127.0.0.1:%(pki_https_port)s");
    file.set_default("kennel_required_agents", "2");
}

fn set_certificate_defaults(file: &mut Overrides, role: &Role, folder: &Path) {
    let tag = role.tag;
    let subject = format!("CN={},O=\"%(pki_security_domain_name)s\"", role.common_name);
    file.set_default(&setting(role, "csr_path"), literal(&folder.join(format!("csr/{tag}.csr"))));
    file.set_default(&setting(role, "cert_path"), literal(&folder.join(format!("certs/{tag}.crt"))));
    file.set_default(&setting(role, "subject_dn"), subject);
}

/// A path as a value in which nothing is expanded.
fn literal(path: &Path) -> String {
    path.to_string_lossy().replace('%', "%%")
}

/// The key in the override file for one of a certificate's settings.
fn setting(role: &Role, name: &str) -> String {
    format!("pki_{}_{name}", role.tag)
}

/// The host's domain also becomes the default of `pki_dns_domainname`.
fn read_host(file: &mut Overrides) -> Result<String> {
    let host = file.require("pki_hostname")?;
    if !is_host_name(&host) && host.parse::<Ipv4Addr>().is_err() {
        bail!("`pki_hostname` is not a host name");
    }
    let domain = match host.split_once('.') {
        Some((_, domain)) => domain,
        None => &host,
    };
    file.set_default("pki_dns_domainname", domain);
    Ok(host)
}

fn read_admin_password(file: &Overrides, notes: &mut Vec<String>) -> Option<Secret> {
    let password = file.password("pki_admin_password")?;
    if password.expose() == "<password>" {
        notes.push("pki_admin_password is a placeholder, so the administrator can log in only by certificate".into());
        return None;
    }
    Some(password)
}

impl CloneOf {
    fn read(file: &Overrides) -> Result<Self> {
        let password = |key: &str| file.password(key).with_context(|| format!("a clone needs `{key}`"));
        let host = file.require("pki_security_domain_hostname")?;
        let port: u16 = file.parsed("pki_security_domain_https_port", "a port")?;
        let mut exported_keys = None;
        if !file.flag("pki_hsm_enable")? || file.get("pki_clone_pkcs12_path")?.is_some() {
            let path = file.require("pki_clone_pkcs12_path")?.into();
            exported_keys = Some(ExportedKeys { path, password: password("pki_clone_pkcs12_password")? });
        }
        Ok(Self {
            exported_keys,
            master_url: file.get("pki_clone_uri")?,
            domain_url: format!("https://{host}:{port}"),
            user: file.require("pki_security_domain_user")?,
            password: password("pki_security_domain_password")?,
        })
    }
}

/// The `pki_ds_` settings. All are absent for the embedded database.
#[derive(Default)]
struct Database {
    url: Option<String>,
    password: Option<Secret>,
    ca_file: Option<String>,
}

impl Database {
    fn read(file: &Overrides, notes: &mut Vec<String>) -> Result<Self> {
        let Some(url) = file.get("pki_ds_url")? else { return Ok(Self::default()) };
        if !url.starts_with("postgres") {
            notes.push("pki_ds_url is not a PostgreSQL URL, so the embedded database is used".into());
            return Ok(Self::default());
        }
        Ok(Self {
            url: Some(url),
            password: file.password("pki_ds_password"),
            ca_file: file.get("pki_ds_secure_connection_ca_pem_file")?,
        })
    }

    fn store_settings(&self) -> Result<StoreSettings> {
        Ok(StoreSettings {
            url: self.url.clone(),
            password_file: if self.password.is_some() { Some(STORE_PASSWORD_FILE.into()) } else { None },
            ca_file: self.ca_file.as_ref().map(std::path::absolute).transpose()?,
            allow_clear_text: false,
        })
    }
}

impl CertificateSettings {
    fn read(file: &Overrides, role: &'static Role, host: &str, notes: &mut Vec<String>) -> Result<Self> {
        let key_type = read_key_type(file, role)?;
        let algorithm = match key_type {
            KeyType::P256 => "SHA256withEC",
            KeyType::P384 => "SHA384withEC",
            _ => "SHA256withRSA",
        };
        let algorithm_setting = setting(role, "key_algorithm");
        if file.get(&algorithm_setting)?.is_some_and(|asked| !asked.eq_ignore_ascii_case(algorithm)) {
            notes.push(format!("{algorithm_setting} is not followed: this key signs with {algorithm}"));
        }

        let subject = Name::parse(&file.require(&setting(role, "subject_dn"))?)?;
        subject.to_der()?;
        Ok(Self {
            role,
            subject,
            alt_names: if role.tag == "sslserver" { read_server_names(file, host)? } else { Vec::new() },
            key_type,
            csr_path: file.require(&setting(role, "csr_path"))?.into(),
            certificate_path: file.require(&setting(role, "cert_path"))?.into(),
        })
    }
}

fn read_key_type(file: &Overrides, role: &Role) -> Result<KeyType> {
    let type_setting = setting(role, "key_type");
    let size_setting = setting(role, "key_size");
    let kind = file.get(&type_setting)?.unwrap_or("rsa".into()).to_lowercase();
    let size = file.get(&size_setting)?.map(|size| size.to_lowercase());

    match (kind.as_str(), size.as_deref()) {
        ("rsa", None) if role.tag == "ocsp_signing" => Ok(KeyType::Rsa3072),
        ("rsa", None | Some("2048")) => Ok(KeyType::Rsa2048),
        ("rsa", Some("3072")) => Ok(KeyType::Rsa3072),
        ("rsa", Some("4096")) => Ok(KeyType::Rsa4096),
        ("rsa", _) => bail!("`{size_setting}` is 2048, 3072 or 4096"),
        _ if role.wraps_keys => bail!("`{type_setting}` must be rsa, as the key is used with RSA-OAEP"),
        ("ecc" | "ec", None | Some("nistp256" | "secp256r1" | "prime256v1")) => Ok(KeyType::P256),
        ("ecc" | "ec", Some("nistp384" | "secp384r1")) => Ok(KeyType::P384),
        _ => bail!("`{type_setting}` is rsa, or ecc with the size nistp256 or nistp384"),
    }
}

/// The host, followed by the other names of the TLS certificate.
fn read_server_names(file: &Overrides, host: &str) -> Result<Vec<GeneralName>> {
    let default = if host == "localhost" { "127.0.0.1" } else { "" };
    let others = file.get("pki_san_for_server_cert")?.unwrap_or(default.into());

    let mut names = vec![GeneralName::host(host)];
    for name in others.split(',').map(str::trim) {
        if !name.is_empty() && name != host {
            names.push(GeneralName::host(name));
        }
    }
    Ok(names)
}
