//! `kennel cert`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::{Args, Subcommand};

use super::{
    enroll::key_at,
    output::{say, table, to_file_or_stdout},
    remote::{Remote, load_key, pages, query},
};
use crate::{
    adapters::{directory::Entry, sandbox::World, store::certificates::Status},
    base::{
        digest::Digest,
        files,
        problem::Severity,
        text::variant_name,
        time::{Period, Time},
    },
    engine::policy::{
        offline::{self, OfflineComponent},
        source::Source,
    },
    http::rest::certificates::{CertificateInfo, RevocationInfo, Revoking},
    model::{
        contract::{GeneralName, Name},
        revocation::Reason,
        serial::Serial,
    },
    pki::{
        guard::{self, Draft, Issuer, ProfileLimits},
        keys::KeyType,
        x509::{Certificate, CsrContents, VerifiedCsr, certificate::to_pem, description::Description},
    },
};

#[derive(Subcommand)]
pub enum Command {
    /// Search a CA's certificates
    List(List),
    /// Print a certificate from a CA
    Get {
        serial: Serial,
        #[command(flatten)]
        remote: Remote,
    },
    /// Revoke a certificate, or with certificateHold suspend it
    Revoke {
        serial: Serial,
        #[arg(long, value_enum, default_value_t, ignore_case = true)]
        reason: Reason,
        /// For a compromise: also revoke what was got with the key, and all other certificates for it
        #[arg(long)]
        with_descendants: bool,
        #[command(flatten)]
        remote: Remote,
    },
    /// Lift a hold
    Release {
        serial: Serial,
        #[command(flatten)]
        remote: Remote,
    },
    /// Print the certificates in a file for people
    Show { file: PathBuf },
    /// Make a CSR, offline
    Request(Request),
    /// Sign a CSR, offline; the key's holder may issue CAs
    Issue(Issue),
}

impl Command {
    pub fn run(self) -> Result<()> {
        let status = |info: &CertificateInfo| say!("{} is {}", info.serial, standing(info));
        match self {
            Self::List(command) => command.run(),
            Self::Get { serial, remote } => {
                remote.show(&remote.connect()?.get(&format!("/v1/certificates/{serial}"))?, |info: &CertificateInfo| {
                    eprintln!("{} is {}", info.serial, standing(info));
                    say!("{}", info.certificate.trim_end())
                })
            }
            Self::Revoke { serial, reason, with_descendants, remote } => {
                let path = format!("/v1/certificates/{serial}/revoke");
                let revoked = remote.connect()?.post(&path, &Revoking { reason, with_descendants })?;
                remote.show(&revoked, |revoked| show_revocation(revoked, with_descendants))
            }
            Self::Release { serial, remote } => {
                remote.show(&remote.connect()?.post(&format!("/v1/certificates/{serial}/release"), &())?, status)
            }
            Self::Show { file } => {
                let show = |it: &Certificate| {
                    format!("Serial      {}\nSHA-256     {}\n{}", it.serial, Digest::of(&it.der), Description::of(it))
                };
                say!("{}", Certificate::load_all(&file)?.iter().map(show).collect::<Vec<_>>().join("\n\n"))
            }
            Self::Request(command) => command.run(),
            Self::Issue(command) => command.run(),
        }
    }
}

fn show_revocation(revoked: &RevocationInfo, with_descendants: bool) -> Result<()> {
    say!("{} is {}", revoked.certificate.serial, standing(&revoked.certificate))?;
    if !revoked.descendants.is_empty() {
        say!("\nIts key's holder could also have these:")?;
        let row = |it: &CertificateInfo| [it.serial.to_string(), standing(it), it.user.clone(), it.subject.clone()];
        table(["serial", "status", "owner", "subject"], revoked.descendants.iter().map(row))?;
        if !with_descendants {
            eprintln!("To revoke them too, run this again with --with-descendants.");
        }
    }
    if revoked.more_descendants {
        eprintln!("There may be more; run this with --with-descendants until none are left.");
    }
    Ok(())
}

fn standing(info: &CertificateInfo) -> String {
    variant_name(&info.status)
        + &info.revocation.map_or(String::new(), |revocation| format!(" ({})", variant_name(&revocation.reason)))
}

#[derive(Args)]
pub struct List {
    /// Text anywhere in the subject
    #[arg(long)]
    subject: Option<String>,
    /// The user that it was issued to
    #[arg(long)]
    owner: Option<String>,
    #[arg(long)]
    profile: Option<String>,
    #[arg(long, value_enum)]
    status: Option<Status>,
    /// A date such as 2030-01-31
    #[arg(long, value_name = "TIME")]
    expires_before: Option<Time>,
    #[arg(long, value_name = "TIME")]
    expires_after: Option<Time>,
    #[arg(long, default_value_t = 50)]
    limit: usize,
    #[command(flatten)]
    remote: Remote,
}

