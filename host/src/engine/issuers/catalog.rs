//! The issuers of an instance, and each one's generations, as of one change. It needs no private key.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    error::{IssuerError, Result, Unavailable},
    history::History,
    record::{Der, End, EndReason, GenerationRecord, KeyPlace},
    setup::{IssuerSetup, Urls},
};
use crate::{
    base::{text, time::Time},
    model::issuer::{GenerationId, IssuerName, IssuerOrGeneration},
    pki::{
        guard::{self, GuardLimits, Reserved},
        x509::{Certificate, PublicKey, ocsp::CertId},
    },
};

/// A key that has a certificate.
pub struct Generation {
    pub id: GenerationId,
    /// Its own certificate first, and up to its own root. Never empty.
    pub chain: Vec<Certificate>,
    /// The generation here that has signed its certificate.
    pub parent: Option<GenerationId>,
    pub issues_from: Option<Time>,
    pub is_status_only: bool,
    pub links: Option<Links>,
    /// A compromise above it counts as its own.
    pub end: Option<End>,
    pub is_offline: bool,
    pub urls: Urls,
    pub issuer: guard::Issuer,
    pub limits: Arc<GuardLimits>,
}

pub struct Links {
    pub predecessor: GenerationId,
    pub new_by_old: Certificate,
    pub old_by_new: Certificate,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
#[schema(as = GenerationState)]
pub enum State {
    /// An outside CA has yet to sign its CSR.
    AwaitsCertificate,
    /// It is published, and does not issue yet.
    Staged,
    Active,
    /// A newer key issues, and this one still signs its CRL and OCSP.
    Superseded,
    Retired,
    Compromised,
    Canceled,
}

impl Generation {
    pub fn certificate(&self) -> &Certificate {
        &self.chain[0]
    }

    /// When the first certificate of its chain expires.
    pub fn expires_at(&self) -> Time {
        Time(self.issuer.facts.not_after as i64)
    }

    pub fn has_started(&self, now: Time) -> bool {
        self.issues_from.is_some_and(|start| start <= now)
    }

    pub fn has_ended_as(&self, reason: EndReason) -> bool {
        self.end.is_some_and(|end| end.reason == reason)
    }

    /// Whether a server opens its key.
    pub fn is_in_service(&self) -> bool {
        !self.is_offline && !self.has_ended_as(EndReason::Retired)
    }
}

pub struct Catalog {
    /// Also of those that were canceled, or that wait for a certificate.
    pub records: BTreeMap<GenerationId, GenerationRecord>,
    generations: BTreeMap<GenerationId, Generation>,
    by_key_hash: HashMap<Vec<u8>, GenerationId>,
}

impl Catalog {
    /// From this node's own files.
    pub fn load(setup: &IssuerSetup) -> Result<Self> {
        Self::new(setup, &History::load(&setup.folder)?)
    }

    pub fn new(setup: &IssuerSetup, history: &History) -> Result<Self> {
        let mut records = history.records().clone();
        let original = original_record(setup, records.remove(&GenerationId::original()))?;
        records.insert(original.id.clone(), original);

        let mut given_chains = BTreeMap::new();
        for record in records.values() {
            if !record.chain.is_empty() && !record.has_ended_as(EndReason::Canceled) {
                let chain: Vec<_> = record.chain.iter().map(Der::certificate).collect::<Result<_, _>>()?;
                given_chains.insert(record.id.clone(), chain);
            }
        }
        let reserved = Arc::new(Reserved::of(given_chains.values().flatten()));

        let mut catalog = Self { records, generations: BTreeMap::new(), by_key_hash: HashMap::new() };
        // Parents come first, since a chain is made from its parent's.
        let mut in_order: Vec<_> = given_chains.into_iter().collect();
        in_order.sort_by_key(|(_, chain)| chain.len());
        for (id, chain) in in_order {
            let mut generation = catalog.generation_from(setup, &catalog.records[&id], chain)?;
            generation.issuer.reserved = reserved.clone();
            catalog.by_key_hash.extend(CertId::key_hashes_of(generation.certificate()).map(|hash| (hash, id.clone())));
            catalog.generations.insert(id, generation);
        }
        Ok(catalog)
    }

