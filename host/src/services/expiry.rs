//! What is going to expire, and the warnings that come well before it does.

use std::{path::PathBuf, sync::Arc};

use arc_swap::ArcSwap;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{ca::CaSettings, ocsp::Responder};
use crate::{
    adapters::store::{Store, issuers::stored_name},
    base::{
        error::Result,
        time::{CLOCK_SKEW, Period, Time},
    },
    engine::{
        issuers::{Catalog, Generation, Issuers, State, record::EndReason},
        policy::Policies,
    },
    pki::x509::{Certificate, crl::Crl},
};

/// How long before its end something is warned of, unless that is more than a third of its life.
const CA_NOTICE: Period = Period::days(180);
const CERTIFICATE_NOTICE: Period = Period::days(60);
const CRL_NOTICE: Period = Period::days(30);
/// How often the log repeats a warning.
const REMINDER: Period = Period::days(1);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ExpiringKind {
    /// The chain of an issuer's present key.
    Issuer,
    Crl,
    /// One of the service's own.
    Certificate,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Expiring {
    pub kind: ExpiringKind,
    pub name: String,
    pub expires_at: Time,
}

#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
pub struct Outlook {
    /// What an operator must act on, each with what to do.
    pub warnings: Vec<String>,
    pub expiring: Vec<Expiring>,
    /// The profiles whose certificates end with their issuer, sooner than they are meant to.
    pub cut_short: Vec<String>,
}

/// What an instance has that expires.
pub struct Watched {
    pub store: Store,
    pub policies: Arc<Policies>,
    pub ca: Option<(Arc<Issuers>, CaSettings)>,
    pub responder: Option<Arc<Responder>>,
    pub certificate_files: Vec<CertificateFile>,
}

pub struct CertificateFile {
    pub name: String,
    pub path: PathBuf,
    /// How to renew it.
    pub remedy: &'static str,
}

pub struct Expiry {
    watched: Watched,
    latest: ArcSwap<Outlook>,
    last_reminder: parking_lot::Mutex<Time>,
}

fn is_near_end(start: Time, end: Time, notice: Period, now: Time) -> bool {
    let third = Period::seconds((end.0 - start.0).max(0) / 3);
    now >= end - notice.min(third)
}

impl Outlook {
    /// `remedy` is given if it is time to warn.
    fn add(&mut self, kind: ExpiringKind, name: String, expires_at: Time, remedy: Option<String>) {
        if let Some(remedy) = remedy {
            let what = match kind {
                ExpiringKind::Issuer => format!("the issuer {name}"),
                ExpiringKind::Crl => format!("the CRL of {name}"),
                ExpiringKind::Certificate => format!("the {name} certificate"),
            };
            let expires = if Time::now() > expires_at { "expired" } else { "expires" };
            self.warnings.push(format!("{what} {expires} at {expires_at}; {remedy}"));
        }
        self.expiring.push(Expiring { kind, name, expires_at });
    }

    fn add_issuer(&mut self, generation: &Generation, now: Time) {
        let end = generation.expires_at();
        let first_to_end = generation.chain.iter().find(|it| it.not_after == end).unwrap_or(generation.certificate());
        let remedy = is_near_end(first_to_end.not_before, end, CA_NOTICE, now).then(|| {
            let name = &generation.id.issuer;
            format!("run `kennel issuer rotate {name}`, or `kennel issuer renew {name}` to keep its key")
        });
        self.add(ExpiringKind::Issuer, generation.id.to_string(), end, remedy);
    }

    fn add_retired_parent(&mut self, catalog: &Catalog, generation: &Generation) {
        let Some(parent) = catalog.parent_of(generation).filter(|it| it.has_ended_as(EndReason::Retired)) else {
            return;
        };
        let Generation { id, .. } = generation;
        self.warnings.push(format!(
            "{id} is below {}, which is retired and could not revoke it; run `kennel issuer renew {}`",
            parent.id, id.issuer
        ));
    }
}

impl Expiry {
    pub fn new(watched: Watched) -> Arc<Self> {
        Arc::new(Self { watched, latest: ArcSwap::default(), last_reminder: Time::now().into() })
    }

    /// As of the last [`look`](Self::look).
    pub fn latest(&self) -> Arc<Outlook> {
        self.latest.load_full()
    }

    /// Logs each warning when it begins, and again each day.
    pub async fn look(&self) -> Result<Arc<Outlook>> {
        let outlook = Arc::new(self.watched.outlook().await?);
        let before = self.latest.swap(outlook.clone());

        let mut last_reminder = self.last_reminder.lock();
        let is_reminder_due = Time::now() >= *last_reminder + REMINDER;
        if is_reminder_due {
            *last_reminder = Time::now();
        }
        for warning in outlook.warnings.iter().filter(|it| is_reminder_due || !before.warnings.contains(it)) {
            tracing::warn!("{warning}");
        }
        Ok(outlook)
    }
}

impl Watched {
    async fn outlook(&self) -> Result<Outlook> {
        let mut outlook = Outlook::default();
        let now = Time::now();
        if let Some((issuers, settings)) = &self.ca {
            let catalog = issuers.catalog();
            for generation in catalog.generations().filter(|it| catalog.state(&it.id, now) == State::Active) {
                outlook.add_issuer(generation, now);
                outlook.add_retired_parent(&catalog, generation);
            }
            for name in issuers.setup().own_limits.keys().filter(|name| catalog.require_issuer(name).is_err()) {
                let warning = format!("kennel.toml has limits for the issuer `{name}`, and there is none of that name");
                outlook.warnings.push(warning);
            }
            self.add_profiles(&mut outlook, &catalog, now).await;
            self.add_own_crls(&mut outlook, &catalog, settings, now).await?;
        }
        for (name, crl) in self.responder.iter().flat_map(|responder| responder.crls()) {
            let is_near = is_near_end(crl.this_update, crl.next_update, CRL_NOTICE, now);
            outlook.add(
                ExpiringKind::Crl,
                name,
                crl.next_update,
                is_near.then(|| "give the responder a newer one".into()),
            );
        }
        for CertificateFile { name, path, remedy } in &self.certificate_files {
            // A file that cannot be read is reported by whatever needs it.
            let Ok(certificate) = Certificate::load(path) else { continue };
            let is_near = is_near_end(certificate.not_before, certificate.not_after, CERTIFICATE_NOTICE, now);
            outlook.add(
                ExpiringKind::Certificate,
                name.clone(),
                certificate.not_after,
                is_near.then(|| remedy.to_string()),
            );
        }
        Ok(outlook)
    }

    async fn add_profiles(&self, outlook: &mut Outlook, catalog: &Catalog, now: Time) {
        let Ok(revision) = self.policies.current().await else { return };
        for profile in revision.profiles.values().filter(|profile| profile.enabled) {
            let name = &profile.name;
            let validity = profile.longest_validity().unwrap_or(Period::seconds(0));
            match catalog.issuing(&profile.issuer, now) {
                Err(why) => outlook.warnings.push(format!("the profile `{name}` cannot issue: {why}")),
                Ok(generation) if generation.is_offline => {
                    outlook.warnings.push(format!("the profile `{name}` cannot issue: {} is offline", generation.id));
                }
                Ok(generation) if (now..now + validity).contains(&generation.expires_at()) => {
                    let Generation { id, .. } = generation;
                    let end = generation.expires_at();
                    outlook
                        .warnings
                        .push(format!("certificates of the profile `{name}` are cut short to end with {id}, at {end}"));
                    outlook.cut_short.push(name.clone());
                }
                Ok(_) => {}
            }
        }
    }

    async fn add_own_crls(
        &self,
        outlook: &mut Outlook,
        catalog: &Catalog,
        settings: &CaSettings,
        now: Time,
    ) -> Result<()> {
        let overview = self.store.lookup(|db| db.crl_overview()).await?;
        for generation in catalog.generations().filter(|it| it.end.is_none() && now <= it.expires_at()) {
            let id = &generation.id;
            let state = overview.state(id);
            if generation.is_offline {
                let lacks_revocations = state.is_some_and(|state| state.revocations < overview.revocation_count(id));
                self.add_loaded_crl(outlook, generation, lacks_revocations, now).await?;
            } else if let Some(state) = state.filter(|state| state.revocations >= 0) {
                let end = state.this_update + settings.crl_validity;
                let due = state.this_update + settings.crl_interval;
                let is_overdue = now > (due + CLOCK_SKEW).min(Time(due.0.midpoint(end.0)));
                let remedy = is_overdue.then(|| "the next is overdue, and the log has the cause".into());
                outlook.add(ExpiringKind::Crl, id.to_string(), end, remedy);
            }
        }
        Ok(())
    }

    async fn add_loaded_crl(
        &self,
        outlook: &mut Outlook,
        generation: &Generation,
        lacks_revocations: bool,
        now: Time,
    ) -> Result<()> {
        let id = &generation.id;
        let remedy = format!("sign a new one, and give it to `kennel issuer load-crl {id}`");
        let name = stored_name(id);
        let stored = self.store.read(move |db| db.crl(&name)).await?;
        let Some(Crl { this_update, next_update: Some(end), .. }) =
            stored.as_ref().and_then(|it| Crl::parse(&it.der).ok())
        else {
            outlook.warnings.push(format!("the offline key {id} has no CRL; {remedy}"));
            return Ok(());
        };
        if lacks_revocations {
            outlook.warnings.push(format!("the CRL of {id} lacks a revocation; {remedy}"));
        }
        outlook.add(
            ExpiringKind::Crl,
            id.to_string(),
            end,
            is_near_end(this_update, end, CRL_NOTICE, now).then_some(remedy),
        );
        Ok(())
    }
}
