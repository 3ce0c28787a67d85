//! Keeping an issuer's certificates and CRLs in an entry of the class `pkiCA` (RFC 4523).

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use parking_lot::Mutex;

use super::error::{DeliveryError, Result};
use crate::{
    adapters::directory::{Change, Directory, Entry, Query},
    base::{error::Code, time::Time},
    engine::issuers::{Catalog, Generation},
    model::issuer::IssuerName,
    pki::x509::crl::Crl,
    services::ca::Ca,
};

const CERTIFICATES: &str = "cACertificate";
const CRLS: &str = "certificateRevocationList";
/// Someone may have changed the entry, so it is looked at this often even if nothing is new.
const CHECKED_EVERY: Duration = Duration::from_secs(600);

pub(super) struct IssuerPublisher {
    pub issuer: IssuerName,
    pub dn: String,
    pub directory: Arc<Directory>,
    pub ca: Arc<Ca>,
    pub last: Mutex<Option<(Instant, Own)>>,
}

/// What the entry is to have of Kennel's.
#[derive(Default, PartialEq)]
pub(super) struct Own {
    certificates: Vec<Bytes>,
    crls: Vec<Bytes>,
}

impl IssuerPublisher {
    pub async fn deliver(&self) -> Result<()> {
        let catalog = self.ca.catalog();
        catalog.require_issuer(&self.issuer)?;
        let own = self.own_values(&catalog).await?;
        if self.last.lock().as_ref().is_some_and(|(at, last)| at.elapsed() < CHECKED_EVERY && *last == own) {
            return Ok(());
        }

        let schema = self.directory.schema().await?;
        let attributes = [CERTIFICATES, CRLS].map(|name| schema.in_binary(name));
        let entry = self.read_entry(&attributes).await?;
        let generations: Vec<_> = catalog.generations_of(&self.issuer).collect();
        let is_own_certificate = |der: &[u8]| generations.iter().any(|it| it.certificate().der == der);
        let is_own_crl = |der: &[u8]| generations.iter().any(|generation| has_signed(generation, der));

        let [certificates, crls] = attributes;
        let mut changes = Vec::new();
        changes.extend(replacement(&entry, certificates, &own.certificates, is_own_certificate));
        changes.extend(replacement(&entry, crls, &own.crls, is_own_crl));
        if !entry.has_class("pkiCA") && !entry.has_class("certificationAuthority") && !schema.is_active_directory {
            changes.push(Change::Add("objectClass".into(), vec!["pkiCA".into()]));
        }
        if !changes.is_empty() {
            self.directory.modify(&entry, &changes).await?;
        }
        *self.last.lock() = Some((Instant::now(), own));
        Ok(())
    }

    /// A generation that has ended keeps its CRL there, but is no longer offered as a CA.
    async fn own_values(&self, catalog: &Catalog) -> Result<Own> {
        let mut own = Own::default();
        let unexpired = catalog.generations_of(&self.issuer).filter(|it| it.expires_at() > Time::now());
        for generation in unexpired {
            if generation.end.is_none() {
                own.certificates.push(generation.certificate().der.clone().into());
            }
            match self.ca.crl(&generation.id).await {
                Ok(crl) => own.crls.push(crl),
                Err(error) if error.code() == Code::NotFound || !generation.is_in_service() => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(own)
    }

    async fn read_entry(&self, attributes: &[String]) -> Result<Entry> {
        let query = Query::entry(&self.dn, attributes.iter().map(String::as_str).chain(["objectClass"]));
        let found = self.directory.search(query).entries().await?.pop();
        let entry = found.ok_or_else(|| DeliveryError::NoIssuerEntry(self.dn.clone()))?;
        match self.directory.reader().hidden_attributes(&entry, &[CERTIFICATES, CRLS]).await?.pop() {
            Some(attribute) => Err(DeliveryError::Hidden { dn: self.dn.clone(), attribute }),
            None => Ok(entry),
        }
    }
}

fn has_signed(generation: &Generation, crl: &[u8]) -> bool {
    Crl::parse(crl).is_ok_and(|crl| crl.signed.was_made_by(&generation.certificate().key))
}

/// `None` if the entry is right already. A CRL has no matching rule, so one value cannot be deleted by itself.
fn replacement(entry: &Entry, attribute: String, own: &[Bytes], is_own: impl Fn(&[u8]) -> bool) -> Option<Change> {
    let mut present = entry.values(&attribute).to_vec();
    let others = present.iter().filter(|value| !is_own(value)).cloned();
    let mut wanted: Vec<_> = others.chain(own.iter().map(|value| value.to_vec())).collect();
    present.sort();
    wanted.sort();
    (wanted != present).then_some(Change::Replace(attribute, wanted))
}
