//! A certificate for a key that the instance has already: the first from an outside CA, or one that lasts longer.

use anyhow::{Result, bail};

use super::{
    IssuerEditor, Origin, Proposal,
    new_generation::{lifetime_of, root_validity},
};
use crate::{
    app::{ca_files::CaChain, ca_template::CaTemplate},
    base::time::{Period, Time},
    engine::issuers::{
        Generation, Unavailable,
        history::Action,
        record::{Der, GenerationRecord},
    },
    model::{
        contract::{BasicConstraints, ExtensionValue},
        issuer::{GenerationId, IssuerOrGeneration},
    },
    pki::x509::{Certificate, CsrContents, PublicKey, VerifiedCsr, chain::End, pool::CertificatePool, signature::Sha1},
};

pub enum Renewal {
    Done(GenerationId),
    /// An outside CA must sign this CSR.
    Request(GenerationId, String),
}

impl IssuerEditor {
    /// The chain may go on through the issuers here, which need not be among the certificates.
    pub(super) fn chain_for(&self, key: &PublicKey, mut certificates: CertificatePool) -> Result<CaChain> {
        let own = self.catalog.generations().flat_map(|generation| &generation.chain);
        certificates.usable.extend(own.filter(|certificate| certificate.key != *key).cloned());
        let chain = CaChain::build(key, &certificates, End::AtRoot)?;
        chain.require_crl_signing()?;
        for warning in chain.warnings(&certificates) {
            tracing::warn!("{warning}");
        }
        Ok(chain)
    }

    pub async fn certify(
        &mut self,
        wanted: &IssuerOrGeneration,
        certificates: CertificatePool,
        accepts_changes: bool,
    ) -> Result<GenerationId> {
        let mut record = self.record_for(wanted, &certificates)?;
        let chain = self.chain_for(&record.public_key()?, certificates)?;
        self.require_own_subject(&record.id, &chain.own().subject)?;
        if let Ok(generation) = self.catalog.get(&record.id) {
            require_renewal_of(generation, chain.own())?;
        }

        if let Some(csr) = record.csr.as_ref().filter(|_| !accepts_changes) {
            require_as_requested(VerifiedCsr::read(csr.as_bytes(), Sha1::Refused)?.contents(), chain.own())?;
        }

        let is_first = record.chain.is_empty();
        let is_due = record.issues_from.is_some_and(|start| start <= Time::now());
        let starts_now = is_first && is_due && self.catalog.present(&record.id.issuer, Time::now()).is_ok();
        record.chain = Der::of_chain(chain.certificates());
        record.csr = None;
        let id = record.id.clone();
        self.commit(Proposal { starts_now, ..Proposal::of(Action::Certify, record) }).await?;
        Ok(id)
    }

    /// The newest of the wanted generations whose key one of the certificates is for.
    fn record_for(&self, wanted: &IssuerOrGeneration, certificates: &CertificatePool) -> Result<GenerationRecord> {
        self.catalog.require_issuer(wanted.issuer())?;
        let is_certified =
            |record: &&GenerationRecord| certificates.usable.iter().any(|it| it.key.to_der() == record.public_key.0);
        let mut records =
            self.catalog.records.values().filter(|record| wanted.covers(&record.id) && record.end.is_none());
        if let Some(record) = records.rfind(is_certified) {
            return Ok(record.clone());
        }
        let first =
            certificates.usable.first().map(|it| format!("; the first is that of {}", it.subject)).unwrap_or_default();
        bail!("none of the certificates is for a key of `{wanted}`, so they were made from another CSR{first}")
    }

    /// A subordinate's new certificate comes from its parent's present key.
    pub async fn renew(&mut self, wanted: &IssuerOrGeneration, validity: Option<Period>) -> Result<Renewal> {
        let catalog = self.catalog.clone();
        let generation = catalog.find(wanted, Time::now())?;
        let id = generation.id.clone();
        let mut record = self.record(&id)?;
        if record.end.is_some() {
            bail!("{id} has ended; `kennel issuer rotate {}` gives the issuer a new key", id.issuer);
        }
        if generation.is_offline && generation.parent.is_none() {
            bail!(
                "{}; renew its certificate there, and give that to `kennel issuer certify`",
                Unavailable::Offline(id)
            );
        }

        let template = CaTemplate::same_as(generation.certificate())?;
        let validity = validity.or(lifetime_of(generation));
        record.chain = match self.origin_of(generation) {
            Origin::Root => Der::of_chain(&[template.self_sign(&*self.key(&id)?, root_validity(validity))?]),
            Origin::Under(parent) => self.sign_under(&parent, &id, template, validity)?,
            _ => return Ok(Renewal::Request(id.clone(), template.request(&*self.key(&id)?)?)),
        };
        require_renewal_of(generation, &record.chain[0].certificate()?)?;
        self.commit(Proposal::of(Action::Renew, record)).await?;
        Ok(Renewal::Done(id))
    }
}

/// Many CAs ignore a CSR's extensions, and the limits that the operator asked for would be gone unnoticed.
fn require_as_requested(request: &CsrContents, certificate: &Certificate) -> Result<()> {
    let mut changes = Vec::new();
    if certificate.subject.loose_form() != request.subject.loose_form() {
        changes.push(format!("its subject is {} and not {}", certificate.subject, request.subject));
    }
    for asked in &request.extensions {
        match asked.decode()? {
            ExtensionValue::NameConstraints(_)
                if !certificate.extensions.iter().any(|given| given.oid == asked.oid && given.der == asked.der) =>
            {
                changes.push("it lacks the name constraints that were asked for".into());
            }
            ExtensionValue::BasicConstraints(BasicConstraints { path_length: Some(longest), .. })
                if certificate.basic_constraints().path_length.is_none_or(|given| given > longest) =>
            {
                changes.push(format!("it lacks the path length of {longest}"));
            }
            _ => {}
        }
    }
    if !changes.is_empty() {
        bail!(
            "the certificate differs from its CSR: {}; have it signed again, or add --accept-changes",
            changes.join(", and ")
        );
    }
    Ok(())
}

/// What has been issued must chain to the new certificate as it does to the old.
fn require_renewal_of(generation: &Generation, new: &Certificate) -> Result<()> {
    let old = generation.certificate();
    if new.subject_der != old.subject_der {
        bail!(
            "the new certificate's subject is not byte for byte that of {}, so what it has issued would no longer chain",
            generation.id
        );
    }
    if new.key_identifier() != old.key_identifier() {
        bail!(
            "the new certificate has another subjectKeyIdentifier than {}, so what it has issued would no longer chain",
            generation.id
        );
    }
    let is_from_other_parent = new.issuer_der != old.issuer_der && !generation.id.is_original();
    if new.not_after <= old.not_after && !is_from_other_parent {
        bail!(
            "the new certificate would end at {}, which is no later than the one that {} has",
            new.not_after,
            generation.id
        );
    }
    Ok(())
}
