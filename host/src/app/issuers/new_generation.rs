//! A new issuer, or a new key for one.

use anyhow::{Context, Result, bail};

use super::{IssuerEditor, KeyChoice, Proposal, new_key::NewKey};
use crate::{
    app::{ca_files::ExistingCa, ca_template::CaTemplate},
    base::time::{Period, Time},
    engine::issuers::{
        Generation, State,
        history::Action,
        record::{Der, GenerationRecord, KeyPlace, LinkRecord},
    },
    model::{
        contract::{BasicConstraints, Extension, ExtensionValue, GeneralName, Name, NameConstraints},
        issuer::{GenerationId, IssuerName},
    },
    pki::{
        keys::PrivateKey,
        x509::{Certificate, PublicKey},
    },
};

const ROOT_VALIDITY: Period = Period::days(20 * 365);
const SUBORDINATE_VALIDITY: Period = Period::days(10 * 365);
/// A certificate that lasted less than this was a stopgap, or was cut short, so its successor is not made like it.
const SHORTEST_MODEL: Period = Period::days(30);

/// Where a generation's certificate comes from.
pub enum Origin {
    Root,
    /// Another issuer here signs it.
    Under(IssuerName),
    /// An outside CA signs a CSR.
    Outside,
    /// With `offline`, its key is not taken.
    Existing {
        ca: Box<ExistingCa>,
        offline: bool,
    },
}

#[derive(Clone, Copy)]
pub enum Start {
    Now,
    At(Time),
    /// When the operator says so.
    OnCommand,
}

/// What is not given is as with the key before.
#[derive(Default)]
pub struct Constraints {
    pub path_length: Option<u8>,
    pub domains: Vec<String>,
}

pub struct NewGeneration {
    /// `None` for a root, or for the same as the key before.
    pub origin: Option<Origin>,
    pub subject: Option<Name>,
    pub validity: Option<Period>,
    pub constraints: Constraints,
    pub key: KeyChoice,
    pub start: Start,
    pub with_links: bool,
}

impl IssuerEditor {
    pub async fn add(&mut self, name: &IssuerName, mut plan: NewGeneration) -> Result<GenerationId> {
        // One whose every key was canceled has left no trace that matters.
        let is_taken = self
            .catalog
            .records
            .keys()
            .any(|id| id.issuer == *name && self.catalog.state(id, Time::now()) != State::Canceled);
        if is_taken {
            bail!("there is an issuer `{name}` already; `kennel issuer rotate {name}` gives it a new key");
        }
        let origin = plan.origin.take().unwrap_or(Origin::Root);
        if plan.subject.is_none() && !matches!(origin, Origin::Existing { .. }) {
            bail!("give the new issuer a name for its certificate, such as --subject 'CN=Example Devices CA'");
        }
        let id = self.next_id(name);
        let proposal = self.propose(Action::Add, &id, origin, &plan, None)?;
        self.commit(proposal).await?;
        Ok(id)
    }

    pub async fn rotate(&mut self, name: &IssuerName, mut plan: NewGeneration) -> Result<GenerationId> {
        self.catalog.require_issuer(name)?;
        if let Some(pending) = self.catalog.pending(name, Time::now()) {
            bail!(
                "{pending} has yet to take over; finish that rollover, or undo it with `kennel issuer cancel {name}`"
            );
        }
        if matches!(plan.start, Start::At(start) if start <= Time::now()) {
            bail!("the time to start at has passed");
        }
        let catalog = self.catalog.clone();
        let before = catalog.present(name, Time::now())?;
        let origin = plan.origin.take().unwrap_or_else(|| self.origin_of(before));
        let id = self.next_id(name);
        plan.subject.get_or_insert_with(|| next_subject(&before.certificate().subject, &id));

        let mut proposal = self.propose(Action::Rotate, &id, origin, &plan, Some(before))?;
        let record = &mut proposal.records[0];
        match plan.start {
            Start::Now => proposal.starts_now = !record.chain.is_empty(),
            Start::At(start) => record.issues_from = Some(start),
            Start::OnCommand => record.issues_from = None,
        }
        self.commit(proposal).await?;
        Ok(id)
    }

    pub(super) fn next_id(&self, name: &IssuerName) -> GenerationId {
        let last = self.catalog.records.keys().filter(|id| id.issuer == *name).map(|id| id.number).max();
        GenerationId { issuer: name.clone(), number: last.unwrap_or(0) + 1 }
    }

    /// Where another certificate like this generation's would come from.
    pub(super) fn origin_of(&self, generation: &Generation) -> Origin {
        let parent = generation.parent.as_ref().and_then(|id| self.catalog.present(&id.issuer, Time::now()).ok());
        match parent {
            Some(parent) if !parent.is_offline => Origin::Under(parent.id.issuer.clone()),
            None if generation.certificate().is_root() => Origin::Root,
            _ => Origin::Outside,
        }
    }

