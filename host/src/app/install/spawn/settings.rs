//! What an override file asks for.

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};

use crate::{
    adapters::store::StoreSettings,
    app::install::{
        ini::Overrides,
        system_certificates::{Role, roles},
    },
    base::{files, secret::Secret, toml_text::quoted},
    model::{
        contract::{GeneralName, Name},
        subsystem::Subsystem,
    },
    pki::{keys::KeyType, x509::general_name::is_host_name},
};

pub const BASE: &str = "o=kennel";
pub const STORE_PASSWORD_FILE: &str = "keys/store.password";

pub struct Wanted {
    pub role: &'static Role,
    pub subject: Name,
    pub alt_names: Vec<GeneralName>,
    pub key_type: KeyType,
    pub csr_path: PathBuf,
    pub certificate_path: PathBuf,
}

pub struct CloneOf {
    pub pkcs12: PathBuf,
    pub pkcs12_password: Secret,
    pub master_url: Option<String>,
    pub domain_url: String,
    pub user: String,
    pub password: Secret,
}

pub struct Settings {
    pub subsystem: Subsystem,
    pub folder: PathBuf,
    pub is_second_pass: bool,
    pub clone_of: Option<CloneOf>,
    pub certificates: Vec<Wanted>,
    pub chain_path: PathBuf,
    pub member: String,
    pub listen: SocketAddr,
    pub domain_name: String,
    pub admin: String,
    pub admin_password: Option<Secret>,
    pub admin_pkcs12_password: Option<Secret>,
    pub store: StoreSettings,
    pub store_password: Option<Secret>,
    pub(super) required_agents: usize,
    /// What the operator should know about the file.
    pub notes: Vec<String>,
}

impl Settings {
    pub fn read(subsystem: Subsystem, path: &Path, folder: &Path) -> Result<Self> {
        let (section, mut notes) = (subsystem.name().to_uppercase(), Vec::new());
        let mut file = Overrides::parse(&path.display().to_string(), &files::read_text(path)?, &section)
            .map_err(crate::base::problem::Problems::from)?;
        let literal = |path: &Path| path.to_string_lossy().replace('%', "%%");
        let defaults = [
            ("pki_hostname", "localhost".into()),
            ("pki_subsystem", section.clone()),
            ("pki_instance_name", "pki-tomcat".into()),
            ("pki_https_port", "8443".into()),
            ("pki_security_domain_name", "%(pki_dns_domainname)s Security Domain".into()),
            ("pki_security_domain_https_port", "8443".into()),
            ("pki_admin_uid", format!("{}admin", subsystem.name())),
            ("pki_security_domain_user", "%(pki_admin_uid)s".into()),
            ("pki_cert_chain_path", literal(&folder.join("certs/chain.pem"))),
            ("home_dir", literal(&std::env::home_dir().unwrap_or_default())),
            ("kennel_listen", "127.0.0.1:%(pki_https_port)s".into()),
            ("kennel_required_agents", "2".into()),
        ];
        defaults.into_iter().for_each(|(key, value): (&str, String)| file.provide(key, value));
        let host = file.require("pki_hostname")?;
        if !is_host_name(&host) && host.parse::<std::net::Ipv4Addr>().is_err() {
            bail!("`pki_hostname` is not a host name");
        }
        file.provide("pki_dns_domainname", host.split_once('.').map_or(host.as_str(), |(_, domain)| domain));
        let (is_clone, is_standalone) = (file.flag("pki_clone")?, file.flag("pki_standalone")?);
        if !is_clone && !is_standalone {
            bail!("{} sets neither pki_standalone=True nor pki_clone=True in [{section}] or [DEFAULT]", path.display());
        }
        let mut certificates = Vec::new();
        for role in roles(subsystem).filter(|role| !is_clone || role.tag == "sslserver") {
            let tag = role.tag;
            file.provide(&format!("pki_{tag}_csr_path"), literal(&folder.join(format!("csr/{tag}.csr"))));
            file.provide(&format!("pki_{tag}_cert_path"), literal(&folder.join(format!("certs/{tag}.crt"))));
            file.provide(
                &format!("pki_{tag}_subject_dn"),
                format!("CN={},O=\"%(pki_security_domain_name)s\"", role.common_name),
            );
            certificates
                .push(wanted(&file, role, &host, &mut notes).with_context(|| format!("the {tag} certificate"))?);
        }
        let password = |key: &str| file.password(key).with_context(|| format!("a clone needs `{key}`"));
        let clone_of = is_clone.then(|| {
            let (host, port): (_, u16) = (
                file.require("pki_security_domain_hostname")?,
                file.parsed("pki_security_domain_https_port", "a port")?,
            );
            anyhow::Ok(CloneOf {
                pkcs12: file.require("pki_clone_pkcs12_path")?.into(),
                pkcs12_password: password("pki_clone_pkcs12_password")?,
                master_url: file.get("pki_clone_uri")?,
                domain_url: format!("https://{host}:{port}"),
                user: file.require("pki_security_domain_user")?,
                password: password("pki_security_domain_password")?,
            })
        });
        let url = file.get("pki_ds_url")?;
        if url.as_ref().is_some_and(|url| !url.starts_with("postgres")) {
            notes.push("pki_ds_url is not a PostgreSQL URL, so the embedded database is used".into());
        }
        let url = url.filter(|url| url.starts_with("postgres"));
        let store_password = url.as_ref().and_then(|_| file.password("pki_ds_password"));
        let ca_file = url.as_ref().map(|_| file.get("pki_ds_secure_connection_ca_pem_file")).transpose()?.flatten();
        let password_file = store_password.as_ref().map(|_| STORE_PASSWORD_FILE.into());
        let mut settings = Self {
            subsystem,
            folder: folder.into(),
            is_second_pass: file.flag("pki_external_step_two")?,
            clone_of: clone_of.transpose()?,
            certificates,
            chain_path: file.require("pki_cert_chain_path")?.into(),
            member: format!("{host}:{}", file.parsed::<u16>("pki_https_port", "a port")?),
            listen: file.parsed("kennel_listen", "an address and a port")?,
            domain_name: file.require("pki_security_domain_name")?,
            admin: file.require("pki_admin_uid")?,
            admin_password: file.password("pki_admin_password"),
            admin_pkcs12_password: file.password("pki_client_pkcs12_password"),
            store: StoreSettings {
                url,
                password_file,
                ca_file: ca_file.map(std::path::absolute).transpose()?,
                allow_clear_text: false,
            },
            store_password,
            required_agents: file
                .parsed::<std::num::NonZeroUsize>("kennel_required_agents", "a number from 1 up")?
                .get(),
            notes,
        };
        if settings.admin_password.take_if(|password| password.expose() == "<password>").is_some() {
            settings.notes.push(
                "pki_admin_password is a placeholder, so the administrator can log in only by certificate".into(),
            );
        }
        if !file.unused().is_empty() {
            settings.notes.push(format!("these keys do not apply to Kennel: {}", file.unused().join(", ")));
        }
        Ok(settings)
    }

