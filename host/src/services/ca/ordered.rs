//! Certificates that are ordered by ACME. They pass the same policy, guard and audit as any other.

use std::{net::IpAddr, sync::Arc};

use super::{
    Ca, Enrolled, OnRepeat,
    enroll::new_request,
    submission::{Claim, Submission},
};
use crate::{
    base::{error::Result, limits::LONGEST_COMMON_NAME, time::Time},
    engine::policy::{CertificateRequest, Inputs, PolicyFailure, Profile, Revision},
    model::{contract::Name, identity::Identity, name::usual_spelling, oid},
    pki::{
        keys::KeyType,
        x509::{self, CsrContents, PublicKey, VerifiedCsr, identifier::Identifier},
    },
};

/// Who orders which names.
pub struct NameOrder<'a> {
    pub revision: Arc<Revision>,
    pub profile: &'a str,
    pub owner: Arc<Identity>,
    pub address: IpAddr,
    pub identifiers: &'a [Identifier],
}

impl NameOrder<'_> {
    /// What the policy is shown. Clients differ in where they put the names, and the policy need not know that: the
    /// alternative names are the order's, and the subject has a host as its common name wherever one fits.
    fn contents(&self, asked: &CsrContents) -> x509::Result<CsrContents> {
        let mut subject = asked.subject.clone();
        for rdn in &mut subject.rdns {
            rdn.retain(|part| usual_spelling(&part.kind) != "CN" || part.value.parse::<IpAddr>().is_err());
        }
        subject.rdns.retain(|rdn| !rdn.is_empty());
        let fits = |it: &&Identifier| matches!(it, Identifier::Dns(host) if host.len() <= LONGEST_COMMON_NAME);
        if subject.values("CN").next().is_none()
            && let Some(host) = self.identifiers.iter().find(fits)
        {
            subject = Name::single("CN", &host.to_string()).under(&subject);
        }

        let alt_names: Vec<_> = self.identifiers.iter().map(Identifier::to_name).collect();
        let mut contents = CsrContents::new(subject, asked.key.clone(), &alt_names)?;
        let others = asked.extensions.iter().filter(|extension| extension.oid != oid::SUBJECT_ALT_NAME);
        contents.extensions.extend(others.cloned());
        Ok(contents)
    }

    fn submission(&self, asked: CertificateRequest) -> Result<Submission> {
        let contents = self.contents(&asked.csr).map_err(super::error::EnrollmentError::BadCsr)?;
        let request = CertificateRequest { csr: Arc::new(contents), has_ordered_names: true, ..asked };
        Ok(Submission::new(self.revision.clone(), self.owner.clone(), self.address, request))
    }

    /// For an order that has no CSR yet.
    fn with_imaginary_key(&self, key_type: KeyType) -> Result<Submission> {
        let key = PublicKey::imaginary(key_type.kind());
        let asked = CsrContents { subject: Name::EMPTY, key, extensions: Vec::new() };
        self.submission(CertificateRequest::new(self.profile, asked))
    }
}

impl Ca {
    /// Fails unless the policy would issue the names for some usual type of key. A refusal is recorded.
    pub async fn judge_order(&self, order: &NameOrder<'_>) -> Result<()> {
        match self.refused_submission(order).await? {
            Some(submission) => self.evaluate(&submission).await.map(drop),
            None => Ok(()),
        }
    }

    /// The same, with nothing recorded.
    pub async fn would_grant(&self, order: &NameOrder<'_>) -> Result<bool> {
        Ok(self.refused_submission(order).await?.is_none())
    }

    /// `None` if the order passes with any type of key. A component may insist on one without having declared it.
    async fn refused_submission(&self, order: &NameOrder<'_>) -> Result<Option<Submission>> {
        let key_types = self.possible_key_types(order.revision.enabled_profile(order.profile)?);
        for key_type in &key_types {
            let submission = order.with_imaginary_key(*key_type)?;
            match self.draft(&submission, submission.context()).await? {
                Ok(_) => return Ok(None),
                Err(PolicyFailure::Fault(_)) => return Ok(Some(submission)),
                Err(PolicyFailure::Refused(_)) => {}
            }
        }
        order.with_imaginary_key(key_types.first().copied().unwrap_or_default()).map(Some)
    }

    fn possible_key_types(&self, profile: &Profile) -> Vec<KeyType> {
        let mut key_types = profile.key_types().unwrap_or(KeyType::ALL.into());
        if let Ok(generation) = self.issuers.catalog().present(&profile.issuer, Time::now()) {
            key_types.retain(|key_type| generation.limits.allows_key_type(*key_type));
        }
        key_types
    }

    /// Issues the certificate, or queues the request for an agent. `claim` is settled in the same transaction.
    pub async fn fulfil_order(
        &self,
        order: &NameOrder<'_>,
        csr: VerifiedCsr,
        claim: Arc<dyn Claim>,
    ) -> Result<Enrolled> {
        let request = new_request(order.revision.enabled_profile(order.profile)?, csr, Inputs::default())?;
        let submission = Submission { claim: Some(claim), ..order.submission(request)? };
        self.submit(submission, None, OnRepeat::NewRequest).await
    }
}
