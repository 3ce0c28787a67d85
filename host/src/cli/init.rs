//! `kennel demo`, `init` and `serve`.

use std::{net::SocketAddr, path::PathBuf};

use anyhow::{Context, Result};
use clap::Args;

use super::{Local, output::say, remote::load_key};
use crate::{
    app::{
        client::Api,
        config::Config,
        install::{
            demo,
            init::{self, Origin, Plan},
        },
        server::Server,
    },
    base::{
        files::{self, Access},
        secret::Secret,
        time::Period,
    },
    http::{rest::certificates::NewCertificate, settings::ServerSettings},
    model::contract::Name,
    pki::{
        keys::{KeyType, PrivateKey, TokenSettings, pkcs12},
        x509::{Certificate, description::Description},
    },
};

#[derive(Args)]
pub struct Serve {
    #[command(flatten)]
    local: Local,
    /// In place of `server.listen`
    #[arg(long, value_name = "ADDR", value_parser = socket)]
    listen: Option<SocketAddr>,
}

fn socket(text: &str) -> Result<SocketAddr, &'static str> {
    text.replacen("localhost:", "127.0.0.1:", 1)
        .parse()
        .map_err(|_| "give an address and a port, such as 127.0.0.1:8443")
}

impl Serve {
    pub async fn run(self) -> Result<()> {
        Server::start(Config::load(&self.local.dir)?, self.listen).await?.run().await
    }
}

#[derive(Args)]
pub struct Demo {
    /// Where to keep the instance
    #[arg(long, default_value = "kennel-demo")]
    dir: PathBuf,
    /// 127.0.0.1:8443 unless given
    #[arg(long, value_name = "ADDR", value_parser = socket)]
    listen: Option<SocketAddr>,
    /// The password of joesmith and admin; a random one unless given
    #[arg(long)]
    password: Option<Secret>,
    /// Exit after the first certificate
    #[arg(long)]
    once: bool,
}

impl Demo {
    pub async fn run(self) -> Result<()> {
        let password = self.password.clone().unwrap_or_else(|| Secret::generate(16));
        anyhow::ensure!(!password.expose().is_empty(), "the password may not be empty");
        let listen = self.listen.or(self.once.then(|| ([127, 0, 0, 1], 0).into()));
        let server = Server::start(demo::prepare(&self.dir, &password).await?, listen).await?;
        match self.enroll(&server.url, &password) {
            Err(error) if self.once => return server.stop().await.and(Err(error)),
            Err(error) => eprintln!("joesmith could not enrol: {error:#}"),
            Ok(()) => {}
        }
        let program = std::env::args().next().unwrap_or("kennel".into());
        let shown = self
            .password
            .map_or(format!("the password {}", password.expose()), |_| "the password that you gave".into());
        let (url, dir) = (&server.url, self.dir.display());
        say!("\nThe users joesmith and admin have {shown}")?;
        if self.once {
            return server.stop().await;
        }
        say!(
            "\nKennel is serving {url} until you press Ctrl-C. In another terminal, try:\n
  openssl verify -CAfile {dir}/ca.pem {dir}/joesmith.pem\n
  # Change how people are named while the server runs, and enrol again
  sed -i 's/OU=$attr.ou.2/OU=Kennel Club/' {dir}/policy/profiles/user.toml && sleep 2
  {program} enroll --dir {dir} --user joesmith\n
  # See each stage of that decision, then undo the change
  {program} policy explain --dir {dir} --user admin --for joesmith --profile user
  {program} policy rollback --dir {dir} --user admin\n
The console is at {url}/ (its certificate chains to {dir}/ca.pem)."
        )?;
        server.run().await
    }