    fn propose(
        &mut self,
        action: Action,
        id: &GenerationId,
        origin: Origin,
        plan: &NewGeneration,
        before: Option<&Generation>,
    ) -> Result<Proposal> {
        self.setup.urls_of(id)?;
        if let Origin::Existing { ca, offline } = origin {
            return self.propose_existing(action, id, *ca, offline, &plan.key);
        }
        let subject = plan.subject.as_ref().context("there is no subject")?;
        subject.to_der().context("the subject")?;
        self.require_own_subject(id, subject)?;
        let linked = before.filter(|before| plan.with_links && matches!(origin, Origin::Root) && can_be_linked(before));
        // What may fail is tried before a key is made, since one in a token would stay there.
        if let Some(before) = linked {
            self.key(&before.id).context("the two roots cannot be linked; to do without, add --no-links")?;
        }
        if let Origin::Under(parent) = &origin {
            self.parent_to_sign(parent, id)?;
        }

        let NewKey { key, place, file } = self.generate_key(id, &plan.key)?;
        self.require_new_key(key.public())?;
        let mut template = CaTemplate::new(subject, key.public());
        if let Some(before) = before {
            template = template.with_powers_of(before.certificate())?;
        }
        let template = plan.constraints.extensions().into_iter().fold(template, CaTemplate::with);

        let mut record = GenerationRecord::new(id.clone(), place, key.public());
        let validity = plan.validity.or(before.and_then(lifetime_of));
        match &origin {
            Origin::Root => {
                record.chain = Der::of_chain(&[template.self_sign(&key, validity.unwrap_or(ROOT_VALIDITY))?])
            }
            Origin::Under(parent) => record.chain = self.sign_under(parent, id, template, validity)?,
            _ => record.csr = Some(template.request(&key)?),
        }
        if let Some(before) = linked {
            let links = self.link(before, &record, &key);
            record.links = Some(links.context("the two roots cannot be linked; to do without, add --no-links")?);
        }
        Ok(Proposal { key_file: file, ..Proposal::of(action, record) })
    }

    pub(super) fn propose_existing(
        &self,
        action: Action,
        id: &GenerationId,
        ca: ExistingCa,
        offline: bool,
        choice: &KeyChoice,
    ) -> Result<Proposal> {
        let ExistingCa { key, certificates } = ca;
        let in_token = self.existing_token_key(id, choice, &certificates.usable)?;
        let new_key = match (key, in_token) {
            (Some(_), Some(_)) => bail!("give a key or a token, not both"),
            (Some(key), None) => Some(self.keep_in_file(id, key, choice)?),
            (None, in_token) => in_token,
        };
        let (public, place, key_file) = match (new_key, offline) {
            (Some(NewKey { key, place, file }), false) => (key.public().clone(), place, file),
            (None, true) => (lowest_of(&certificates.usable)?.key.clone(), KeyPlace::Elsewhere, None),
            (None, false) => {
                bail!("an existing CA needs its key or its token; if its key is to stay elsewhere, add --offline")
            }
            (Some(_), true) => bail!("an offline CA is added without its key"),
        };
        self.require_new_key(&public)?;

        let chain = self.chain_for(&public, certificates)?;
        self.require_own_subject(id, &chain.own().subject)?;
        let record = GenerationRecord {
            chain: Der::of_chain(chain.certificates()),
            ..GenerationRecord::new(id.clone(), place, &public)
        };
        Ok(Proposal { key_file, ..Proposal::of(action, record) })
    }

    fn require_new_key(&self, key: &PublicKey) -> Result<()> {
        if let Some(record) = self.catalog.records.values().find(|record| record.public_key.0 == key.to_der()) {
            bail!("that key is already the one of {}", record.id);
        }
        Ok(())
    }

    /// Two issuers with one name could each pass their CRL off as the other's.
    pub(super) fn require_own_subject(&self, id: &GenerationId, subject: &Name) -> Result<()> {
        let mut others = self.catalog.generations().filter(|other| other.id.issuer != id.issuer);
        if let Some(other) = others.find(|other| other.certificate().subject.loose_form() == subject.loose_form()) {
            bail!("{subject} is already the subject of {}", other.id);
        }
        Ok(())
    }

    /// The parent's present generation, once it is known that its key can be used.
    fn parent_to_sign(&mut self, parent: &IssuerName, child: &GenerationId) -> Result<GenerationId> {
        let catalog = self.catalog.clone();
        let signer = catalog.issuing(parent, Time::now())?;
        if catalog.ancestry(signer).any(|above| above.id.issuer == child.issuer) {
            bail!("`{}` cannot be below itself", child.issuer);
        }
        if signer.is_offline {
            bail!("the key of {} is offline; use --subordinate, and have the CSR signed where that key is", signer.id);
        }
        self.key(&signer.id)?;
        Ok(signer.id.clone())
    }