    fn generation_from(
        &self,
        setup: &IssuerSetup,
        record: &GenerationRecord,
        mut chain: Vec<Certificate>,
    ) -> Result<Generation> {
        let parent = chain.get(1).and_then(|above| self.with_key(&above.key));
        let mut end = record.end;
        if let Some(parent) = parent {
            // The parent's certificate may have been renewed since.
            chain.splice(1.., parent.chain.iter().cloned());
            end = end.or(parent.end.filter(|end| end.reason == EndReason::Compromised));
        }

        let urls = setup.urls_of(&record.id)?;
        let mut issuer = guard::Issuer::new(&chain[0], &chain)?;
        issuer.generation = record.id.clone();
        issuer.default_extensions = urls.extensions();
        issuer.moved_urls = urls.moved_from(&setup.original_urls);
        for earlier in self.records.keys().filter(|id| id.issuer == record.id.issuer && !id.is_original()) {
            issuer.moved_urls.extend(urls.moved_from(&setup.urls_of(earlier)?));
        }

        let mut links = None;
        if let Some(stored) = &record.links {
            links = Some(Links {
                predecessor: stored.predecessor.clone(),
                new_by_old: stored.new_by_old.certificate()?,
                old_by_new: stored.old_by_new.certificate()?,
            });
        }
        Ok(Generation {
            id: record.id.clone(),
            chain,
            parent: parent.map(|parent| parent.id.clone()),
            issues_from: record.issues_from,
            is_status_only: record.is_status_only,
            links,
            end,
            is_offline: record.is_offline,
            urls,
            issuer,
            limits: setup.limits_of(&record.id.issuer).clone(),
        })
    }

    /// By issuer, and oldest first.
    pub fn generations(&self) -> impl DoubleEndedIterator<Item = &Generation> {
        self.generations.values()
    }

    /// Oldest first.
    pub fn generations_of(&self, name: &IssuerName) -> impl DoubleEndedIterator<Item = &Generation> + use<'_> {
        let id = |number| GenerationId { issuer: name.clone(), number };
        self.generations.range(id(0)..=id(u32::MAX)).map(|(_, generation)| generation)
    }

    pub fn names(&self) -> Vec<&IssuerName> {
        let mut names: Vec<_> = self.records.keys().map(|id| &id.issuer).collect();
        names.dedup();
        names
    }

    pub fn require_issuer(&self, name: &IssuerName) -> Result<(), Unavailable> {
        if self.names().contains(&name) {
            return Ok(());
        }
        let help = text::suggest(name.as_str(), self.names().into_iter().map(IssuerName::as_str));
        Err(Unavailable::UnknownIssuer { name: name.clone(), help })
    }

    pub fn get(&self, id: &GenerationId) -> Result<&Generation, Unavailable> {
        self.generations.get(id).ok_or_else(|| Unavailable::UnknownGeneration(id.clone()))
    }

    /// An issuer's name stands for its present generation.
    pub fn find(&self, wanted: &IssuerOrGeneration, now: Time) -> Result<&Generation, Unavailable> {
        match wanted {
            IssuerOrGeneration::Issuer(name) => self.present(name, now),
            IssuerOrGeneration::Generation(id) => self.get(id),
        }
    }

    /// The newest generation that had started by then, whatever has become of it. One that never issues comes last.
    pub fn present(&self, name: &IssuerName, now: Time) -> Result<&Generation, Unavailable> {
        let started = || self.generations_of(name).rev().filter(|generation| generation.has_started(now));
        match started().find(|generation| !generation.is_status_only).or_else(|| started().next()) {
            Some(generation) => Ok(generation),
            None => self.require_issuer(name).and(Err(Unavailable::NotStarted(name.clone()))),
        }
    }

