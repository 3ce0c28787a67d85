//! The CA's own CRL.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;

use super::{Ca, error::CrlKeepsChanging};
use crate::{
    adapters::store::certificates::CrlState,
    base::{
        background::attempt_every,
        error::{Error, Result},
        time::{CLOCK_SKEW, Time},
    },
    model::event::Event,
    pki::x509::crl::Builder,
};

/// The CA's own CRL is stored with no issuer's name.
const OWN: &str = "";

/// Another node may replace the CRL between any two steps here.
const ATTEMPTS: usize = 10;

/// What this node has seen of the CA's CRLs.
#[derive(Default)]
pub(super) struct SeenCrls {
    newest: Option<(CrlState, Bytes)>,
    /// No number up to this one is used again, even if a failover has lost the CRL that had it.
    highest_number: i64,
    last_published_here: Option<i64>,
}

struct NewCrl {
    state: CrlState,
    count: usize,
    der: Vec<u8>,
}

impl Ca {
    /// It takes in every revocation that was acknowledged before this call, on any node.
    pub async fn crl(&self) -> Result<Bytes> {
        let wanted = self.store.lookup(|db| db.revocation_count()).await?;
        for _ in 0..ATTEMPTS {
            let mut seen = self.crls.lock().await;
            let state = self.store.lookup(|db| db.crl_state(OWN)).await?;
            let Some(state) = state.filter(|state| state.revocations >= wanted && self.is_current(state, &seen)) else {
                self.publish(state, &mut seen).await?;
                continue;
            };
            if let Some((_, der)) = seen.newest.as_ref().filter(|(cached, _)| *cached == state) {
                return Ok(der.clone());
            }
            if let Some(stored) = self.store.read(|db| db.crl(OWN)).await?
                && stored.version == state.version
            {
                let der = Bytes::from(stored.der);
                seen.highest_number = state.version;
                seen.newest = Some((state, der.clone()));
                return Ok(der);
            }
        }
        Err(CrlKeepsChanging.into())
    }

    /// Publishes each CRL when it is due, whether or not anyone asks for it. It never returns.
    pub async fn keep_crl_current(self: Arc<Self>) {
        attempt_every(Duration::from_secs(1), "publish the CRL", async || self.crl().await.map(drop)).await;
    }

    fn is_current(&self, state: &CrlState, seen: &SeenCrls) -> bool {
        let is_current_at =
            |now: Time| state.this_update <= now + CLOCK_SKEW && now < state.this_update + self.settings.crl_interval;
        // A node whose clock is in doubt gives way once another has replaced its CRL, or the two would take turns.
        let was_corrected = seen.last_published_here.is_some_and(|own| own < state.version);
        state.version >= seen.highest_number
            && (is_current_at(Time::now()) || (was_corrected && is_current_at(self.clock.trusted_now())))
    }

    /// Does nothing if another node publishes first, so no number is ever used twice.
    async fn publish(&self, last: Option<CrlState>, seen: &mut SeenCrls) -> Result<()> {
        let signer = self.signer.clone();
        let validity = self.settings.crl_validity;
        let number = last.map_or(0, |last| last.version).max(seen.highest_number) + 1;
        // The date of the last CRL counts for nothing if a fast clock set it.
        let previous = last
            .map(|last| last.this_update)
            .filter(|previous| *previous <= Time::now() + CLOCK_SKEW)
            .unwrap_or(Time(0));
        // RFC 5280, 3.3: an entry stays until one CRL has been issued after the certificate expired.
        let expired_by = previous.min(self.clock.trusted_now());

        let building = self.store.read(move |db| {
            let revocations = db.revocation_count()?;
            let this_update = previous.max(Time::now());
            let mut builder = Builder::default();
            let mut count = 0;
            db.each_revoked(expired_by, |serial, revocation| {
                count += 1;
                builder.add(serial, revocation.no_later_than(this_update)).map_err(Error::internal)
            })?;
            let body = builder.finish(signer.certificate(), number as u64, this_update, this_update + validity);
            let der = signer.key.sign(body.map_err(Error::internal)?)?;
            let state = CrlState { version: number, revocations, this_update };
            Ok(NewCrl { state, count, der })
        });
        let NewCrl { state, count, der } = building.await?;

        let event = Event::new("crl", number).detail(format!("{count} entries"));
        let publishing = self.store.write(move |tx| {
            let is_first = tx.crl_state(OWN)? == last;
            if is_first {
                tx.audit(&event)?;
                tx.put_crl(OWN, state, &der)?;
            }
            Ok(is_first)
        });
        if publishing.await? {
            seen.last_published_here = Some(number);
        }
        Ok(())
    }
}
