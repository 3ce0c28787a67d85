//! Short-lived tokens that stand in for credentials.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use super::error::LoginError;
use crate::{
    adapters::store::{Store, Tx},
    base::{
        digest::Digest,
        error::Result,
        secret::Secret,
        time::{CLOCK_SKEW, Period, Time},
    },
    model::{event::Event, identity::Identity},
};

/// How long another node may go on honouring a token after it is ended.
const CACHE_LIFETIME: Duration = Duration::from_secs(1);

pub struct Sessions {
    store: Store,
    lifetime: Period,
    cache: Mutex<Cache>,
}

/// The sessions that have been read from the store of late. They are all dropped together.
struct Cache {
    created: Instant,
    by_token: HashMap<Digest, Arc<Identity>>,
}

impl Cache {
    fn new() -> Self {
        Self { created: Instant::now(), by_token: HashMap::new() }
    }
}

impl Identity {
    /// Fails if the certificate or the token that proved this identity has ended. It is for the transaction that
    /// grants something, as a revocation or a logout may have come since the login.
    pub fn require_login_not_ended(&self, tx: &mut Tx) -> Result<()> {
        if let Some(serial) = &self.certificate
            && tx.has_ended(serial)?
        {
            return Err(LoginError::CertificateRevoked.into());
        }
        if let Some(token) = self.session
            && !tx.is_session_open(token)?
        {
            return Err(LoginError::UnknownToken.into());
        }
        Ok(())
    }
}

impl Sessions {
    pub fn new(store: Store, lifetime: Period) -> Self {
        Self { store, lifetime, cache: Mutex::new(Cache::new()) }
    }

    pub async fn open(&self, identity: Arc<Identity>, expires: Time, event: Event) -> Result<Secret> {
        let token = Secret::generate(52);
        let digest = Digest::of(token.expose());
        let opening = self.store.write(move |tx| {
            identity.require_login_not_ended(tx)?;
            tx.audit(&event)?;
            tx.add_session(digest, expires, identity.certificate.as_ref(), &identity)
        });
        opening.await?;
        Ok(token)
    }

    pub async fn find(&self, token: &Secret) -> Result<Arc<Identity>> {
        let digest = Digest::of(token.expose());
        let cache_created = {
            let mut cache = self.cache.lock();
            if cache.created.elapsed() > CACHE_LIFETIME {
                *cache = Cache::new();
            }
            if let Some(identity) = cache.by_token.get(&digest) {
                return Ok(identity.clone());
            }
            cache.created
        };

        let identity = Arc::new(self.read(digest).await?);

        // If the cache has been dropped during the read, the session may have ended since it was read.
        let mut cache = self.cache.lock();
        if cache.created == cache_created {
            cache.by_token.insert(digest, identity.clone());
        }
        Ok(identity)
    }

    async fn read(&self, digest: Digest) -> Result<Identity> {
        let latest_expiry = Time::now() + self.lifetime + CLOCK_SKEW;
        let stored: Option<Identity> = self.store.lookup(move |db| db.session(digest, latest_expiry)).await?;
        let identity = stored.ok_or(LoginError::UnknownToken)?;
        Ok(Identity { session: Some(digest), ..identity })
    }

    pub async fn close(&self, token: &Secret, event: Event) -> Result<()> {
        let digest = Digest::of(token.expose());
        let closing = self.store.write(move |tx| {
            tx.audit(&event)?;
            tx.remove_session(digest)
        });
        closing.await?;
        self.forget_recent();
        Ok(())
    }

    /// Drops the cache, so that this node at once refuses a token that has ended.
    pub fn forget_recent(&self) {
        *self.cache.lock() = Cache::new();
    }
}
