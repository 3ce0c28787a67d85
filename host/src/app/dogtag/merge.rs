//! How a certificate from the export joins those in the store. No revocation is ever undone.

use crate::{
    adapters::store::{
        Db, Tx,
        certificates::Issued,
        imports::{Extent, ImportedHold},
    },
    base::{digest::Digest, error::Result},
    model::{event::Event, revocation::Revocation},
};

/// A certificate whose signature has been checked, or else only a revocation.
pub struct Incoming {
    pub issued: Issued,
    /// For a hold, its date as the export has it.
    pub hold_date: Option<String>,
    /// Where its record starts. A CRL's entry has no line.
    pub line: Option<usize>,
    pub doubt: Option<Doubt>,
}

/// What the record of a revocation left open.
#[derive(Clone, Copy, PartialEq)]
pub enum Doubt {
    NoTime,
    /// Its time is from the offset of a nearby date, and the offset changed in between, or may have.
    TimeZone,
    UnknownReason,
    MarkedUnrevoked,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    Added,
    /// It was here, and has been revoked in Dogtag since.
    Revoked,
    Unchanged,
    /// It is revoked here, and not in the export.
    StaysRevoked,
    StaysOnHold,
    /// Another certificate here has its serial number.
    SerialTaken,
}

/// What is to be written for one certificate.
struct Step {
    outcome: Outcome,
    stored: Option<Issued>,
    revocation: Option<Revocation>,
}

impl Incoming {
    /// Whether it certifies the key of one of the issuers here. Only those come with no profile.
    pub fn is_an_issuers(&self) -> bool {
        !self.issued.der.is_empty() && self.issued.profile.is_empty()
    }

    fn step(&self, db: &mut Db) -> Result<Step> {
        let new = &self.issued;
        let Some(stored) = db.certificate(&new.serial)? else {
            return Ok(Step { outcome: Outcome::Added, stored: None, revocation: new.revocation });
        };
        let is_same = match (stored.der.is_empty(), new.der.is_empty()) {
            // A CRL cannot tell two certificates of one key apart, so the revocation of either is that of both.
            (false, false) if new.revocation.is_some() && !stored.is_from_policy() => stored.issuer == new.issuer,
            (false, false) => stored.der == new.der,
            _ => !stored.is_from_policy() && stored.issuer.issuer == new.issuer.issuer,
        };
        if !is_same {
            return Ok(Step { outcome: Outcome::SerialTaken, stored: None, revocation: None });
        }

        let revocation = match (stored.revocation, new.revocation) {
            (None, Some(_)) if self.was_released_here(db)? => None,
            (None, wanted) => wanted,
            (Some(own), Some(theirs)) => own.followed_by(theirs.reason).filter(|next| *next != own),
            (Some(_), None) => None,
        };
        let outcome = match (revocation, stored.revocation, new.revocation) {
            _ if stored.der.is_empty() && !new.der.is_empty() => Outcome::Added,
            (Some(_), _, _) => Outcome::Revoked,
            (None, Some(own), None) if own.is_hold() => Outcome::StaysOnHold,
            (None, Some(_), None) => Outcome::StaysRevoked,
            (None, _, _) => Outcome::Unchanged,
        };
        Ok(Step { outcome, stored: Some(stored), revocation })
    }

    fn was_released_here(&self, db: &mut Db) -> Result<bool> {
        let Some(date) = &self.hold_date else { return Ok(false) };
        Ok(db.find::<ImportedHold>(&self.issued.serial.to_string())?.is_some_and(|hold| hold.placed == *date))
    }

    fn write(&self, step: &Step, tx: &mut Tx) -> Result<()> {
        let new = &self.issued;
        if step.outcome == Outcome::Added {
            let event = Event::new("import", &new.serial);
            let seq = tx.audit(&if new.der.is_empty() {
                event.detail("a revocation with no certificate")
            } else {
                event.detail_with_digest(&format!("{}: {}", new.profile, new.subject), Digest::of(&new.der))
            })?;
            match &step.stored {
                Some(stored) => {
                    tx.fill_in_certificate(new)?;
                    // Only now is its key known, which may be compromised.
                    tx.set_revocation(new, stored.revocation)?;
                }
                None => tx.add_certificate(seq, new)?,
            }
        }

        let Some(revocation) = step.revocation else { return Ok(()) };
        let detail = format!("{}, at {} in Dogtag", revocation.reason.name(), revocation.at);
        let seq = tx.audit(&Event::new("revoke", &new.serial).detail(detail))?;
        tx.set_revocation(step.stored.as_ref().filter(|_| new.der.is_empty()).unwrap_or(new), Some(revocation))?;
        if let Some(placed) = self.hold_date.clone() {
            tx.put(seq, &ImportedHold { serial: new.serial.clone(), placed })?;
        }
        Ok(())
    }
}

/// What [`merge`] would do.
pub fn foresee(batch: &[Incoming], db: &mut Db) -> Result<Vec<Outcome>> {
    batch.iter().map(|incoming| Ok(incoming.step(db)?.outcome)).collect()
}

/// No serial number may be in the batch twice. All is read before anything is written, so that PostgreSQL can be sent
/// the writes without waiting for each.
pub fn merge(batch: &[Incoming], extent: Extent, tx: &mut Tx) -> Result<Vec<Outcome>> {
    let mut outcomes = Vec::new();
    let mut changes = Vec::new();
    for incoming in batch {
        let step = incoming.step(tx)?;
        outcomes.push(step.outcome);
        if matches!(step.outcome, Outcome::Added | Outcome::Revoked) {
            changes.push((incoming, step));
        }
    }
    if !changes.is_empty() {
        tx.begin_import(extent)?;
    }
    changes.iter().try_for_each(|(incoming, step)| incoming.write(step, tx))?;
    Ok(outcomes)
}
