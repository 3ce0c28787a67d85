//! What a running server does besides answering.

use std::{sync::Arc, time::Duration};

use tokio::task::JoinSet;

use super::{config::Config, instance::Engine};
use crate::{
    base::{
        background::{attempt_every, every},
        error::{Error, Result},
        time::Period,
    },
    engine::issuers::{self, Issuers},
    http::routes::{OwnService, Services},
    pki::keys,
    services::{ocsp::CrlSources, owners},
};

const SECOND: Duration = Duration::from_secs(1);
const MINUTE: Duration = Duration::from_secs(60);

/// Starts tasks that never end.
pub fn start(tasks: &mut JoinSet<()>, engine: &Arc<Engine>, services: &Services, config: &Config) {
    let own = &services.own;
    tasks.spawn(maintain(engine.clone(), config.policy.keep_decisions, config.audit.checkpoint_interval));
    let expiry = services.health.expiry.clone();
    tasks.spawn(
        async move { attempt_every(2 * SECOND, "see what expires", async || expiry.look().await.map(drop)).await },
    );
    if let Some(issuers) = &engine.issuers {
        tasks.spawn(follow_issuers(issuers.clone()));
    }
    if let OwnService::Ca(ca) = own {
        tasks.spawn(ca.clone().keep_crls_current());
        tasks.spawn(services.reviews.clone().follow_drift());
        let reviews = services.reviews.clone();
        tasks.spawn(async move { attempt_every(MINUTE, "delete old reviews", || reviews.delete_old_jobs()).await });
        let ca = ca.clone();
        tasks.spawn(async move { every(SECOND, || ca.renew_ocsp_signers()).await });
    }
    if let Some(deliveries) = services.health.deliveries.clone() {
        tasks.spawn(deliveries.run());
    }
    if let Some(acme) = services.acme.clone() {
        tasks.spawn(async move { attempt_every(10 * MINUTE, "delete old ACME records", || acme.clean_up()).await });
    }
    if let (OwnService::Ocsp(responder), Some(settings)) = (own, &config.ocsp) {
        tasks.spawn(responder.clone().follow_store());
        tasks.spawn(responder.clone().keep_fetching(CrlSources::new(settings, &config.folder)));
    }
}

async fn follow_issuers(issuers: Arc<Issuers>) {
    let follow = async || issuers.follow().await.map_err(Error::internal);
    attempt_every(issuers::POLL_INTERVAL, "look for changes to the issuers", follow).await;
}

async fn maintain(engine: Arc<Engine>, keep_decisions: Period, checkpoint_interval: Period) {
    let deletion_interval = keep_decisions.duration().min(MINUTE);
    tokio::join!(
        engine.policies.clone().watch(),
        every(30 * SECOND, || maintain_directories(&engine)),
        every(SECOND, || engine.domain.check_membership()),
        every(SECOND, || retry_secrets(&engine)),
        attempt_every(checkpoint_interval.duration(), "sign the audit chain", || engine.auditor.checkpoint()),
        attempt_every(deletion_interval, "delete old records", || delete_old_records(&engine, keep_decisions)),
        attempt_every(SECOND, "keep the time", || engine.clock.save()),
        attempt_every(5 * SECOND, "reach the database", || engine.store.look_for_primary()),
        attempt_every(MINUTE, "link certificates to their owners' entries", || {
            owners::link_older_records(&engine.store, &engine.logins)
        }),
    );
}

async fn maintain_directories(engine: &Engine) {
    for (name, directory) in &engine.logins.directories {
        if let Err(error) = directory.maintain().await {
            tracing::warn!(directory = name, "{error}");
        }
    }
}

async fn retry_secrets(engine: &Engine) {
    keys::retry_rejected_pins();
    for directory in engine.logins.directories.values() {
        directory.retry_password().await;
    }
}

async fn delete_old_records(engine: &Engine, keep_decisions: Period) -> Result<()> {
    let now = engine.clock.trusted_now();
    engine.store.write(move |tx| tx.forget_sessions(now)).await?;
    let before = now - keep_decisions;
    while engine.store.write(move |tx| tx.forget_decisions(before)).await? {}
    Ok(())
}