    fn enroll(&self, url: &str, password: &Secret) -> Result<()> {
        let (api, key) = (Api::new(url, Some(&self.dir.join("ca.pem")), None)?, PrivateKey::generate(KeyType::P256)?);
        let credentials = serde_json::json!({ "uid": "joesmith", "pwd": password.expose() });
        let body = serde_json::json!({ "profile": "user", "csr": key.request(Name::EMPTY, Vec::new())?, "credentials": credentials });
        let new: NewCertificate = api.post("/v1/enroll", &body)?;
        files::write(&self.dir.join("joesmith.key"), key.to_pem(None)?.as_bytes(), Access::Private)?;
        files::write(&self.dir.join("joesmith.pem"), &new.certificate, Access::Public)?;
        let certificate = Certificate::read_all(new.certificate.as_bytes())?.swap_remove(0);
        say!(
            "Enrolled joesmith, and saved {}\n\n{}",
            self.dir.join("joesmith.pem").display(),
            Description::of(&certificate)
        )
    }
}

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

fn load_all(paths: &[PathBuf]) -> Result<Vec<Certificate>> {
    Ok(paths.iter().map(|path| Certificate::load_all(path)).collect::<Result<Vec<_>>>()?.concat())
}

impl Init {
    fn origin(&self) -> Result<Origin> {
        let (mut certificates, subject) = (load_all(&self.import_cert)?, self.subject.clone());
        let mut key = self.import_key.as_deref().map(load_key).transpose()?;
        if let Some(path) = &self.import_pkcs12 {
            let (bytes, password) = (
                files::read(path)?,
                Secret::from_user("KENNEL_KEY_PASSWORD", &format!("Password of {}", path.display()))?,
            );
            let contents = pkcs12::read(&bytes, &password).with_context(|| path.display().to_string())?;
            certificates.extend(contents.certificates);
            // Dogtag's export holds all of a CA's system keys.
            let is_cas =
                |key: &PrivateKey| certificates.iter().any(|it| it.key == *key.public() && it.basic_constraints().ca);
            let mut keys = contents.keys.into_iter().filter(is_cas);
            key = Some(
                keys.next()
                    .filter(|_| keys.next().is_none())
                    .with_context(|| format!("{} does not hold the key of exactly one CA", path.display()))?,
            );
        }
        Ok(match certificates.is_empty() {
            true if self.subordinate => Origin::Subordinate { subject },
            true => Origin::Root { subject, validity: self.validity },
            false => Origin::Existing { key: key.map(Box::new), certificates },
        })
    }

    pub async fn run(self) -> Result<()> {
        let (folder, dir) = (&self.local.dir, self.local.dir.display());
        if !self.chain.is_empty() {
            let own = init::import_chain(&Config::load(folder)?, &load_all(&self.chain)?)?;
            return say!("{} is valid until {}. Start it with: kennel serve --dir {dir}", own.subject, own.not_after);
        }
        files::require_empty(folder)?;
        let given = self.password_file.as_deref().map(Secret::read).transpose()?;
        let given =
            given.or(std::env::var("KENNEL_PASSWORD").ok().filter(|password| !password.is_empty()).map(Secret::new));
        let (admin_password, origin) = (given.clone().unwrap_or_else(|| Secret::generate(20)), self.origin()?);
        let token = self.pkcs11_module.zip(self.pkcs11_token).map(|(module, token)| TokenSettings {
            module,
            token,
            key: self.pkcs11_key,
            pin_file: self.pkcs11_pin_file,
        });
        let plan = Plan {
            origin,
            key_type: self.key_type,
            key_password_file: self.key_password_file,
            token,
            listen: self.listen,
            names: self.names.into_iter().chain(ServerSettings::default().names).collect(),
            domains: self.domains,
            public_url: self.public_url,
            base: "o=kennel".into(),
            pattern: "UID=$attr.uid, CN=$attr.cn".into(),
            admin_password: admin_password.clone(),
            people: Vec::new(),
        };
        plan.carry_out(folder).await?;
        if given.is_none() {
            say!("The user admin has the password {}", admin_password.expose())?;
        }
        match self.subordinate {
            true => say!(
                "Have {dir}/{} signed. Then run: kennel init --dir {dir} --chain CERTIFICATE ISSUERS",
                init::CSR_FILE
            ),
            false => say!("The CA's certificate is {dir}/ca.pem. Start it with: kennel serve --dir {dir}"),
        }
    }
}
