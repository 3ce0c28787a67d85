//! The end of a key: retired once it has no more work, or revoked as compromised.

use std::sync::Arc;

use anyhow::{Result, bail};

use super::{IssuerEditor, Proposal};
use crate::{
    adapters::store::{
        Paging,
        certificates::{Issued, Status},
        issuers::stored_name,
        search::Search,
    },
    base::{
        limits,
        time::{Period, Time},
    },
    engine::issuers::{
        Generation, State,
        history::Action,
        record::{End, EndReason},
    },
    model::issuer::{GenerationId, IssuerOrGeneration},
    pki::keys::Signer,
    services::ca::crl::NextCrl,
};

const MOST_EXAMPLES: usize = 10;

pub enum Retirement {
    Done(Vec<GenerationId>),
    Refused(Vec<Alive>),
}

/// What still needs a generation's CRL and OCSP.
pub struct Alive {
    pub generation: GenerationId,
    /// Those from profiles that have not expired, whether revoked or not.
    pub certificates: i64,
    pub last_ends_at: Option<Time>,
    /// The newest of them.
    pub examples: Vec<Issued>,
    pub subordinates: Vec<GenerationId>,
}

impl IssuerEditor {
    /// An issuer's name stands for all of its generations.
    pub async fn retire(&mut self, wanted: &IssuerOrGeneration, force: bool) -> Result<Retirement> {
        let catalog = self.catalog.clone();
        let leaving = self.to_retire(wanted)?;
        let mut alive = Vec::new();
        for id in &leaving {
            alive.extend(self.alive_under(id).await?);
        }
        if !alive.is_empty() && !force {
            return Ok(Retirement::Refused(alive));
        }

        let mut records = Vec::new();
        let mut signers = Vec::new();
        for id in &leaving {
            let generation = catalog.get(id)?;
            if !generation.is_offline {
                signers.push((generation, Signer::new(self.key(id)?, generation.chain.clone())?));
            }
            let mut record = self.record(id)?;
            record.end = Some(End { at: Time::now(), reason: EndReason::Retired });
            records.push(record);
        }
        self.commit(Proposal { action: Action::Retire, records, key_file: None, starts_now: false }).await?;
        for (generation, signer) in signers {
            self.publish_last_crl(generation, signer).await?;
        }
        Ok(Retirement::Done(leaving))
    }

    fn to_retire(&self, wanted: &IssuerOrGeneration) -> Result<Vec<GenerationId>> {
        let name = wanted.issuer();
        self.catalog.require_issuer(name)?;
        if self.catalog.pending(name, Time::now()).is_some_and(|pending| wanted.covers(pending)) {
            bail!("`{wanted}` has a key that has yet to start; undo that with `kennel issuer cancel {name}`");
        }
        if let IssuerOrGeneration::Generation(id) = wanted
            && self.catalog.state(&self.catalog.get(id)?.id, Time::now()) == State::Active
        {
            bail!(
                "{id} is the key that issues; rotate first, or end the whole issuer with `kennel issuer retire {name}`"
            );
        }

        let (leaving, staying): (Vec<_>, Vec<_>) = self.catalog.generations().partition(|it| wanted.covers(&it.id));
        let leaving: Vec<_> = leaving.into_iter().filter(|it| it.end.is_none()).map(|it| it.id.clone()).collect();
        if leaving.is_empty() {
            bail!("`{wanted}` has ended already");
        }
        if !staying.iter().any(|generation| generation.is_in_service()) {
            bail!("that would leave the instance with no key; to retire only an old key, name it, as in `{name}.1`");
        }
        Ok(leaving)
    }

    async fn alive_under(&self, id: &GenerationId) -> Result<Option<Alive>> {
        let now = Time::now();
        let below =
            self.catalog.generations().filter(|it| it.parent.as_ref() == Some(id) && now <= it.certificate().not_after);
        let below = below.filter(|it| !it.has_ended_as(EndReason::Retired));
        let subordinates: Vec<_> = below.map(|generation| generation.id.clone()).collect();

        let generation = id.clone();
        let search = Search { expires_after: Some(now), ..signed_by(id) };
        let reading = self.store.read(move |db| {
            let newest = db.search(&search, Paging { before: None, limit: Some(limits::PAGE) })?.items;
            Ok((db.unexpired(&generation, now)?, newest))
        });
        let (unexpired, newest) = reading.await?;
        if unexpired.count == 0 && subordinates.is_empty() {
            return Ok(None);
        }
        let examples = newest.into_iter().filter(is_from_profile).take(MOST_EXAMPLES).collect();
        Ok(Some(Alive {
            generation: id.clone(),
            certificates: unexpired.count,
            last_ends_at: unexpired.last_ends_at,
            examples,
            subordinates,
        }))
    }

    /// It lasts as long as the key's certificate, so that its URL goes on giving an answer that verifiers take.
    async fn publish_last_crl(&self, generation: &Generation, signer: Signer) -> Result<()> {
        let name = stored_name(&generation.id);
        let remaining = Period::seconds(generation.certificate().not_after.0 - Time::now().0);
        let last_crl = NextCrl {
            generation: generation.id.clone(),
            signer: Arc::new(signer),
            last: self.store.lookup(move |db| db.crl_state(&name)).await?,
            lowest_number: 1,
            validity: remaining.max(Period::days(1)),
            trusted_now: Time::now(),
        };
        last_crl.publish(&self.store).await?;
        Ok(())
    }

    /// It stops issuing, as do those below it, and every certificate for its key that was signed here is revoked.
    pub async fn revoke(&mut self, id: &GenerationId) -> Result<()> {
        let mut record = self.record(id)?;
        if record.has_ended_as(EndReason::Compromised) {
            return Ok(());
        }
        if record.chain.is_empty() || record.has_ended_as(EndReason::Canceled) {
            bail!("{id} has never been in use; `kennel issuer cancel` ends such a key");
        }
        // The key of a retired generation may have been destroyed, and is not needed again.
        record.is_offline |= record.has_ended_as(EndReason::Retired);
        record.end = Some(End { at: Time::now(), reason: EndReason::Compromised });
        self.commit(Proposal::of(Action::Revoke, record)).await
    }

    /// The valid certificates from profiles that the generation, or one below it, has signed.
    pub async fn holders_under(&self, id: &GenerationId) -> Result<Vec<Issued>> {
        let mut holders = Vec::new();
        for generation in self.catalog.generations().filter(|it| self.catalog.is_at_or_below(it, id)) {
            let mut before = None;
            loop {
                let search = Search { status: Some(Status::Valid), ..signed_by(&generation.id) };
                let page =
                    self.store.read(move |db| db.search(&search, Paging { before, limit: Some(limits::PAGE) })).await?;
                holders.extend(page.items.into_iter().filter(is_from_profile));
                before = page.next;
                if before.is_none() {
                    break;
                }
            }
        }
        Ok(holders)
    }
}

fn signed_by(id: &GenerationId) -> Search {
    Search { issuer: Some(IssuerOrGeneration::Generation(id.clone())), ..Search::default() }
}

/// The instance replaces its own certificates by itself.
fn is_from_profile(issued: &Issued) -> bool {
    !issued.profile.is_empty()
}
