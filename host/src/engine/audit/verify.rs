//! Checking the whole audit chain.

use std::path::Path;

use super::{ACCEPTANCE, anchor, is_signed};
use crate::{
    adapters::store::{
        Db, Store,
        audit::{AuditRecord, Checkpoint},
    },
    base::{
        digest::Digest,
        error::{Code, Result},
    },
    pki::x509::PublicKey,
};

const MOST_BREAKS: usize = 100;

#[derive(Default)]
pub struct Verdict {
    pub records: i64,
    pub checkpoints: usize,
    /// The last record that a signature covers.
    pub signed_through: i64,
    pub breaks: Vec<String>,
    /// Where an operator vouched for the chain, because no checkpoint did.
    pub acceptances: Vec<AuditRecord>,
}

/// `witnesses` are checkpoints that were kept outside the database, besides the one in `folder`.
pub async fn verify(store: &Store, folder: &Path, key: PublicKey, mut witnesses: Vec<Checkpoint>) -> Result<Verdict> {
    let mut verdict = Verdict::default();
    match anchor::read_witness(folder, &key) {
        Ok(witness) => witnesses.extend(witness),
        Err(unusable) => verdict.breaks.push(unusable.to_string()),
    }
    let is_shared = store.is_shared();
    let checking = store.read(move |db| {
        if witnesses.is_empty()
            && verdict.breaks.is_empty()
            && let Err(why) = anchor::damage_as_break(anchor::without_witness(db, &key, is_shared))?
        {
            verdict.breaks.push(why.to_string());
        }
        match walk(db, &key, &witnesses, &mut verdict) {
            Err(error) if error.code() == Code::Internal => {
                verdict.breaks.push(format!("what follows record {} cannot be read: {error}", verdict.records));
            }
            walked => walked?,
        }
        Ok(verdict)
    });
    checking.await
}

fn walk(db: &mut Db, key: &PublicKey, witnesses: &[Checkpoint], verdict: &mut Verdict) -> Result<()> {
    let mut last = 0;
    let mut previous = Digest::default();
    // Read first: a server may add more while this runs, but never one for a later record.
    let newest = db.last_checkpoint()?;
    while verdict.breaks.len() < MOST_BREAKS {
        let records = db.audit_after(if verdict.records == 0 { i64::MIN } else { last })?;
        let Some(through) = records.last().map(|record| record.seq) else { break };
        let mut checkpoints = db.checkpoints_within(last, through)?;
        verdict.checkpoints += checkpoints.len();
        checkpoints.extend(witnesses.iter().filter(|witness| witness.seq > last && witness.seq <= through).cloned());
        for record in &records {
            if record.seq != last + 1 {
                verdict.breaks.push(format!("records {} to {} are missing", last + 1, record.seq - 1));
            } else if !record.follows(previous) {
                verdict.breaks.push(format!("record {} was edited or moved", record.seq));
            }
            if record.event == ACCEPTANCE {
                verdict.acceptances.push(record.clone());
            }
            last = record.seq;
            previous = record.hash;
            verdict.records += 1;
        }
        for checkpoint in checkpoints {
            let seq = checkpoint.seq;
            if !is_signed(&checkpoint, key) {
                verdict.breaks.push(format!("the checkpoint of record {seq} is not signed by this instance's key"));
            } else if !records.iter().any(|record| record.seq == seq && record.hash == checkpoint.hash) {
                verdict.breaks.push(format!("the records up to {seq} are not the ones that were signed"));
            } else {
                verdict.signed_through = verdict.signed_through.max(seq);
            }
        }
    }
    if let Some(seq) = newest.iter().chain(witnesses).map(|checkpoint| checkpoint.seq).max().filter(|seq| *seq > last) {
        verdict
            .breaks
            .push(format!("the chain ends at record {last}, but record {seq} was signed: the end is missing"));
    }
    Ok(())
}
