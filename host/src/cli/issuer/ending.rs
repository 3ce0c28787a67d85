//! `kennel issuer retire` and `kennel issuer revoke`.

use anyhow::Result;
use clap::Args;

use crate::{
    app::issuers::{Alive, IssuerEditor, Retirement},
    base::time::Time,
    cli::{cert::list::show_certificates, exit::verdict, local::Local, output::say},
    engine::issuers::{Catalog, State, record::EndReason},
    http::rest::certificates::CertificateInfo,
    model::issuer::{GenerationId, IssuerOrGeneration},
};

#[derive(Args)]
pub struct Retire {
    /// A generation, such as default.1; an issuer's name stands for all of its generations
    #[arg(value_name = "ISSUER")]
    wanted: IssuerOrGeneration,
    #[command(flatten)]
    local: Local,
    /// Retire it though certificates are alive, which can then no longer be put on its CRL
    #[arg(long)]
    force: bool,
}

#[derive(Args)]
pub struct Revoke {
    /// Such as default.1
    #[arg(value_name = "GENERATION")]
    id: GenerationId,
    #[command(flatten)]
    local: Local,
    /// Only list the holders
    #[arg(long)]
    dry_run: bool,
    /// Print the holders' certificates as JSON
    #[arg(long)]
    json: bool,
}

impl Retire {
    pub async fn run(self) -> Result<()> {
        match IssuerEditor::open(&self.local.dir).await?.retire(&self.wanted, self.force).await? {
            Retirement::Done(ids) => ids.iter().try_for_each(|id| {
                say!("{id} is retired. Its last CRL stays published, and its key is no longer needed.")
            }),
            Retirement::Refused(alive) => {
                alive.into_iter().try_for_each(show_alive)?;
                eprintln!("Nothing is retired. Wait until those have ended, or add --force.");
                verdict(false)
            }
        }
    }
}

fn show_alive(alive: Alive) -> Result<()> {
    let id = &alive.generation;
    for subordinate in &alive.subordinates {
        say!("{id} has signed the certificate of {subordinate}; renew or retire that first.")?;
    }
    let Some(end) = alive.last_ends_at else { return Ok(()) };
    say!(
        "Certificates of {id} that have not expired: {}. The last ends at {end}. The newest are:",
        alive.certificates
    )?;
    show_certificates(&alive.examples.into_iter().map(CertificateInfo::from).collect::<Vec<_>>())
}

impl Revoke {
    pub async fn run(self) -> Result<()> {
        let mut editor = IssuerEditor::open(&self.local.dir).await?;
        if !self.dry_run {
            editor.revoke(&self.id).await?;
            advise(&editor.catalog, &self.id)?;
        }
        editor.catalog.get(&self.id)?;

        let holders: Vec<CertificateInfo> = editor.holders_under(&self.id).await?.into_iter().map(Into::into).collect();
        eprintln!("Holders who need a new certificate: {}", holders.len());
        if self.json { say!("{}", serde_json::to_string_pretty(&holders)?) } else { show_certificates(&holders) }
    }
}

/// Says what the instance could not do by itself.
fn advise(catalog: &Catalog, id: &GenerationId) -> Result<()> {
    let generation = catalog.get(id)?;
    let certificate = generation.certificate();
    match catalog.parent_of(generation) {
        Some(parent) if parent.is_in_service() => eprintln!("{id} is revoked, and is on the CRL of {}.", parent.id),
        Some(parent) if parent.has_ended_as(EndReason::Retired) => eprintln!(
            "{id} is revoked here. {} is retired and signs no more CRLs, so take its root out of every trust store.",
            parent.id
        ),
        Some(parent) => {
            eprintln!("{id} is revoked. Sign and load a new CRL of {}, whose key is not in use here.", parent.id)
        }
        None if certificate.is_root() => {
            eprintln!("{id} is revoked. It is a root, so take it out of every trust store.")
        }
        None => eprintln!(
            "{id} is revoked here. Have {} revoke the serial number {}.",
            certificate.issuer, certificate.serial
        ),
    }
    let is_present =
        |id: &GenerationId| catalog.present(&id.issuer, Time::now()).is_ok_and(|present| present.id == *id);
    for affected in catalog.generations().filter(|it| catalog.is_at_or_below(it, id) && is_present(&it.id)) {
        let name = &affected.id.issuer;
        let now = Time::now();
        let command = match catalog.pending(name, now).map(|pending| catalog.state(pending, now)) {
            Some(State::Staged) => "activate",
            Some(_) => "certify",
            None if affected.id == *id => "rotate",
            None => "renew",
        };
        eprintln!("`{name}` issues nothing until you run `kennel issuer {command} {name}`.");
    }
    Ok(())
}
