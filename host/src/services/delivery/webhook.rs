//! Telling a URL what happens to certificates, signed as Standard Webhooks says.

use std::{path::Path, time::Duration};

use aws_lc_rs::hmac;
use serde::Serialize;
use zeroize::Zeroizing;

use super::{
    error::{DeliveryError, Result, WebhookProblem},
    place::{Backlog, Place},
    settings::{EventKind, WebhookSettings},
};
use crate::{
    adapters::{
        store::{Store, audit::AuditRecord, certificates::Issued},
        tls,
    },
    base::{background::blocking, base64, error::Error, secret_file::SecretFile, time::Time},
    model::{issuer::GenerationId, serial::Serial},
};

const TIMEOUT: Duration = Duration::from_secs(10);
const SHORTEST_SECRET: usize = 24;

pub(super) struct Webhook {
    settings: WebhookSettings,
    secret: SecretFile,
    agent: ureq::Agent,
    store: Store,
    place: Place,
}

#[derive(Serialize)]
struct Message {
    #[serde(rename = "type")]
    kind: EventKind,
    timestamp: Time,
    data: Data,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Data {
    Certificate {
        serial: Serial,
        subject: String,
        user: String,
        profile: String,
        issuer: GenerationId,
        not_after: Time,
        /// Of a revocation, or the cause of drift.
        #[serde(skip_serializing_if = "Option::is_none")]
        reason: Option<String>,
    },
    Stop {
        due: u64,
    },
}

impl Data {
    fn of(issued: Issued, reason: Option<String>) -> Self {
        let Issued { serial, subject, owner, profile, issuer, not_after, .. } = issued;
        Self::Certificate { serial, subject, user: owner.user, profile, issuer, not_after, reason }
    }
}

impl Message {
    fn about(record: &AuditRecord, issued: Option<Issued>) -> Option<Self> {
        // What follows the first word is evidence, which may show attributes that are in no certificate.
        let reason = record.detail.split([',', ':']).next().map(String::from);
        let (kind, data) = match record.event.as_str() {
            "issue" => (EventKind::Issued, Data::of(issued?, None)),
            "revoke" => (EventKind::Revoked, Data::of(issued?, reason)),
            "release" => (EventKind::Released, Data::of(issued?, None)),
            "drift" => (EventKind::Drifted, Data::of(issued?, reason)),
            _ => (EventKind::DriftStopped, Data::Stop { due: record.target.parse().ok()? }),
        };
        Some(Self { kind, timestamp: record.at, data })
    }
}

fn check_url(settings: &WebhookSettings) -> std::result::Result<(), WebhookProblem> {
    let url = url::Url::parse(&settings.url).map_err(|_| WebhookProblem::NotAUrl)?;
    match url.scheme() {
        "https" => Ok(()),
        "http" if settings.allow_clear_text || tls::is_loopback(url.host_str().unwrap_or_default()) => Ok(()),
        "http" => Err(WebhookProblem::ClearText),
        _ => Err(WebhookProblem::NotAUrl),
    }
}

impl Webhook {
    pub fn open(
        settings: &WebhookSettings,
        folder: &Path,
        store: &Store,
        place: Place,
    ) -> std::result::Result<Self, WebhookProblem> {
        check_url(settings)?;
        let ca_file = settings.ca_file.as_ref().map(|file| folder.join(file));
        let webhook = Self {
            settings: settings.clone(),
            secret: SecretFile::open(folder.join(&settings.secret_file))?,
            agent: tls::http_client(ca_file.as_deref(), None)?,
            store: store.clone(),
            place,
        };
        webhook.key()?;
        Ok(webhook)
    }

    fn key(&self) -> std::result::Result<hmac::Key, WebhookProblem> {
        let (_, secret) = self.secret.current();
        let decoded = base64::decode(secret.expose().trim().trim_start_matches("whsec_")).map(Zeroizing::new);
        match decoded {
            Ok(bytes) if bytes.len() >= SHORTEST_SECRET => Ok(hmac::Key::new(hmac::HMAC_SHA256, &bytes)),
            _ => Err(WebhookProblem::WeakSecret(self.settings.secret_file.clone())),
        }
    }

    pub async fn deliver_some(&self, now: Time) -> Result<Backlog> {
        let happened = self.place.follow_happenings(|record, issued| self.tell_of(record, issued)).await?;
        let soon = now + self.settings.expiry_notice;
        let expiring = self.place.follow_expiries(soon, |issued| self.warn_of_expiry(issued)).await?;
        Ok(happened.max(expiring))
    }

    async fn tell_of(&self, record: AuditRecord, issued: Option<Issued>) -> Result<()> {
        let Some(message) = Message::about(&record, issued) else { return Ok(()) };
        self.send(format!("event_{}", record.hash), message).await
    }

    async fn warn_of_expiry(&self, issued: Issued) -> Result<()> {
        let serial = issued.serial.clone();
        let id = format!("expiry_{serial}");
        // The instance renews its own certificates.
        let needs_no_one = issued.revocation.is_some() || (issued.profile.is_empty() && !issued.owner.is_known());
        // The place among the expiries may already be past such a one when it is issued.
        let is_too_brief = issued.not_after <= issued.issued_at + self.settings.expiry_notice;
        if needs_no_one || is_too_brief || !self.store.lookup(move |db| db.renewals_of(&serial)).await?.is_empty() {
            return Ok(());
        }
        self.send(id, Message { kind: EventKind::Expiring, timestamp: Time::now(), data: Data::of(issued, None) }).await
    }

    /// `id` is the same each time that one message is sent.
    async fn send(&self, id: String, message: Message) -> Result<()> {
        if !self.settings.wants(message.kind) {
            return Ok(());
        }
        let body = serde_json::to_string(&message).map_err(Error::internal)?;
        let now = Time::now().0;
        let signature = hmac::sign(&self.key()?, format!("{id}.{now}.{body}").as_bytes());
        let request = self.agent.post(&self.settings.url).config().timeout_global(Some(TIMEOUT)).build();
        let request = request
            .content_type("application/json")
            .header("webhook-id", id)
            .header("webhook-timestamp", now)
            .header("webhook-signature", format!("v1,{}", base64::encode(signature)));

        let status = blocking(move || request.send(body).map(|response| response.status())).await?;
        match status.map_err(DeliveryError::Unreachable)? {
            status if status.is_success() => Ok(()),
            status => Err(DeliveryError::Answered(status)),
        }
    }
}
