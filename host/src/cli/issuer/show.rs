//! `kennel issuer list` and `kennel issuer show`.

use anyhow::{Context, Result};
use clap::Args;

use super::Target;
use crate::{
    app::issuers::current_catalog,
    base::{text::variant_name, time::Time},
    cli::{
        local::Local,
        output::{raw, say, table},
    },
    engine::issuers::{Catalog, State, record::GenerationRecord},
    http::rest::issuers::IssuerList,
    pki::x509::description::Description,
    services::ca::issuers::{IssuerInfo, to_pem},
};

#[derive(Args)]
pub struct List {
    #[command(flatten)]
    local: Local,
    /// Print what GET /v1/issuers gives
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
pub struct Show {
    #[command(flatten)]
    target: Target,
    /// Print its certificate
    #[arg(long, group = "form")]
    pem: bool,
    /// Print one path from its key to a root
    #[arg(long, group = "form")]
    chain: bool,
    /// Print the roots to trust: during a rollover, the old and the new
    #[arg(long, group = "form")]
    roots: bool,
    /// Print the CSR that waits to be signed
    #[arg(long, group = "form")]
    csr: bool,
    #[arg(long, group = "form")]
    json: bool,
}

fn state_of(catalog: &Catalog, record: &GenerationRecord) -> String {
    let now = Time::now();
    let state = catalog.state(&record.id, now);
    let mut words = vec![variant_name(&state)];
    if record.is_offline {
        words.push("offline".into());
    }
    if catalog.get(&record.id).is_ok_and(|generation| generation.expires_at() < now) {
        words.push("expired".into());
    }
    if let (State::Staged, Some(start)) = (state, record.issues_from) {
        words.push(format!("starts {start}"));
    }
    words.join(", ")
}

impl List {
    pub async fn run(self) -> Result<()> {
        let catalog = current_catalog(&self.local.dir).await?;
        if self.json {
            let items =
                catalog.generations().map(|generation| IssuerInfo::new(&catalog, generation, Time::now())).collect();
            return say!("{}", serde_json::to_string_pretty(&IssuerList { items })?);
        }
        let rows = catalog.records.values().map(|record| {
            let generation = catalog.get(&record.id).ok();
            let or_dash = |text: Option<String>| text.unwrap_or("-".into());
            [
                record.id.to_string(),
                state_of(&catalog, record),
                or_dash(record.public_key().ok().map(|key| key.kind.to_string())),
                or_dash(generation.map(|it| it.expires_at().to_string())),
                or_dash(generation.and_then(|it| Some(it.parent.as_ref()?.to_string()))),
                or_dash(generation.map(|it| it.certificate().subject.to_string())),
            ]
        });
        table(["id", "state", "key", "expires", "parent", "subject"], rows)
    }
}

impl Show {
    pub async fn run(self) -> Result<()> {
        let catalog = current_catalog(&self.target.local.dir).await?;
        let wanted = &self.target.wanted;
        catalog.require_issuer(wanted.issuer())?;
        if self.csr {
            let waiting = catalog.records.values().filter(|record| wanted.covers(&record.id) && record.end.is_none());
            let csr = waiting.filter_map(|record| record.csr.as_ref()).next_back();
            return raw(csr.with_context(|| format!("`{wanted}` has no CSR that waits to be signed"))?.as_bytes());
        }

        let generation = catalog.find(wanted, Time::now())?;
        let info = IssuerInfo::new(&catalog, generation, Time::now());
        match self {
            Self { pem: true, .. } => return raw(info.certificate.as_bytes()),
            Self { chain: true, .. } => return raw(info.chain.as_bytes()),
            Self { roots: true, .. } => return raw(to_pem(catalog.roots(wanted.issuer(), Time::now())).as_bytes()),
            Self { json: true, .. } => return say!("{}", serde_json::to_string_pretty(&info)?),
            _ => {}
        }

        say!("Generation  {}", info.id)?;
        say!("State       {}", state_of(&catalog, &catalog.records[&info.id]))?;
        if let Some(parent) = &info.parent {
            say!("Parent      {parent}")?;
        }
        if let Some(links) = &generation.links {
            say!("Linked with {}", links.predecessor)?;
        }
        say!("CRL         {}", info.crl_url.unwrap_or_else(|| format!("/v1/issuers/{}/crl", info.id)))?;
        say!("{}", Description::of(generation.certificate()))
    }
}
