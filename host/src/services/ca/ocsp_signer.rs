//! Which key signs a generation's OCSP answers: its own, or a short-lived one that it has certified for that.

use std::sync::Arc;

use super::{Ca, settings::OcspSigner};
use crate::{
    base::{
        error::{Error, Result},
        time::{CLOCK_SKEW, Period, Time},
    },
    engine::issuers::{Generation, Unavailable},
    model::{
        contract::{Extension, ExtensionValue, KeyUsage, Name},
        oid,
    },
    pki::{
        guard::{self, Draft, ProfileLimits},
        keys::{KeyType, PrivateKey, Signer},
        x509::{Certificate, ocsp::Failure},
    },
};

const RETRY_DELAY: Period = Period::seconds(5);

/// A generation's delegated signer on this node. Its key never leaves memory.
#[derive(Default)]
pub(super) struct Delegate {
    signer: Option<Arc<Signer>>,
    failed_at: Option<Time>,
}

impl Delegate {
    fn is_due(&self, generation: &Generation, now: Time) -> bool {
        if self.failed_at.is_some_and(|at| (at..at + RETRY_DELAY).contains(&now)) {
            return false;
        }
        let Some(Certificate { not_before, not_after, .. }) = self.signer.as_ref().map(|it| it.certificate()) else {
            return true;
        };
        let is_half_spent = now.0 >= not_before.0.midpoint(not_after.0);
        (is_half_spent && *not_after < generation.expires_at()) || now + CLOCK_SKEW < *not_before
    }
}

impl Ca {
    pub(super) async fn ocsp_signer(&self, generation: &Generation) -> Result<Arc<Signer>, Failure> {
        let own = self.issuers.signer(&generation.id).map_err(|why| match why {
            Unavailable::KeyNotOpen(_) => Failure::TryLater,
            _ => Failure::Unauthorized,
        })?;
        // An issuer that has expired can certify no one.
        let now = Time::now();
        if self.settings.ocsp_signer == OcspSigner::Ca || now >= generation.expires_at() {
            return Ok(own);
        }

        let mut delegate = self.ocsp_signers.lock(&generation.id).await;
        if delegate.is_due(generation, now) {
            match self.issue_delegate(generation).await {
                Ok(signer) => *delegate = Delegate { signer: Some(Arc::new(signer)), failed_at: None },
                Err(error) => {
                    tracing::error!("cannot renew the OCSP signer of {}: {error}", generation.id);
                    delegate.failed_at = Some(now);
                }
            }
        }
        delegate.signer.clone().filter(|signer| now <= signer.certificate().not_after).ok_or(Failure::TryLater)
    }

    /// Renews ahead of need, so that an HSM may be away for half of a signer's life.
    pub async fn renew_ocsp_signers(&self) {
        if self.settings.ocsp_signer == OcspSigner::Delegated {
            for generation in self.issuers.catalog().generations() {
                self.ocsp_signer(generation).await.ok();
            }
        }
    }

    async fn issue_delegate(&self, generation: &Generation) -> Result<Signer> {
        let key =
            PrivateKey::generate(KeyType::for_delegate_of(&generation.certificate().key)).map_err(Error::internal)?;
        let extensions = vec![
            Extension { critical: true, value: ExtensionValue::KeyUsage(vec![KeyUsage::DigitalSignature]) },
            Extension { critical: false, value: ExtensionValue::ExtendedKeyUsage(vec![oid::OCSP_SIGNING.to_string()]) },
            Extension { critical: false, value: ExtensionValue::OcspNoCheck },
        ];
        // Below the issuer's own name, it is likeliest to be within any constraints on names.
        let subject = Name::single("CN", "OCSP signer").under(&generation.certificate().subject);
        let validity = self.settings.ocsp_signer_validity;
        let draft = Draft {
            subject,
            subject_der: None,
            key: key.public(),
            extensions,
            validity: validity.into(),
            now: Time::now(),
        };
        let review = guard::review(draft, &generation.issuer, None, &ProfileLimits::default());
        let approved = review.require_approval().map_err(Error::internal)?;

        let certificate = self.issue_to_instance(approved, "an OCSP signer's certificate").await?;
        Signer::new(key, vec![certificate]).map_err(Error::internal)
    }
}
