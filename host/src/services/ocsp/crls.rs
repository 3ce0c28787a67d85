//! Taking in a CRL. Answers go on from the old one until the new one is indexed and stored.

use std::sync::Arc;

use super::{
    Responder, ServedCa,
    error::{ResponderError, UnusableCrl},
    index::{CrlSummary, Index},
    load::{INDEXING_NICENESS, LoadedCa},
};
use crate::{
    adapters::store::{Tx, certificates::CrlState},
    base::{background::in_background, error::Result, time::Time},
    engine::caller::Caller,
    model::event::Event,
    pki::x509::{self, crl::Crl, pem},
};

/// A CRL whose signature is good.
struct VerifiedCrl {
    ca: String,
    index: Index,
    der: Vec<u8>,
}

fn verify(bytes: Vec<u8>, served: &[LoadedCa]) -> Result<VerifiedCrl, UnusableCrl> {
    let der = if pem::is_der(&bytes) { bytes } else { pem::only(&bytes, "CRL").map_err(x509::Error::from)? };
    let issuer = Crl::parse(&der)?.issuer;
    let mut failure = UnusableCrl::UnknownIssuer(issuer.clone());
    // A CA that has changed its key is there twice under one name.
    for ca in served.iter().filter(|ca| ca.certificate.subject.folded() == issuer.folded()) {
        match Index::build(&der, &ca.certificate) {
            Ok(index) => return Ok(VerifiedCrl { ca: ca.id.clone(), index, der }),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

fn store_if_newer(tx: &mut Tx, ca: &str, summary: &CrlSummary, der: &[u8], event: &Event) -> Result<ServedCa> {
    let ca = tx.get::<ServedCa>(ca)?;
    if let Some(old) = &ca.crl {
        if old.digest == summary.digest {
            return Ok(ca);
        }
        if !summary.is_newer_than(old) {
            return Err(ResponderError::NotNewer { in_use: old.this_update }.into());
        }
    }
    let detail = format!("{}: {} entries,", ca.subject, summary.entries);
    let seq = tx.audit(&event.clone().detail_with_digest(&detail, summary.digest))?;
    tx.put_crl(&ca.id, CrlState { version: seq, revocations: 0, this_update: summary.this_update }, der)?;
    let ca = ServedCa { crl: Some(summary.clone()), ..ca };
    tx.put(seq, &ca)?;
    Ok(ca)
}

impl Responder {
    pub async fn add_crl(&self, caller: &Caller, bytes: Vec<u8>) -> Result<ServedCa> {
        let event = caller.event("crl", "");
        let outcome = self.take_crl(bytes, event.clone(), Some(caller)).await;
        if let Err(error) = &outcome
            && !error.code().is_fault()
        {
            self.store.audit(event.failed(error)).await?;
        }
        outcome
    }

    /// `caller` is absent for a CRL that the responder has fetched by itself.
    pub(super) async fn take_crl(&self, bytes: Vec<u8>, event: Event, caller: Option<&Caller>) -> Result<ServedCa> {
        self.reload().await?;
        let _loading = self.loading.lock().await;
        let served = self.served.load_full();
        let verified = in_background(INDEXING_NICENESS, move || verify(bytes, &served)).await?;
        let VerifiedCrl { ca, index, der } = verified.map_err(ResponderError::BadCrl)?;
        let summary = index.summary.clone();
        if !summary.is_current(Time::now()) {
            let CrlSummary { this_update, next_update, .. } = summary;
            return Err(ResponderError::BadCrl(UnusableCrl::NotCurrent { this_update, next_update }).into());
        }
        if let Some(caller) = caller {
            caller.confirm().await?;
        }
        let identity = caller.map(|caller| caller.identity.clone());
        let storing = self.store.write(move |tx| {
            if let Some(identity) = &identity {
                identity.require_login_not_ended(tx)?;
            }
            store_if_newer(tx, &ca, &summary, &der, &event)
        });
        let ca = storing.await?;
        self.load(Some(Arc::new(index))).await?;
        Ok(ca)
    }
}
