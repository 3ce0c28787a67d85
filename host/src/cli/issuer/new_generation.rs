//! `kennel issuer add` and `kennel issuer rotate`.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::Args;

use crate::{
    app::{
        ca_files::{self, CaFiles},
        issuers::{Constraints, IssuerEditor, KeyChoice, NewGeneration, Origin, Start, TokenChoice},
    },
    base::{
        files::{self, Access},
        time::{Period, Time},
    },
    cli::{local::Local, output::say},
    engine::issuers::{Catalog, State},
    model::{
        contract::Name,
        issuer::{GenerationId, IssuerName},
    },
    pki::{keys::KeyType, x509::general_name::is_host_name},
};

#[derive(Args)]
pub struct Add {
    /// What profiles call it
    name: IssuerName,
    #[command(flatten)]
    local: Local,
    #[command(flatten)]
    plan: Plan,
}

#[derive(Args)]
#[command(
    after_help = "What is not given is as with the key before, except that the subject ends in G2, G3 and so on."
)]
pub struct Rotate {
    #[arg(default_value = "default")]
    name: IssuerName,
    #[command(flatten)]
    local: Local,
    /// Publish the new key now, and issue from it after `kennel issuer activate`
    #[arg(long, conflicts_with = "at")]
    stage: bool,
    /// Publish the new key now, and issue from it then
    #[arg(long, value_name = "TIME")]
    at: Option<Time>,
    /// Do not have the old root and the new one sign each other
    #[arg(long)]
    no_links: bool,
    #[command(flatten)]
    plan: Plan,
}

const MADE_HERE: [&str; 7] = ["subject", "key_type", "validity", "parent", "subordinate", "path_length", "domains"];

#[derive(Args)]
struct Plan {
    /// The name in its certificate
    #[arg(long, value_parser = Name::parse)]
    subject: Option<Name>,
    /// Unless given, that of the key before, or else p256
    #[arg(long, value_enum)]
    key_type: Option<KeyType>,
    /// Unless given, that of the key before, or else 20y as a root and 10y as a subordinate
    #[arg(long)]
    validity: Option<Period>,
    /// How many CAs may be below it
    #[arg(long, value_name = "N")]
    path_length: Option<u8>,
    /// Limit its host names to this domain, by a name constraint; repeat it for more
    #[arg(long = "permit-domain", value_name = "DOMAIN")]
    domains: Vec<String>,
    /// Encrypt the key's file with the password in this file
    #[arg(long, value_name = "FILE", conflicts_with = "pkcs11_module")]
    key_password_file: Option<PathBuf>,

    /// Have this issuer of the instance sign its certificate
    #[arg(long, value_name = "ISSUER", help_heading = "A subordinate")]
    parent: Option<IssuerName>,
    /// Write a CSR for an outside CA to sign
    #[arg(long, conflicts_with_all = ["parent", "validity"], help_heading = "A subordinate")]
    subordinate: bool,

    /// Its certificate, and any issuers'
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with_all = MADE_HERE, help_heading = "An existing CA")]
    import_cert: Vec<PathBuf>,
    /// Its key; a password is asked for, or taken from KENNEL_KEY_PASSWORD
    #[arg(long, value_name = "FILE", requires = "import_cert", help_heading = "An existing CA")]
    import_key: Option<PathBuf>,
    /// Both in one file, with its password given in the same way
    #[arg(long, value_name = "FILE", conflicts_with = "import_key", conflicts_with_all = MADE_HERE, help_heading = "An existing CA")]
    import_pkcs12: Option<PathBuf>,
    /// The key's friendly name, if the PKCS #12 file has several
    #[arg(long, value_name = "NAME", requires = "import_pkcs12", help_heading = "An existing CA")]
    key_name: Option<String>,
    /// Take only its certificate; its key stays elsewhere
    #[arg(long, requires = "import_cert", help_heading = "An existing CA")]
    offline: bool,

    /// Keep the key in a token, through this library; if the key of `default` is in a token, that is the default
    #[arg(long, value_name = "FILE", requires = "pkcs11_token", help_heading = "PKCS #11")]
    pkcs11_module: Option<PathBuf>,
    /// The token's label
    #[arg(long, value_name = "LABEL", requires = "pkcs11_module", help_heading = "PKCS #11")]
    pkcs11_token: Option<String>,
    /// The key's label, kennel-ISSUER.N unless given; the key is made if there is none
    #[arg(long, value_name = "LABEL", help_heading = "PKCS #11")]
    pkcs11_key: Option<String>,
    /// The PIN is otherwise asked for, or taken from KENNEL_PKCS11_PIN
    #[arg(long, value_name = "FILE", requires = "pkcs11_module", help_heading = "PKCS #11")]
    pkcs11_pin_file: Option<PathBuf>,
    /// Keep the key in a file, though the one before is in a token
    #[arg(long, conflicts_with_all = ["pkcs11_module", "pkcs11_key"], help_heading = "PKCS #11")]
    no_pkcs11: bool,
}