    pub fn config(&self, least_agents: Option<usize>) -> String {
        let mut text = format!(
            "# Paths are relative to this file. Restart the server after a change.\nformat = 1\n{}.standalone=true\n",
            self.subsystem.name()
        );
        text += &match self.subsystem {
            Subsystem::Kra => {
                format!("kra.required_agents = {}\n", self.required_agents.max(least_agents.unwrap_or(1)))
            }
            _ => "# ocsp.crl_urls = [\"http://ca.example.com/ca.crl\"]\n".into(),
        };
        text += &format!(
            "\n[server]\nlisten = \"{}\"\n# plain_listen = \"0.0.0.0:8080\"\n\n[domain]\nmember = {}\n",
            self.listen,
            quoted(&self.member)
        );
        if let Some(url) = &self.store.url {
            text += &format!("\n[policy]\nsource = \"store\"\n\n[store]\nurl = {}\n", quoted(url));
            for (name, path) in [("password_file", &self.store.password_file), ("ca_file", &self.store.ca_file)] {
                text.extend(path.iter().map(|path| format!("{name} = {}\n", quoted(path.to_string_lossy()))));
            }
        }
        text + &format!(
            "\n# Manage it with `kennel user`.\n[directories.main]\nin_store = true\nbase = \"{BASE}\"\ngroups = {{ base = \"ou=groups,{BASE}\" }}\n\n[authenticators.directory]\ndirectory = \"main\"\n"
        )
    }
}

fn wanted(file: &Overrides, role: &'static Role, host: &str, notes: &mut Vec<String>) -> Result<Wanted> {
    let key = |name: &str| format!("pki_{}_{name}", role.tag);
    let (kind, size) = (
        file.get(&key("key_type"))?.unwrap_or("rsa".into()).to_lowercase(),
        file.get(&key("key_size"))?.map(|size| size.to_lowercase()),
    );
    let (key_type, algorithm) = match (kind.as_str(), size.as_deref()) {
        ("rsa", None) if role.tag == "ocsp_signing" => (KeyType::Rsa3072, "SHA256withRSA"),
        ("rsa", None | Some("2048")) => (KeyType::Rsa2048, "SHA256withRSA"),
        ("rsa", Some("3072")) => (KeyType::Rsa3072, "SHA256withRSA"),
        ("rsa", Some("4096")) => (KeyType::Rsa4096, "SHA256withRSA"),
        ("rsa", _) => bail!("`{}` is 2048, 3072 or 4096", key("key_size")),
        _ if role.wraps_keys => bail!("`{}` must be rsa, as the key is used with RSA-OAEP", key("key_type")),
        ("ecc" | "ec", None | Some("nistp256" | "secp256r1" | "prime256v1")) => (KeyType::P256, "SHA256withEC"),
        ("ecc" | "ec", Some("nistp384" | "secp384r1")) => (KeyType::P384, "SHA384withEC"),
        _ => bail!("`{}` is rsa, or ecc with the size nistp256 or nistp384", key("key_type")),
    };
    if file.get(&key("key_algorithm"))?.is_some_and(|asked| !asked.eq_ignore_ascii_case(algorithm)) {
        notes.push(format!("{} is not followed: this key signs with {algorithm}", key("key_algorithm")));
    }
    let subject = Name::parse(&file.require(&key("subject_dn"))?)?;
    subject.to_der()?;
    let mut alt_names = Vec::new();
    if role.tag == "sslserver" {
        let more = file.get("pki_san_for_server_cert")?.unwrap_or(if host == "localhost" {
            "127.0.0.1".into()
        } else {
            String::new()
        });
        alt_names.extend(
            std::iter::once(host)
                .chain(more.split(',').map(str::trim).filter(|name| !name.is_empty() && *name != host))
                .map(GeneralName::host),
        );
    }
    let (csr_path, certificate_path) =
        (file.require(&key("csr_path"))?.into(), file.require(&key("cert_path"))?.into());
    Ok(Wanted { role, subject, alt_names, key_type, csr_path, certificate_path })
}
