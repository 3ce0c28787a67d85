//! `kennel init`.

use std::{net::SocketAddr, path::PathBuf};

use anyhow::{Result, ensure};
use clap::Args;

use super::{local::Local, output::say, values::socket};
use crate::{
    app::{
        ca_files::{self, CaFiles},
        install::{
            existing_ca,
            init::{self, Origin, Plan, TlsFiles},
        },
    },
    base::{files, secret::Secret, time::Period},
    http::settings::ServerSettings,
    model::contract::Name,
    pki::keys::{KeyType, TokenSettings},
};

#[derive(Args)]
pub struct Init {
    #[command(flatten)]
    local: Local,
    /// The CA's name
    #[arg(long, default_value = "CN=Kennel CA", value_parser = Name::parse)]
    subject: Name,
    #[arg(long, value_enum, default_value_t)]
    key_type: KeyType,
    /// How long a new root lasts
    #[arg(long, default_value = "20y")]
    validity: Period,
    /// A domain that server certificates may be issued in; repeat it for more
    #[arg(long = "domain", value_name = "DOMAIN")]
    domains: Vec<String>,
    /// A host name or address of this server, besides localhost; repeat it for more
    #[arg(long = "name", value_name = "HOST")]
    names: Vec<String>,
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8443", value_parser = socket)]
    listen: SocketAddr,
    /// The server's TLS certificate, if this CA is not to issue it
    #[arg(long, value_name = "FILE", requires = "tls_key", conflicts_with = "chain")]
    tls_cert: Option<PathBuf>,
    /// That certificate's key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Where relying parties will find OCSP and the CRL, such as http://ca.example.com:8080
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
    /// The first administrator's password; KENNEL_PASSWORD or a random one unless given
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Encrypt the CA's key with the password in this file
    #[arg(long, value_name = "FILE", conflicts_with = "pkcs11_module")]
    key_password_file: Option<PathBuf>,

    /// Write a CSR for another CA to sign, in place of a root certificate
    #[arg(long, help_heading = "A subordinate CA", conflicts_with_all = ["import_cert", "import_pkcs12"])]
    subordinate: bool,
    /// Finish a subordinate, or renew a CA's certificate: that certificate and its issuers
    #[arg(long, value_name = "FILE", num_args = 1.., help_heading = "A subordinate CA", conflicts_with_all = ["subordinate", "import_cert", "import_pkcs12"])]
    chain: Vec<PathBuf>,

    /// Its certificate, and any issuers'
    #[arg(long, value_name = "FILE", num_args = 1.., help_heading = "An existing CA")]
    import_cert: Vec<PathBuf>,
    /// Its key; a password is asked for, or taken from KENNEL_KEY_PASSWORD
    #[arg(long, value_name = "FILE", requires = "import_cert", help_heading = "An existing CA")]
    import_key: Option<PathBuf>,
    /// Both in one file, with its password given in the same way
    #[arg(long, value_name = "FILE", conflicts_with = "import_key", help_heading = "An existing CA")]
    import_pkcs12: Option<PathBuf>,
    /// The key's friendly name, if the PKCS #12 file has several
    #[arg(long, value_name = "NAME", help_heading = "An existing CA")]
    key_name: Option<String>,

    /// Keep the key in a token, through this library
    #[arg(long, value_name = "FILE", requires = "pkcs11_token", help_heading = "PKCS #11")]
    pkcs11_module: Option<PathBuf>,
    /// The token's label
    #[arg(long, value_name = "LABEL", requires = "pkcs11_module", help_heading = "PKCS #11")]
    pkcs11_token: Option<String>,
    /// The key's label; the key is made if there is none
    #[arg(long, value_name = "LABEL", default_value = "kennel-ca", help_heading = "PKCS #11")]
    pkcs11_key: String,
    /// The PIN is otherwise asked for, or taken from KENNEL_PKCS11_PIN
    #[arg(long, value_name = "FILE", requires = "pkcs11_module", help_heading = "PKCS #11")]
    pkcs11_pin_file: Option<PathBuf>,
}

impl Init {
    pub async fn run(self) -> Result<()> {
        if self.chain.is_empty() { self.create().await } else { self.import_chain() }
    }

    fn import_chain(&self) -> Result<()> {
        let own = existing_ca::import_chain(&self.local.config()?, &self.chain)?;
        let dir = self.local.dir.display();
        say!("{} is valid until {}. Start it with: kennel serve --dir {dir}", own.subject, own.not_after)
    }

    async fn create(&self) -> Result<()> {
        files::require_empty(&self.local.dir)?;
        let given_password = self.given_password()?;
        let admin_password = given_password.clone().unwrap_or_else(|| Secret::generate(20));
        self.plan(admin_password.clone())?.install(&self.local.dir).await?;

        if given_password.is_none() {
            say!("The user admin has the password {}", admin_password.expose())?;
        }
        let dir = self.local.dir.display();
        if self.subordinate {
            say!("Have {dir}/{} signed. Then run: kennel init --dir {dir} --chain CERTIFICATE ISSUERS", init::CSR_FILE)
        } else {
            say!("The CA's certificate is {dir}/ca.pem. Start it with: kennel serve --dir {dir}")
        }
    }

    fn given_password(&self) -> Result<Option<Secret>> {
        if let Some(path) = &self.password_file {
            return Ok(Some(Secret::read(path)?));
        }
        match std::env::var("KENNEL_PASSWORD") {
            Ok(password) if !password.is_empty() => Ok(Some(Secret::new(password))),
            _ => Ok(None),
        }
    }

    fn plan(&self, admin_password: Secret) -> Result<Plan> {
        let mut names = self.names.clone();
        names.extend(ServerSettings::default().names);
        Ok(Plan {
            origin: self.origin()?,
            key_type: self.key_type,
            key_password_file: self.key_password_file.clone(),
            token: self.token(),
            listen: self.listen,
            names,
            tls: self.tls_files(),
            domains: self.domains.clone(),
            public_url: self.public_url.clone(),
            base: init::DEFAULT_BASE.into(),
            pattern: init::DEFAULT_PATTERN.into(),
            admin_password,
            people: Vec::new(),
        })
    }

    fn origin(&self) -> Result<Origin> {
        if let Some(path) = &self.import_pkcs12 {
            ca_files::require_pkcs12(path)?;
        }
        let files = CaFiles {
            certificates: self.import_cert.iter().map(PathBuf::as_path).collect(),
            key: self.import_key.as_deref().or(self.import_pkcs12.as_deref()),
            key_name: self.key_name.as_deref(),
        };
        if files.key.is_some() || !files.certificates.is_empty() {
            return Ok(Origin::Existing(Box::new(files.read()?)));
        }
        ensure!(self.key_name.is_none(), "--key-name chooses among the keys of --import-pkcs12");

        let subject = self.subject.clone();
        if self.subordinate {
            Ok(Origin::Subordinate { subject })
        } else {
            Ok(Origin::Root { subject, validity: self.validity })
        }
    }

    fn tls_files(&self) -> Option<TlsFiles> {
        Some(TlsFiles { certificate: self.tls_cert.clone()?, key: self.tls_key.clone()? })
    }

    fn token(&self) -> Option<TokenSettings> {
        Some(TokenSettings {
            module: self.pkcs11_module.clone()?,
            token: self.pkcs11_token.clone()?,
            key: self.pkcs11_key.clone(),
            pin_file: self.pkcs11_pin_file.clone(),
        })
    }
}
