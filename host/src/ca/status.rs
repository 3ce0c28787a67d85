//! Telling relying parties what is revoked: CRLs and OCSP.

use std::sync::Arc;

use axum::body::Bytes;

use super::Ca;
use crate::{
    error::{Code, Error, Result},
    keys::Signer,
    store::{audit::Event, certificates::CrlState},
    time::Time,
    x509::{
        crl::Builder,
        ocsp::{self, Answer, Failure, Request, Status},
    },
};

/// The CA's own CRL is stored with no issuer's name.
const OWN: &str = "";

impl Ca {
    /// It takes in every revocation that was acknowledged before this call, on any node.
    pub async fn crl(&self) -> Result<Bytes> {
        let wanted = self.node.store.lookup(|db| db.revocation_count()).await?;
        for _ in 0..10 {
            let _turn = self.publishing.lock().await;
            let state = self.node.store.lookup(|db| db.crl_state(OWN)).await?;
            let is_fresh = |state: &CrlState| {
                state.revocations >= wanted && Time::now() < state.this_update + self.settings.crl_interval
            };
            let Some(state) = state.filter(is_fresh) else {
                self.publish(state).await?;
                continue;
            };
            if let Some(cached) = self.crl.load_full().filter(|cached| cached.0 == state.version) {
                return Ok(cached.1.clone());
            }
            if let Some((version, der)) = self.node.store.read(|db| db.crl(OWN)).await? {
                let der = Bytes::from(der);
                self.crl.store(Some(Arc::new((version, der.clone()))));
                return Ok(der);
            }
        }
        Err(Code::Overloaded.because("the CRL keeps changing").retry_after(1))
    }

    /// Does nothing if another node publishes first, so no number is ever used twice.
    async fn publish(&self, last: Option<CrlState>) -> Result<()> {
        let (signer, validity) = (self.signer.clone(), self.settings.crl_validity);
        let building = self.node.store.read(move |db| {
            let (revocations, mut builder, mut count) = (db.revocation_count()?, Builder::default(), 0);
            // RFC 5280, 3.3: an entry stays until one CRL has been issued after the certificate expired.
            db.each_revoked(last.map_or(Time(0), |last| last.this_update), |serial, revocation| {
                count += 1;
                builder.add(serial, revocation).map_err(Error::internal)
            })?;
            let this_update = last.map_or(Time(0), |last| last.this_update).max(Time::now());
            let state = CrlState { version: last.map_or(1, |last| last.version + 1), revocations, this_update };
            let body = builder
                .finish(signer.certificate(), state.version as u64, this_update, this_update + validity)
                .map_err(Error::internal)?;
            Ok((state, count, signer.key.sign(body).map_err(Error::internal)?))
        });
        let (state, count, der) = building.await?;
        let event = Event::new("crl", state.version).detail(format!("{count} entries"));
        self.node
            .store
            .write(move |tx| match tx.crl_state(OWN)? == last {
                true => tx.audit(&event).and_then(|_| tx.put_crl(OWN, state, &der)),
                false => Ok(()),
            })
            .await
    }

    pub async fn ocsp(&self, request: &Request<'_>) -> Result<Vec<u8>, Failure> {
        let issuer = self.signer.certificate();
        let ours: Vec<_> = request.questions.iter().map(|id| id.is_about(issuer).then(|| id.serial.clone())).collect();
        if ours.iter().all(Option::is_none) {
            return Err(Failure::Unauthorized);
        }
        let now = Time::now();
        let (this_update, next_update) = (now, Some(now + self.settings.ocsp_validity));
        let answering = self.node.store.lookup(move |db| {
            let mut answer = |serial: &Option<_>| {
                let issued = serial.as_ref().map(|serial| db.revocation(serial)).transpose()?.flatten();
                let status =
                    issued.map_or(Status::Unknown, |revocation| revocation.map_or(Status::Good, Status::Revoked));
                Ok(Answer { status, this_update, next_update })
            };
            ours.iter().map(&mut answer).collect::<Result<Vec<_>>>()
        });
        self.signer.answer(request, now, &answering.await.or(Err(Failure::TryLater))?)
    }
}

impl Signer {
    pub fn answer(&self, request: &Request, now: Time, answers: &[Answer]) -> Result<Vec<u8>, Failure> {
        let sign = || {
            let data = request.answer(self.certificate(), now, answers)?;
            anyhow::Ok(ocsp::response(
                &data,
                self.key.public().signature_algorithm(),
                &self.key.signature(&data)?,
                &self.chain()[..1],
            ))
        };
        sign().map_err(Error::internal).or(Err(Failure::InternalError))
    }
}
