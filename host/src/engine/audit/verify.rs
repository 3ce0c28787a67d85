//! Checking the whole audit chain.

use std::path::Path;

use super::{ACCEPTANCE, TrustedKeys, anchor};
use crate::{
    adapters::store::{
        Db, Link, Store,
        audit::{AuditRecord, Checkpoint},
    },
    base::error::{Code, Result},
};

const MOST_BREAKS: usize = 100;

#[derive(Default)]
pub struct Verification {
    pub records: i64,
    pub checkpoints: usize,
    /// The last record that a signature covers.
    pub signed_through: i64,
    pub breaks: Vec<String>,
    /// Where an operator vouched for the chain, because no checkpoint did.
    pub acceptances: Vec<AuditRecord>,
}

/// `external` are checkpoints that were kept outside the database, besides the one in `folder`.
pub async fn verify(
    store: &Store,
    folder: &Path,
    keys: TrustedKeys,
    mut external: Vec<Checkpoint>,
) -> Result<Verification> {
    let mut verification = Verification::default();
    match anchor::read_checkpoint_file(folder, &keys) {
        Ok(checkpoint) => external.extend(checkpoint),
        Err(unusable) => verification.breaks.push(unusable.to_string()),
    }
    let has_no_checkpoint_file = external.is_empty() && verification.breaks.is_empty();

    let is_shared = store.is_shared();
    let checking = store.read(move |db| {
        if has_no_checkpoint_file
            && let Err(why) = anchor::damage_as_break(anchor::stored_anchor(db, &keys, is_shared))?
        {
            verification.breaks.push(why.to_string());
        }
        if let Err(error) = verification.check_chain(db, &keys, &external) {
            // Only a damaged row gives this code. Any other means that the database cannot be asked.
            if error.code() != Code::Internal {
                return Err(error);
            }
            verification.breaks.push(format!("what follows record {} cannot be read: {error}", verification.records));
        }
        Ok(verification)
    });
    checking.await
}

impl Verification {
    fn check_chain(&mut self, db: &mut Db, keys: &TrustedKeys, external: &[Checkpoint]) -> Result<()> {
        // This is read before the records. A server may add both while this runs, and a checkpoint that was read
        // afterwards could be for a record that was not seen.
        let newest_stored = db.last_checkpoint()?;

        let mut last = Link::default();
        while self.breaks.len() < MOST_BREAKS {
            // The first page includes any record that has been given a number below 1.
            let after = if self.records == 0 { i64::MIN } else { last.seq };
            let page = db.audit_after(after)?;
            let Some(through) = page.last().map(|record| record.seq) else { break };

            let mut checkpoints = db.checkpoints_within(last.seq, through)?;
            self.checkpoints += checkpoints.len();
            let is_for_page = |checkpoint: &&Checkpoint| checkpoint.seq > last.seq && checkpoint.seq <= through;
            checkpoints.extend(external.iter().filter(is_for_page).cloned());

            for record in &page {
                self.check_record(record, last);
                last = Link { seq: record.seq, hash: record.hash };
            }
            for checkpoint in &checkpoints {
                self.check_checkpoint(checkpoint, &page, keys);
            }
        }

        let last_signed = newest_stored.iter().chain(external).map(|checkpoint| checkpoint.seq).max();
        if let Some(signed) = last_signed
            && signed > last.seq
        {
            let end = last.seq;
            self.breaks
                .push(format!("the chain ends at record {end}, but record {signed} was signed: the end is missing"));
        }
        Ok(())
    }

    fn check_record(&mut self, record: &AuditRecord, previous: Link) {
        if record.seq != previous.seq + 1 {
            self.breaks.push(format!("records {} to {} are missing", previous.seq + 1, record.seq - 1));
        } else if !record.follows(previous.hash) {
            self.breaks.push(format!("record {} was edited or moved", record.seq));
        }
        if record.event == ACCEPTANCE {
            self.acceptances.push(record.clone());
        }
        self.records += 1;
    }

    fn check_checkpoint(&mut self, checkpoint: &Checkpoint, page: &[AuditRecord], keys: &TrustedKeys) {
        let seq = checkpoint.seq;
        if !keys.have_signed(checkpoint) {
            self.breaks.push(format!("the checkpoint of record {seq} is not signed by this instance's key"));
        } else if !page.iter().any(|record| record.seq == seq && record.hash == checkpoint.hash) {
            self.breaks.push(format!("the records up to {seq} are not the ones that were signed"));
        } else {
            self.signed_through = self.signed_through.max(seq);
        }
    }
}
