//! The CRL of each generation.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;

use super::{Ca, error::CrlError};
use crate::{
    adapters::store::{Db, Store, certificates::CrlState, issuers::stored_name},
    base::{
        background::attempt_every,
        error::{Error, Result},
        time::{CLOCK_SKEW, Period, Time},
    },
    engine::issuers::Unavailable,
    model::{event::Event, issuer::GenerationId},
    pki::{keys::Signer, x509::crl::Builder},
};

/// Another node may replace the CRL between any two steps here.
const ATTEMPTS: usize = 10;

/// What this node has seen of a generation's CRLs.
#[derive(Default)]
pub(super) struct SeenCrls {
    newest: Option<(CrlState, Bytes)>,
    /// No number up to this one is used again, even if a failover has lost the CRL that had it.
    highest_number: i64,
    last_published_here: Option<i64>,
}

/// The CRL that is to follow `last`.
pub struct NextCrl {
    pub generation: GenerationId,
    pub signer: Arc<Signer>,
    pub last: Option<CrlState>,
    pub lowest_number: i64,
    pub validity: Period,
    /// The time as far as the instance can account for it.
    pub trusted_now: Time,
}

struct SignedCrl {
    state: CrlState,
    count: usize,
    der: Vec<u8>,
}

impl NextCrl {
    /// Returns its number. It does nothing if another node publishes first, so no number is ever used twice.
    pub async fn publish(self, store: &Store) -> Result<Option<i64>> {
        let name = stored_name(&self.generation);
        let last = self.last;
        let generation = self.generation.clone();
        let SignedCrl { state, count, der } = store.read(move |db| self.sign(db)).await?;

        let of_issuer = if generation.is_original() { String::new() } else { format!(" of {generation}") };
        let event = Event::new("crl", state.version).detail(format!("{count} entries{of_issuer}"));
        let publishing = store.write(move |tx| {
            if tx.crl_state(&name)? != last {
                return Ok(None);
            }
            tx.audit(&event)?;
            tx.put_crl(&name, state, &der)?;
            Ok(Some(state.version))
        });
        publishing.await
    }

    fn sign(&self, db: &mut Db) -> Result<SignedCrl> {
        let number = self.lowest_number.max(self.last.map_or(0, |last| last.version) + 1);
        // The date of the last CRL counts for nothing if a fast clock set it.
        let previous = self.last.map(|last| last.this_update).filter(|previous| *previous <= Time::now() + CLOCK_SKEW);
        let previous = previous.unwrap_or(Time(0));
        // RFC 5280, 3.3: an entry stays until one CRL has been issued after the certificate expired.
        let expired_by = previous.min(self.trusted_now);

        let revocations = db.revocation_count(&self.generation)?;
        let this_update = previous.max(Time::now());
        let mut builder = Builder::default();
        let mut count = 0;
        db.each_revoked(&self.generation, expired_by, |serial, revocation| {
            count += 1;
            builder.add(serial, revocation.no_later_than(this_update)).map_err(Error::internal)
        })?;
        let body = builder.finish(self.signer.certificate(), number as u64, this_update, this_update + self.validity);
        let der = self.signer.key.sign(body.map_err(Error::internal)?)?;
        Ok(SignedCrl { state: CrlState { version: number, revocations, this_update }, count, der })
    }
}

impl Ca {
    /// It takes in every revocation that was acknowledged before this call, on any node, unless the key is out of
    /// service.
    pub async fn crl(&self, id: &GenerationId) -> Result<Bytes> {
        let id = self.generation(id).await?.id;
        match self.issuers.signer(&id) {
            Ok(signer) => self.current_crl(&id, signer).await,
            Err(Unavailable::Offline(_) | Unavailable::Retired(_)) => self.last_crl(id).await,
            Err(other) => Err(other.into()),
        }
    }

    /// The generation whose CRL is served where Dogtag's was.
    pub async fn master_crl_signer(&self) -> Result<GenerationId> {
        Ok(self.store.lookup(|db| db.master_crl_signer()).await?.unwrap_or_else(GenerationId::original))
    }

    async fn last_crl(&self, id: GenerationId) -> Result<Bytes> {
        let name = stored_name(&id);
        let stored = self.store.read(move |db| db.crl(&name)).await?.filter(|stored| !stored.der.is_empty());
        Ok(stored.ok_or(CrlError::NoneLoaded(id))?.der.into())
    }

    async fn current_crl(&self, id: &GenerationId, signer: Arc<Signer>) -> Result<Bytes> {
        let counted = id.clone();
        let counting = self.store.lookup(move |db| {
            db.require_no_unfinished_import()?;
            db.revocation_count(&counted)
        });
        let wanted = counting.await?;
        for _ in 0..ATTEMPTS {
            let mut seen = self.crls.lock(id).await;
            let name = stored_name(id);
            let last = self.store.lookup(move |db| db.crl_state(&name)).await?;
            let Some(state) = last.filter(|state| state.revocations >= wanted && self.is_current(state, &seen)) else {
                let next = NextCrl {
                    generation: id.clone(),
                    signer: signer.clone(),
                    last,
                    lowest_number: seen.highest_number + 1,
                    validity: self.settings.crl_validity,
                    trusted_now: self.clock.trusted_now(),
                };
                seen.last_published_here = next.publish(&self.store).await?.or(seen.last_published_here);
                continue;
            };
            if let Some((_, der)) = seen.newest.as_ref().filter(|(cached, _)| *cached == state) {
                return Ok(der.clone());
            }
            let name = stored_name(id);
            if let Some(stored) = self.store.read(move |db| db.crl(&name)).await?
                && stored.version == state.version
            {
                let der = Bytes::from(stored.der);
                seen.highest_number = state.version;
                seen.newest = Some((state, der.clone()));
                return Ok(der);
            }
        }
        Err(CrlError::KeepsChanging.into())
    }

    /// Publishes each CRL when it is due, whether or not anyone asks for it. It never returns.
    pub async fn keep_crls_current(self: Arc<Self>) {
        attempt_every(Duration::from_secs(1), "publish the CRL", || self.publish_due_crls()).await;
    }

    /// One generation's failure does not hold up the others.
    async fn publish_due_crls(&self) -> Result<()> {
        let overview = self.store.lookup(|db| db.crl_overview()).await?;
        let mut outcome = Ok(());
        for generation in self.issuers.catalog().generations().filter(|generation| generation.is_in_service()) {
            let id = &generation.id;
            let seen = self.crls.lock(id).await;
            let is_up_to_date = overview.state(id).is_some_and(|state| {
                state.revocations >= overview.revocation_count(id)
                    && state.version == seen.highest_number
                    && self.is_current(&state, &seen)
            });
            drop(seen);
            if !is_up_to_date {
                outcome = outcome.and(self.crl(id).await.map(drop));
            }
        }
        outcome
    }

    fn is_current(&self, state: &CrlState, seen: &SeenCrls) -> bool {
        let is_current_at =
            |now: Time| state.this_update <= now + CLOCK_SKEW && now < state.this_update + self.settings.crl_interval;
        // A node whose clock is in doubt gives way once another has replaced its CRL, or the two would take turns.
        let was_corrected = seen.last_published_here.is_some_and(|own| own < state.version);
        state.version >= seen.highest_number
            && (is_current_at(Time::now()) || (was_corrected && is_current_at(self.clock.trusted_now())))
    }
}
