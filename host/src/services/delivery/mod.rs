//! Telling others what the CA has done: publishing to the directory, and webhooks.
//!
//! The audit log is the queue. Each destination has its own place in it, so a request waits for none of them, and none
//! waits for another.

mod certificates;
mod error;
mod issuer;
mod lease;
mod place;
mod settings;
mod webhook;

use std::{collections::BTreeMap, path::Path, sync::Arc, time::Duration};

use futures_util::future::join_all;
use parking_lot::Mutex;

use super::ca::Ca;
use crate::{
    adapters::{
        directory::Directory,
        store::{Store, lifecycle::PROFILE_PREFIX},
    },
    base::{background::attempt_every, error::Error, metrics, text},
    engine::{auth::Logins, clock::Clock, policy::Policies},
    model::contract::Name,
};
use certificates::ProfilePublisher;
use error::SetupError;
use issuer::IssuerPublisher;
use lease::Lease;
use place::{Backlog, Place, Start};
use webhook::Webhook;

pub use settings::{PublishingSettings, WebhookSettings};

const POLL_INTERVAL: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// What the deliveries are made of.
pub struct DeliveryParts<'a> {
    pub publishing: &'a PublishingSettings,
    pub webhooks: &'a BTreeMap<String, WebhookSettings>,
    /// Paths in the settings are relative to it.
    pub folder: &'a Path,
    pub ca: Arc<Ca>,
    pub store: Store,
    pub logins: Arc<Logins>,
    pub policies: Arc<Policies>,
    pub clock: Arc<Clock>,
}

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error(transparent)]
    Setup(#[from] SetupError),
    #[error(transparent)]
    Store(#[from] Error),
}

enum Courier {
    Profile(ProfilePublisher),
    Issuer(IssuerPublisher),
    Webhook(Box<Webhook>),
}

struct Destination {
    /// Such as `webhook:siem`.
    name: String,
    courier: Courier,
    /// Why it is behind, if it is.
    problem: Mutex<Option<String>>,
}

pub struct Deliveries {
    destinations: Vec<Destination>,
    lease: Lease,
    clock: Arc<Clock>,
}

impl DeliveryParts<'_> {
    fn issuers_directory(&self) -> Result<Arc<Directory>, SetupError> {
        let Some(name) = &self.publishing.directory else { return Ok(self.logins.main().directory.clone()) };
        let directories = &self.logins.directories;
        let help = text::suggest(name, directories.keys().map(String::as_str));
        directories.get(name).cloned().ok_or(SetupError::NoSuchDirectory { name: name.clone(), help })
    }

    async fn couriers(&self) -> Result<BTreeMap<String, Courier>, OpenError> {
        let mut couriers = BTreeMap::new();
        for profile in &self.publishing.profiles {
            let name = format!("{PROFILE_PREFIX}{profile}");
            let publisher = ProfilePublisher {
                profile: profile.clone(),
                store: self.store.clone(),
                logins: self.logins.clone(),
                policies: self.policies.clone(),
                clock: self.clock.clone(),
                place: Place::open(&self.store, &name, Start::FirstRecord).await?,
                retries: Mutex::default(),
            };
            couriers.insert(name, Courier::Profile(publisher));
        }

        let directory = self.issuers_directory()?;
        for (issuer, dn) in &self.publishing.issuers {
            Name::parse(dn).map_err(|_| SetupError::NotADn(dn.clone()))?;
            let publisher = IssuerPublisher {
                issuer: issuer.clone(),
                dn: dn.clone(),
                directory: directory.clone(),
                ca: self.ca.clone(),
                last: Mutex::default(),
            };
            couriers.insert(format!("issuer:{issuer}"), Courier::Issuer(publisher));
        }

        for (own_name, settings) in self.webhooks {
            let name = format!("webhook:{own_name}");
            let place = Place::open(&self.store, &name, Start::Now).await?;
            let webhook = Webhook::open(settings, self.folder, &self.store, place);
            let webhook = webhook.map_err(|problem| SetupError::InWebhook { name: own_name.clone(), problem })?;
            couriers.insert(name, Courier::Webhook(webhook.into()));
        }
        Ok(couriers)
    }
}

impl Destination {
    /// A problem is logged when it begins or changes.
    fn note(&self, problem: Option<String>) {
        let mut known = self.problem.lock();
        if let Some(new) = problem.as_ref().filter(|_| problem != *known) {
            tracing::warn!(cause = ?new, "deliveries to {} are behind", self.name);
        }
        *known = problem;
    }
}

impl Deliveries {
    pub async fn open(parts: DeliveryParts<'_>) -> Result<Arc<Self>, OpenError> {
        // A server starts even while its policy cannot be loaded.
        if let Ok(revision) = parts.policies.current().await {
            for unknown in parts.publishing.profiles.iter().filter_map(|name| revision.profile(name).err()) {
                tracing::warn!("in `publishing.profiles`: {unknown}");
            }
        }
        let couriers = parts.couriers().await?.into_iter();
        Ok(Arc::new(Self {
            destinations: couriers
                .map(|(name, courier)| Destination { name, courier, problem: Mutex::default() })
                .collect(),
            lease: Lease::new(parts.store),
            clock: parts.clock,
        }))
    }

    /// It never returns.
    pub async fn run(self: Arc<Self>) {
        if self.destinations.is_empty() {
            return std::future::pending().await;
        }
        let renewing = attempt_every(lease::RENEWED_EVERY, "settle which node delivers", || self.lease.renew());
        tokio::join!(renewing, join_all(self.destinations.iter().map(|destination| self.serve(destination))));
    }

    async fn serve(&self, destination: &Destination) {
        let mut pause = Duration::ZERO;
        loop {
            tokio::time::sleep(pause).await;
            if !self.lease.is_held() {
                destination.note(None);
                pause = POLL_INTERVAL;
                continue;
            }
            let (outcome, lesser_problem) = match &destination.courier {
                Courier::Profile(publisher) => (publisher.deliver_some().await, publisher.problem()),
                Courier::Issuer(publisher) => (publisher.deliver().await.map(|()| Backlog::None), None),
                Courier::Webhook(webhook) => (webhook.deliver_some(self.clock.trusted_now()).await, None),
            };
            pause = match outcome {
                Ok(Backlog::Some) => Duration::ZERO,
                Ok(Backlog::None) => POLL_INTERVAL,
                Err(_) => (pause * 2).clamp(POLL_INTERVAL, LONGEST_PAUSE),
            };
            destination.note(outcome.err().or(lesser_problem).map(|problem| problem.to_string()));
        }
    }

    /// Anyone may read these, so they do not have the cause.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let behind = self.destinations.iter().filter(|destination| destination.problem.lock().is_some());
        behind.map(|destination| format!("deliveries to `{}` are behind; the log has the cause", destination.name))
    }

    /// In Prometheus's text format.
    pub fn metrics(&self) -> String {
        let values = self.destinations.iter().map(|it| ([it.name.clone()], it.problem.lock().is_some().into()));
        metrics::labelled_gauge(
            "kennel_delivery_failing",
            "1 while publishing or a webhook is behind",
            ["destination"],
            values,
        )
    }
}
