//! Keeping one profile's valid certificates in their owners' entries.
//!
//! Whatever has happened to a certificate, its entry is made to agree with its status now. So a step can be repeated.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::{
    error::{DeliveryError, Result},
    place::{Backlog, Place},
};
use crate::{
    adapters::{
        directory::{Change, DirectoryError, result_code},
        store::{
            Store,
            audit::AuditRecord,
            certificates::{Issued, Status},
            records::Record,
        },
    },
    base::time::Time,
    engine::{
        auth::{Logins, Whereabouts},
        clock::Clock,
        policy::Policies,
    },
    model::serial::Serial,
};

const SHORTEST_PAUSE: Duration = Duration::from_secs(5);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);

/// A certificate that the directory has refused. It waits apart, so that it holds up no other.
#[derive(Serialize, Deserialize)]
struct Postponed {
    serial: Serial,
    profile: String,
}

impl Record for Postponed {
    const KIND: &'static str = "unpublished";

    fn id(&self) -> String {
        self.serial.to_string()
    }
}

/// When those that are postponed were last tried.
#[derive(Default)]
pub(super) struct Retries {
    last: Option<Instant>,
    pause: Duration,
    /// How many failed, and why the last of them did.
    failures: Option<(usize, String)>,
}

pub(super) struct ProfilePublisher {
    pub profile: String,
    pub store: Store,
    pub logins: Arc<Logins>,
    pub policies: Arc<Policies>,
    pub clock: Arc<Clock>,
    pub place: Place,
    pub retries: Mutex<Retries>,
}

impl ProfilePublisher {
    pub async fn deliver_some(&self) -> Result<Backlog> {
        let happened = self.place.follow_happenings(|record, issued| self.follow(record, issued)).await?;
        let expired = self.place.follow_expiries(self.now(), |issued| self.publish_or_postpone(issued)).await?;
        if happened.max(expired) == Backlog::Some {
            return Ok(Backlog::Some);
        }
        self.retry_postponed().await?;
        Ok(Backlog::None)
    }

    fn now(&self) -> Time {
        self.clock.trusted_now()
    }

    /// It is not a failure that holds anything up.
    pub fn problem(&self) -> Option<DeliveryError> {
        self.retries.lock().failures.clone().map(|(count, example)| DeliveryError::Postponed { count, example })
    }

    async fn follow(&self, record: AuditRecord, issued: Option<Issued>) -> Result<()> {
        let Some(issued) = issued else { return Ok(()) };
        match record.event.as_str() {
            "issue" if issued.status(self.now()) == Status::Valid => self.publish_or_postpone(issued).await,
            "revoke" | "release" => self.publish_or_postpone(issued).await,
            _ => Ok(()),
        }
    }

    async fn publish_or_postpone(&self, issued: Issued) -> Result<()> {
        if issued.profile != self.profile || self.refusal(&issued).await?.is_none() {
            return Ok(());
        }
        let postponed = Postponed { serial: issued.serial, profile: issued.profile };
        Ok(self.store.write(move |tx| tx.put(0, &postponed)).await?)
    }

    /// Tries to publish, and says why that is refused. An outage is an error, since it stops all the others too.
    async fn refusal(&self, issued: &Issued) -> Result<Option<DeliveryError>> {
        match self.publish(issued).await {
            Err(DeliveryError::Directory(outage)) if outage.is_outage() => Err(outage.into()),
            outcome => Ok(outcome.err()),
        }
    }

    async fn retry_postponed(&self) -> Result<()> {
        {
            let retries = self.retries.lock();
            if retries.last.is_some_and(|last| last.elapsed() < retries.pause) {
                return Ok(());
            }
        }
        let mut count = 0;
        let mut example = None;
        let all = self.store.read(|db| db.every::<Postponed>()).await?;
        for postponed in all.into_iter().filter(|postponed| postponed.profile == self.profile) {
            let serial = postponed.serial.clone();
            let Some(issued) = self.store.lookup(move |db| db.certificate(&serial)).await? else { continue };
            if let Some(refusal) = self.refusal(&issued).await? {
                count += 1;
                example = Some(format!("{}: {refusal}", issued.serial));
            } else {
                self.store.write(move |tx| tx.remove::<Postponed>(&postponed.id())).await?;
            }
        }

        let mut retries = self.retries.lock();
        let pause = if count == 0 { SHORTEST_PAUSE } else { (retries.pause * 2).clamp(SHORTEST_PAUSE, LONGEST_PAUSE) };
        *retries = Retries { last: Some(Instant::now()), pause, failures: example.map(|example| (count, example)) };
        Ok(())
    }

    async fn publish(&self, issued: &Issued) -> Result<()> {
        if !issued.owner.is_known() || issued.der.is_empty() {
            return Ok(());
        }
        let revision = self.policies.current().await?;
        let no_directory = || DeliveryError::NoEntry("no authenticator has its directory any more".into());
        let authenticator =
            revision.authenticator_for(&self.logins, &self.profile, &issued.owner).ok_or_else(no_directory)?;
        let entry = match authenticator.whereabouts(&issued.owner, &[]).await? {
            Whereabouts::Present(entry) | Whereabouts::Excluded { entry, .. } => entry,
            Whereabouts::Gone | Whereabouts::Replaced => return Ok(()),
            Whereabouts::Unknown(why) => return Err(DeliveryError::NoEntry(why)),
        };

        let directory = &authenticator.directory;
        let attribute = directory.schema().await?.in_binary("userCertificate");
        let value = vec![issued.der.clone()];
        let (change, needless) = match issued.status(self.now()) {
            Status::Valid => (Change::Add(attribute, value), result_code::ATTRIBUTE_OR_VALUE_EXISTS),
            Status::Revoked | Status::Expired => (Change::Delete(attribute, value), result_code::NO_SUCH_ATTRIBUTE),
        };
        match directory.modify(&entry, &[change]).await {
            Err(DirectoryError::Refused(code, _)) if code == needless => Ok(()),
            outcome => Ok(outcome.map(drop)?),
        }
    }
}