impl Add {
    pub async fn run(self) -> Result<()> {
        let plan = self.plan.read(Start::Now, false)?;
        let mut editor = IssuerEditor::open(&self.local.dir).await?;
        let id = editor.add(&self.name, plan).await?;
        report(&editor.catalog, &id, &self.local.dir)?;

        let name = &self.name;
        let limits = if editor.has_own_limits(&id) { format!("[issuers.{name}.guard]") } else { "[guard]".into() };
        if !editor.catalog.records[&id].is_offline {
            say!("A profile uses it with `issuer = \"{name}\"`. Its limits are those of {limits} in kennel.toml.")?;
        }
        Ok(())
    }
}

impl Rotate {
    pub async fn run(self) -> Result<()> {
        let start = self.at.map_or(if self.stage { Start::OnCommand } else { Start::Now }, Start::At);
        let plan = self.plan.read(start, !self.no_links)?;
        let mut editor = IssuerEditor::open(&self.local.dir).await?;
        let id = editor.rotate(&self.name, plan).await?;
        report(&editor.catalog, &id, &self.local.dir)?;

        let Ok(new) = editor.catalog.get(&id) else { return Ok(()) };
        let get_roots = format!("kennel issuer show {} --roots --dir {}", self.name, self.local.dir.display());
        match &new.links {
            Some(links) => {
                say!(
                    "It is linked with {}, so a client may trust either root. Give clients both, from: {get_roots}",
                    links.predecessor
                )?;
                for older in editor.catalog.linked_predecessors(new, Time::now()).skip(1) {
                    say!(
                        "Chains also lead to {0}. Until `kennel issuer retire {0}`, GnuTLS needs all of those roots.",
                        older.id
                    )?;
                }
                Ok(())
            }
            None if new.certificate().is_root() => {
                say!("It is linked with no other root. Give it to every client, from: {get_roots}")
            }
            None => Ok(()),
        }
    }
}

/// Says where a generation stands, and what comes next.
pub fn report(catalog: &Catalog, id: &GenerationId, dir: &Path) -> Result<()> {
    let name = &id.issuer;
    if let Some(csr) = &catalog.records[id].csr {
        let path = dir.join(format!("issuers/{id}.csr"));
        files::write(&path, csr, Access::Public)?;
        return say!(
            "Have {} signed. Then run: kennel issuer certify {name} CERTIFICATE ISSUERS --dir {}",
            path.display(),
            dir.display()
        );
    }

    let generation = catalog.get(id)?;
    let certificate = generation.certificate();
    say!("{id} is {} ({}), until {}.", certificate.subject, certificate.key.kind, generation.expires_at())?;
    match (catalog.state(id, Time::now()), generation.issues_from) {
        _ if generation.is_offline => {
            say!("It is offline. Give it a CRL, starting with `kennel issuer crl-request {id}`.")
        }
        (State::Staged, Some(start)) => {
            say!("It issues from {start}. Until then, `kennel issuer cancel {name}` undoes that.")
        }
        (State::Staged, None) => {
            say!("It is staged. `kennel issuer activate {name}` starts it, and `cancel` undoes it.")
        }
        (State::Active, _) if id.number > 1 => {
            say!("New certificates come from it. Older keys go on signing their CRLs and OCSP.")
        }
        _ => Ok(()),
    }
}

impl Plan {
    fn read(self, start: Start, with_links: bool) -> Result<NewGeneration> {
        for domain in &self.domains {
            ensure!(is_host_name(domain), "{domain:?} is not a domain such as example.com");
        }
        let origin = self.origin()?;
        let token = self.pkcs11_module.zip(self.pkcs11_token);
        let key = KeyChoice {
            key_type: self.key_type,
            password_file: self.key_password_file,
            token: token.map(|(module, token)| TokenChoice { module, token, pin_file: self.pkcs11_pin_file }),
            label: self.pkcs11_key,
            in_file: self.no_pkcs11,
        };
        let constraints = Constraints { path_length: self.path_length, domains: self.domains };
        Ok(NewGeneration {
            origin,
            subject: self.subject,
            validity: self.validity,
            constraints,
            key,
            start,
            with_links,
        })
    }

    fn origin(&self) -> Result<Option<Origin>> {
        if let Some(path) = &self.import_pkcs12 {
            ca_files::require_pkcs12(path)?;
        }
        let files = CaFiles {
            certificates: self.import_cert.iter().map(PathBuf::as_path).collect(),
            key: self.import_key.as_deref().or(self.import_pkcs12.as_deref()),
            key_name: self.key_name.as_deref(),
        };
        if files.key.is_some() || !files.certificates.is_empty() {
            return Ok(Some(Origin::Existing { ca: Box::new(files.read()?), offline: self.offline }));
        }
        Ok(self.parent.clone().map(Origin::Under).or(self.subordinate.then_some(Origin::Outside)))
    }
}
