//! Keeping a node's history of the issuers and the database's in step.
//!
//! A change is made once it is in the file. All that it does to the database follows from it, in one transaction, so
//! whoever comes next finishes what a crash has cut short.

use std::{fs::File, path::Path};

use super::{
    catalog::Catalog,
    error::{IssuerError, Result},
    history::{Change, History, SignedChange},
    record::{EndReason, GenerationRecord},
    setup::IssuerSetup,
};
use crate::{
    adapters::store::{
        Db, Store, Tx,
        certificates::{Issued, Lineage},
    },
    base::{digest::Digest, error, text, time::Time},
    model::{
        event::Event,
        issuer::GenerationId,
        owner::Owner,
        revocation::{Reason, Revocation},
    },
    pki::x509::Certificate,
};

const CHANGE_COUNT: &str = "issuer_changes";

/// Keeps others on this machine from changing the issuers' files until it is dropped. This blocks.
pub fn lock_issuers(folder: &Path) -> Result<File> {
    let locking = File::open(folder).and_then(|file| file.lock().map(|()| file));
    locking.map_err(|cause| IssuerError::Lock { folder: folder.into(), cause })
}

pub(super) fn stored_count(db: &mut Db) -> error::Result<usize> {
    Ok(db.setting(CHANGE_COUNT)?.unwrap_or(0))
}

/// Gives each side the changes that only the other has. The caller holds [`lock_issuers`].
pub async fn synchronize(setup: &IssuerSetup, store: &Store, history: &mut History) -> Result<()> {
    let own_count = history.changes().len();
    let reading = store.read(move |db| {
        let count = stored_count(db)?;
        let from_last_shared = own_count.min(count).max(1)..=count;
        let changes = from_last_shared.map(|number| db.get::<SignedChange>(&number.to_string()));
        Ok((count, changes.collect::<error::Result<Vec<_>>>()?))
    });
    let (count, stored) = reading.await?;

    for signed in stored {
        match history.changes().get(signed.number.wrapping_sub(1)) {
            Some(own) if own.digest() == signed.digest() => {}
            Some(_) => return Err(IssuerError::Diverged { number: signed.number }),
            None => adopt(setup, history, signed)?,
        }
    }
    if own_count > count {
        let catalog = Catalog::new(setup, history)?;
        for signed in &history.changes()[count..] {
            publish(store, &catalog, signed).await?;
        }
    }
    Ok(())
}

/// Takes a change from another node, if a key that had not ended before it has signed it.
fn adopt(setup: &IssuerSetup, history: &mut History, signed: SignedChange) -> Result<()> {
    let before = Catalog::new(setup, history)?;
    let signer = signed.signature.as_ref().and_then(|signature| before.get(&signature.by).ok());
    if !signer.is_some_and(|signer| signer.end.is_none() && signed.is_signed_by(&signer.certificate().key)) {
        return Err(IssuerError::Unsigned { number: signed.number });
    }
    let mut after = history.clone();
    after.push(signed)?;
    Catalog::new(setup, &after)?;
    after.save(&setup.folder)?;
    *history = after;
    Ok(())
}

async fn publish(store: &Store, catalog: &Catalog, signed: &SignedChange) -> Result<()> {
    let change = signed.read()?;
    let mut issued = Vec::new();
    let mut withdrawn = Vec::new();
    for record in &change.generations {
        issued.extend(signed_here(catalog, record, change.at)?);
        withdrawn.extend(withdrawal(record)?);
    }

    let event = event_of(&change, signed.digest());
    let signed = signed.clone();
    let number = signed.number;
    let publishing = store.write(move |tx| {
        if stored_count(tx)? >= number {
            return Ok(tx.get::<SignedChange>(&number.to_string())?.digest() == signed.digest());
        }
        let seq = tx.audit(&event)?;
        tx.put(seq, &signed)?;
        tx.set(CHANGE_COUNT, number)?;
        issued.iter().try_for_each(|certificate| add_if_new(tx, certificate))?;
        withdrawn.iter().try_for_each(|withdrawal| withdrawal.apply(tx))?;
        Ok(true)
    });
    if publishing.await? { Ok(()) } else { Err(IssuerError::Diverged { number }) }
}

fn event_of(change: &Change, digest: Digest) -> Event {
    let ids: Vec<_> = change.generations.iter().map(|record| record.id.to_string()).collect();
    Event::new("issuer", ids.join(" ")).detail_with_digest(&text::variant_name(&change.action), digest)
}

/// The generation's certificates that a key of this instance has signed. That key's CRL and OCSP speak for them.
fn signed_here(catalog: &Catalog, record: &GenerationRecord, at: Time) -> Result<Vec<Issued>> {
    let mut issued = Vec::new();
    if let [own, above, ..] = &record.chain[..]
        && let Some(parent) = catalog.with_key(&above.certificate()?.key)
    {
        issued.push(as_issued(own.certificate()?, &parent.id, at));
    }
    if let Some(links) = &record.links {
        issued.push(as_issued(links.new_by_old.certificate()?, &links.predecessor, at));
        issued.push(as_issued(links.old_by_new.certificate()?, &record.id, at));
    }
    Ok(issued)
}

fn as_issued(certificate: Certificate, issuer: &GenerationId, issued_at: Time) -> Issued {
    Issued {
        serial: certificate.serial,
        subject: certificate.subject.to_string(),
        profile: String::new(),
        revision: String::new(),
        owner: Owner::default(),
        issued_at,
        not_after: certificate.not_after,
        revocation: None,
        der: certificate.der,
        key_digest: Some(certificate.key.fingerprint()),
        lineage: Lineage::default(),
        issuer: issuer.clone(),
    }
}

fn add_if_new(tx: &mut Tx, issued: &Issued) -> error::Result<()> {
    if tx.certificate(&issued.serial)?.is_some() {
        return Ok(());
    }
    let detail = format!("an issuer's certificate: {}", issued.subject);
    let seq = tx.audit(&Event::new("issue", &issued.serial).detail_with_digest(&detail, Digest::of(&issued.der)))?;
    tx.add_certificate(seq, issued)
}

/// The revocation of every certificate for one key.
struct Withdrawal {
    key: Digest,
    revocation: Revocation,
}

fn withdrawal(record: &GenerationRecord) -> Result<Option<Withdrawal>> {
    let Some(end) = record.end else { return Ok(None) };
    let reason = match end.reason {
        EndReason::Canceled => Reason::CessationOfOperation,
        EndReason::Compromised => Reason::CaCompromise,
        EndReason::Retired => return Ok(None),
    };
    Ok(Some(Withdrawal { key: record.public_key()?.fingerprint(), revocation: Revocation { at: end.at, reason } }))
}

impl Withdrawal {
    fn apply(&self, tx: &mut Tx) -> error::Result<()> {
        for issued in tx.certificates_for_key(self.key)? {
            if issued.revocation.is_none_or(|earlier| earlier.reason == Reason::CertificateHold) {
                tx.audit(&Event::new("revoke", &issued.serial).detail(self.revocation.reason.name()))?;
                tx.set_revocation(&issued, Some(self.revocation))?;
            }
        }
        Ok(())
    }
}