    pub(super) fn sign_under(
        &mut self,
        parent: &IssuerName,
        child: &GenerationId,
        template: CaTemplate,
        validity: Option<Period>,
    ) -> Result<Vec<Der>> {
        let id = self.parent_to_sign(parent, child)?;
        let key = self.key(&id)?;
        let signer = self.catalog.get(&id)?;
        let signed = template.sign(&signer.issuer, &key, validity.unwrap_or(SUBORDINATE_VALIDITY));
        let own = signed.with_context(|| format!("{id} cannot sign the certificate"))?;
        if own.not_after == signer.expires_at() {
            tracing::warn!("the certificate is cut short to end with that of {id}, at {}", own.not_after);
        }
        Ok(Der::of_chain(&[&[own], &signer.chain[..]].concat()))
    }

    fn link(&mut self, old: &Generation, record: &GenerationRecord, new_key: &PrivateKey) -> Result<LinkRecord> {
        let with_new = self.preview(std::slice::from_ref(record))?;
        let new = with_new.get(&record.id)?;
        let cross_sign = |subject: &Generation, signer: &Generation, key: &PrivateKey| {
            let remaining = Period::seconds(subject.expires_at().0 - Time::now().0);
            CaTemplate::same_as(subject.certificate())?.sign(&signer.issuer, key, remaining)
        };
        Ok(LinkRecord {
            predecessor: old.id.clone(),
            new_by_old: Der(cross_sign(new, old, &*self.key(&old.id)?)?.der),
            old_by_new: Der(cross_sign(old, new, new_key)?.der),
        })
    }
}

impl Constraints {
    fn extensions(&self) -> Vec<Extension> {
        let mut values = Vec::new();
        if self.path_length.is_some() {
            values.push(ExtensionValue::BasicConstraints(BasicConstraints { ca: true, path_length: self.path_length }));
        }
        if !self.domains.is_empty() {
            let permitted = self.domains.iter().map(|domain| GeneralName::Dns(domain.to_ascii_lowercase())).collect();
            values.push(ExtensionValue::NameConstraints(NameConstraints { permitted, excluded: Vec::new() }));
        }
        values.into_iter().map(|value| Extension { critical: true, value }).collect()
    }
}

fn can_be_linked(root: &Generation) -> bool {
    root.certificate().is_root() && root.end.is_none() && Time::now() < root.expires_at()
}

pub(super) fn lifetime_of(generation: &Generation) -> Option<Period> {
    let Certificate { not_before, not_after, .. } = generation.certificate();
    let was_cut_short = generation.chain.get(1).is_some_and(|above| above.not_after == *not_after);
    let lifetime = Period::seconds(not_after.0 - not_before.0 + 1);
    (lifetime >= SHORTEST_MODEL && !was_cut_short).then_some(lifetime)
}

pub(super) fn root_validity(validity: Option<Period>) -> Period {
    validity.unwrap_or(ROOT_VALIDITY)
}

/// The one that has signed none of the others.
fn lowest_of(certificates: &[Certificate]) -> Result<&Certificate> {
    let has_signed =
        |it: &Certificate| certificates.iter().any(|other| other.key != it.key && other.issuer_der == it.subject_der);
    certificates.iter().find(|it| it.is_ca() && !has_signed(it)).context("none of the certificates is a CA's")
}

/// `CN=Example CA` is followed by `CN=Example CA G2`. With one name for two keys, some verifiers would take one's CRL
/// for the other's.
fn next_subject(before: &Name, id: &GenerationId) -> Name {
    const LONGEST_COMMON_NAME: usize = 64;
    let suffix = format!("G{}", id.number);
    let mut subject = before.clone();
    let Some(part) = subject.rdns.iter_mut().flatten().find(|part| part.kind.eq_ignore_ascii_case("CN")) else {
        return Name::single("CN", &format!("CA {suffix}")).under(before);
    };
    let is_suffix = |word: &str| word.strip_prefix('G').is_some_and(|number| number.parse::<u32>().is_ok());
    let (stem, suffix) = match part.value.rsplit_once(' ') {
        // A CA that came with a number of its own goes on counting from there.
        Some((stem, last)) if is_suffix(last) => {
            (stem, format!("G{}", id.number.max(last[1..].parse::<u32>().unwrap_or(0).saturating_add(1))))
        }
        _ => (part.value.as_str(), suffix),
    };
    let stem: String = stem.chars().take(LONGEST_COMMON_NAME - suffix.len() - 1).collect();
    part.value = format!("{stem} {suffix}");
    subject
}

#[test]
fn each_generation_gets_a_subject_of_its_own() {
    let next = |subject: &str, id: &str| next_subject(&Name::parse(subject).unwrap(), &id.parse().unwrap()).to_string();
    assert_eq!(next("CN=Acme CA,O=Acme", "default.2"), "CN=Acme CA G2,O=Acme");
    assert_eq!(next("CN=Acme CA G2", "default.4"), "CN=Acme CA G4");
    assert_eq!(next("CN=Acme CA G7", "default.2"), "CN=Acme CA G8");
    assert_eq!(next("OU=PKI,O=Acme", "default.2"), "CN=CA G2,OU=PKI,O=Acme");
    assert_eq!(next(&format!("CN={}", "é".repeat(64)), "default.2"), format!("CN={} G2", "é".repeat(61)));
}
