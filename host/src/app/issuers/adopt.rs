//! Taking in the keys of a CA that is being moved here.

use anyhow::Result;

use super::{IssuerEditor, KeyChoice, Proposal};
use crate::{
    app::ca_files::ExistingCa,
    engine::issuers::{history::Action, record::GenerationRecord},
    model::issuer::{GenerationId, IssuerName},
};

/// A change to one generation that has been found fit, and is yet to be made.
pub struct Adoption(Proposal);

impl Adoption {
    pub fn id(&self) -> &GenerationId {
        &self.0.records[0].id
    }
}

impl IssuerEditor {
    /// It changes nothing. The key would be the newest generation of the issuer, which need not exist yet.
    pub fn prepare_adoption(&self, name: &IssuerName, ca: ExistingCa, is_status_only: bool) -> Result<Adoption> {
        let id = self.next_id(name);
        self.setup.urls_of(&id)?;
        let mut proposal = self.propose_existing(Action::Add, &id, ca, false, &KeyChoice::default())?;
        proposal.records[0].is_status_only = is_status_only;
        self.preview(&proposal.records)?;
        Ok(Adoption(proposal))
    }

    /// It changes nothing. The key would sign only its CRL and OCSP.
    pub fn prepare_stop(&self, id: &GenerationId) -> Result<Adoption> {
        Ok(Adoption(Proposal::of(Action::Stop, GenerationRecord { is_status_only: true, ..self.record(id)? })))
    }

    /// The editor can be used again afterwards.
    pub async fn adopt(&mut self, adoption: Adoption) -> Result<()> {
        self.commit(adoption.0).await?;
        let reopened = Self::open(&self.setup.folder).await?;
        *self = Self { open_keys: std::mem::take(&mut self.open_keys), ..reopened };
        Ok(())
    }

    /// For a dry run: only this editor's catalog has the key, and no change may be made through it afterwards.
    pub fn imagine(&mut self, adoption: Adoption) -> Result<()> {
        self.catalog = self.preview(&adoption.0.records)?.into();
        self.history.sign_and_push(&self.history.next_change(Action::Add, adoption.0.records), None)?;
        Ok(())
    }
}
