//! When a client should renew (RFC 9773).

use super::{Acme, error::AcmeError};
use crate::{
    adapters::store::certificates::Issued,
    base::{base64, error::Result, time::Time},
    engine::issuers::Catalog,
    model::{oid, renewal_window::RenewalWindow, serial::Serial},
    pki::x509::Certificate,
};

/// In seconds. After a rollover, renewals are spread over this long.
const AFTER_ROLLOVER: i64 = 86_400;
/// A window that is this far in the past has closed for a client whose clock is slow, too.
const LONG_AGO: i64 = 3600;

impl Acme {
    /// `id` is the authority key identifier and the serial number.
    pub async fn renewal_window(&self, id: &str) -> Result<RenewalWindow> {
        let decode = |part: &str| base64::decode_url(part.trim_end_matches('=')).ok();
        let parts = id.split_once('.').and_then(|(key, serial)| decode(key).zip(decode(serial)));
        let (authority_key, serial) = parts.ok_or(AcmeError::BadCertificateId)?;

        let not_found = || AcmeError::NotFound("certificate");
        let issued = self.store.lookup(move |db| db.certificate(&Serial::new(&serial))).await?.ok_or_else(not_found)?;
        let certificate = Certificate::from_der(&issued.der).map_err(|_| not_found())?;
        let authority = certificate.extensions.iter().find(|it| it.oid == oid::AUTHORITY_KEY_IDENTIFIER);
        if authority.and_then(|extension| extension.authority_key()) != Some(&authority_key) {
            return Err(not_found().into());
        }

        let usual = RenewalWindow::usual(certificate.not_before, certificate.not_after);
        let early = self.early_window(&self.ca.catalog(), &issued, usual).await?;
        Ok(early.filter(|early| early.start < usual.start || early.end < usual.end).unwrap_or(usual))
    }

    /// `None` if nothing has happened to the certificate or to its issuer.
    async fn early_window(
        &self,
        catalog: &Catalog,
        issued: &Issued,
        usual: RenewalWindow,
    ) -> Result<Option<RenewalWindow>> {
        let now = Time::now();
        let issuer_ended = catalog.get(&issued.issuer)?.end.map(|end| end.at);
        let is_key_compromised = match issued.key_digest {
            Some(key) => self.store.lookup(move |db| db.is_key_compromised(key)).await?,
            None => false,
        };
        let revoked = issued.revocation.map(|revocation| revocation.at);
        if let Some(ended) = revoked.or(issuer_ended).or(is_key_compromised.then_some(now)) {
            return Ok(Some(RenewalWindow::lasting(Time(ended.min(now).0 - 2 * LONG_AGO), LONG_AGO)));
        }

        let successor = catalog.present(&issued.issuer.issuer, now).ok().filter(|it| it.id != issued.issuer);
        let rolled_over = successor.and_then(|successor| successor.issues_from);
        // An imported CA's present key has issued since ever, so the rollover cannot be older than the certificate.
        Ok(rolled_over.map(|at| RenewalWindow::lasting(at.max(issued.issued_at), AFTER_ROLLOVER.min(usual.seconds()))))
    }
}