impl List {
    fn run(self) -> Result<()> {
        let (before, after, status) = (
            self.expires_before.map(String::from),
            self.expires_after.map(String::from),
            self.status.map(|it| variant_name(&it)),
        );
        let query = query([
            ("subject", self.subject),
            ("user", self.owner),
            ("profile", self.profile),
            ("status", status),
            ("expires_before", before),
            ("expires_after", after),
        ]);
        let found: Vec<CertificateInfo> =
            pages(&self.remote.connect()?, &format!("/v1/certificates{query}"), self.limit)?;
        let row = |it: &CertificateInfo| {
            [
                it.serial.to_string(),
                standing(it),
                it.not_after.to_string(),
                it.user.clone(),
                it.profile.clone(),
                it.subject.clone(),
            ]
        };
        self.remote.show(&found, |found| {
            table(["serial", "status", "expires", "owner", "profile", "subject"], found.iter().map(row))
        })
    }
}

pub fn extension_file(path: &Path) -> Result<OfflineComponent> {
    OfflineComponent::stock("extensions", World::Extensions, Source::read(path)?)
}

#[derive(Args)]
pub struct Request {
    #[arg(long, value_parser = Name::parse)]
    subject: Name,
    /// The key, which is made if the file does not exist
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    #[arg(long, value_enum, default_value_t)]
    key_type: KeyType,
    /// An extension file
    #[arg(long, value_name = "FILE")]
    ext: Option<PathBuf>,
    /// An alternative name, such as www.example.com or IP:192.0.2.1; repeat it for more
    #[arg(long = "name", value_name = "NAME")]
    names: Vec<GeneralName>,
    /// Write it to a file, not to standard output
    #[arg(long, short, visible_alias = "csr", value_name = "FILE")]
    out: Option<PathBuf>,
}

impl Request {
    fn run(self) -> Result<()> {
        let (profile, _) = (self.ext.as_deref().map(extension_file).transpose()?, self.subject.to_der()?);
        let key = key_at(&self.key, self.key_type)?;
        to_file_or_stdout(
            self.out.as_deref(),
            offline::request(
                &key,
                CsrContents::new(self.subject, key.public().clone(), &self.names)?,
                profile.as_ref(),
            )?,
        )
    }
}

#[derive(Args)]
pub struct Issue {
    #[arg(long, value_name = "FILE")]
    csr: PathBuf,
    /// An extension file; the CSR's own extensions count only where it says so
    #[arg(long, value_name = "FILE")]
    ext: Option<PathBuf>,
    /// Without it, the certificate is self-signed
    #[arg(long, value_name = "FILE")]
    issuer_cert: Option<PathBuf>,
    #[arg(long, value_name = "FILE")]
    issuer_key: PathBuf,
    #[arg(long, default_value = "90d")]
    validity: Period,
    /// Write it to a file, not to standard output
    #[arg(long, short, visible_alias = "cert", value_name = "FILE")]
    out: Option<PathBuf>,
}

impl Issue {
    fn run(self) -> Result<()> {
        let csr = VerifiedCsr::read(&files::read_within(&self.csr, crate::base::limits::CSR)?)
            .with_context(|| format!("cannot use {} as a CSR", self.csr.display()))?;
        let (wish, key) = (csr.contents(), load_key(&self.issuer_key)?);
        let issuer = match &self.issuer_cert {
            Some(path) => {
                let chain = Certificate::load_all(path)?;
                key.require_match(&chain[0])?;
                chain[0].check_ca(Time::now()).map_err(|why| anyhow::anyhow!("{} {why}", path.display()))?;
                Issuer::new(&chain[0], &chain)?
            }
            None if *key.public() == wish.key => Issuer::self_signed(&wish.subject, csr.subject_der(), &wish.key),
            None => bail!("give --issuer-cert, or, to self-sign, the CSR's own key"),
        };
        let extensions = self
            .ext
            .map(|path| extension_file(&path)?.extensions(&Entry::default(), wish, &issuer.facts))
            .transpose()?
            .unwrap_or_default();
        let draft = Draft {
            subject: wish.subject.clone(),
            subject_der: Some(csr.subject_der()),
            key: &wish.key,
            extensions,
            validity: self.validity,
            now: Time::now(),
        };
        let review = guard::review(draft, &issuer, None, &ProfileLimits::default());
        review
            .findings
            .iter()
            .filter(|finding| finding.severity == Severity::Warning)
            .for_each(|finding| eprintln!("warning: {}", finding.message));
        to_file_or_stdout(self.out.as_deref(), to_pem(&key.sign(review.require_approval()?)?))
    }
}