    /// It depends only on the time, so every node changes keys at once, and a replay finds the key of its day.
    pub fn issuing(&self, name: &IssuerName, now: Time) -> Result<&Generation, Unavailable> {
        let generation = self.present(name, now)?;
        match generation.end.filter(|end| end.at <= now).map(|end| end.reason) {
            Some(EndReason::Compromised) => Err(Unavailable::Compromised(generation.id.clone())),
            Some(_) => Err(Unavailable::Retired(generation.id.clone())),
            None if generation.is_status_only => Err(Unavailable::StatusOnly(generation.id.clone())),
            None => Ok(generation),
        }
    }

    pub fn with_key(&self, key: &PublicKey) -> Option<&Generation> {
        self.generations.get(self.by_key_hash.get(&key.identifier())?)
    }

    pub fn asked_about(&self, id: &CertId) -> Option<&Generation> {
        let generation = self.generations.get(self.by_key_hash.get(id.key_hash)?)?;
        id.is_about(generation.certificate()).then_some(generation)
    }

    pub fn state(&self, id: &GenerationId, now: Time) -> State {
        let generation = self.generations.get(id);
        let end = generation.map_or_else(|| self.records.get(id)?.end, |generation| generation.end);
        match (end.map(|end| end.reason), generation) {
            (Some(EndReason::Canceled), _) => State::Canceled,
            (Some(EndReason::Retired), _) => State::Retired,
            (Some(EndReason::Compromised), _) => State::Compromised,
            (None, None) => State::AwaitsCertificate,
            (None, Some(generation)) if !generation.has_started(now) => State::Staged,
            (None, Some(generation)) if generation.is_status_only => State::Superseded,
            (None, Some(_)) if self.present(&id.issuer, now).is_ok_and(|present| present.id == *id) => State::Active,
            (None, Some(_)) => State::Superseded,
        }
    }

    /// The generation that is staged, or that waits for its certificate.
    pub fn pending(&self, name: &IssuerName, now: Time) -> Option<&GenerationId> {
        let is_pending = |id: &&GenerationId| matches!(self.state(id, now), State::Staged | State::AwaitsCertificate);
        self.records.keys().filter(|id| id.issuer == *name).find(is_pending)
    }

    /// In the order in which they sign for the instance itself: the present keys before others, and `default` first.
    pub fn by_precedence(&self, now: Time) -> Vec<&Generation> {
        let mut generations: Vec<_> = self.generations().rev().collect();
        generations.sort_by_cached_key(|generation| {
            let rank = match self.state(&generation.id, now) {
                State::Active => 0,
                State::Superseded => 1,
                State::Staged => 2,
                _ => 3,
            };
            (rank, generation.id.issuer != IssuerName::default())
        });
        generations
    }
}

/// `ca.certificate` has the original key's chain, unless the history has one that lasts longer.
fn original_record(setup: &IssuerSetup, stored: Option<GenerationRecord>) -> Result<GenerationRecord> {
    let path = setup.folder.join(&setup.original_certificate);
    if !path.exists() && setup.folder.join("ca.csr").exists() {
        return Err(IssuerError::AwaitsCertificate { folder: setup.folder.clone() });
    }
    let chain = Certificate::load_all(&path)?;
    let own = &chain[0];

    let mut record =
        stored.unwrap_or_else(|| GenerationRecord::new(GenerationId::original(), KeyPlace::Configured, &own.key));
    if record.public_key()? != own.key {
        return Err(IssuerError::OtherOriginal);
    }
    let stored_end = record.chain.first().map(Der::certificate).transpose()?.map(|renewed| renewed.not_after);
    if stored_end.is_none_or(|end| end <= own.not_after) {
        record.chain = Der::of_chain(&chain);
    }
    Ok(record)
}
