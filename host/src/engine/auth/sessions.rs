//! Short-lived tokens that stand in for credentials.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use crate::{
    adapters::store::Store,
    base::{
        digest::Digest,
        error::{Code, Error, Result},
        secret::Secret,
        time::{CLOCK_SKEW, Period, Time},
    },
    model::{event::Event, identity::Identity},
};

/// How long another node may go on honouring a token after it is ended.
const TRUSTED_FOR: Duration = Duration::from_secs(1);

pub struct Sessions {
    store: Store,
    lifetime: Period,
    recent: Mutex<(Instant, HashMap<Digest, Arc<Identity>>)>,
}

pub(super) fn unknown_token() -> Error {
    Code::InvalidCredentials.because("the token is unknown or has expired")
}

impl Sessions {
    pub fn new(store: Store, lifetime: Period) -> Self {
        Self { store, lifetime, recent: Mutex::new((Instant::now(), HashMap::new())) }
    }

    pub async fn open(&self, identity: Arc<Identity>, expires: Time, event: Event) -> Result<Secret> {
        let token = Secret::generate(52);
        let digest = Digest::of(token.expose());
        self.store
            .write(move |tx| {
                identity.require_standing(tx)?;
                tx.audit(&event).and_then(|_| tx.add_session(digest, expires, identity.certificate.as_ref(), &identity))
            })
            .await?;
        Ok(token)
    }

    pub async fn find(&self, token: &Secret) -> Result<Arc<Identity>> {
        let digest = Digest::of(token.expose());
        let generation = {
            let mut recent = self.recent.lock();
            if recent.0.elapsed() > TRUSTED_FOR {
                *recent = (Instant::now(), HashMap::new());
            }
            if let Some(identity) = recent.1.get(&digest) {
                return Ok(identity.clone());
            }
            recent.0
        };
        let latest_expiry = Time::now() + self.lifetime + CLOCK_SKEW;
        let identity: Option<Identity> = self.store.lookup(move |db| db.session(digest, latest_expiry)).await?;
        let identity = Arc::new(Identity { session: Some(digest), ..identity.ok_or_else(unknown_token)? });
        let mut recent = self.recent.lock();
        if recent.0 == generation {
            recent.1.insert(digest, identity.clone());
        }
        Ok(identity)
    }

    pub async fn close(&self, token: &Secret, event: Event) -> Result<()> {
        let digest = Digest::of(token.expose());
        self.store.write(move |tx| tx.audit(&event).and_then(|_| tx.remove_session(digest))).await?;
        self.forget_recent();
        Ok(())
    }

    pub fn forget_recent(&self) {
        *self.recent.lock() = (Instant::now(), HashMap::new());
    }
}
