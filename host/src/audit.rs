//! Signing the audit chain, and checking it.

use std::path::Path;

use anyhow::Context;

use crate::{
    digest::Digest,
    error::{Error, Result},
    files::{self, Access},
    keys::{PrivateKey, Statement},
    store::{Db, Store, audit::Checkpoint},
    time::Time,
    x509::PublicKey,
};

/// The newest checkpoint again, outside the database, so that a chain cut short is noticed.
pub const WITNESS_FILE: &str = "data/audit-checkpoint.json";

fn statement(checkpoint: &Checkpoint) -> String {
    format!("{} {} {}", checkpoint.seq, checkpoint.at.0, checkpoint.hash)
}

pub fn read_checkpoint(path: &Path) -> anyhow::Result<Checkpoint> {
    serde_json::from_str(&files::read_text(path)?).with_context(|| format!("{} is not a checkpoint", path.display()))
}

/// Whether the chain still leads from the record that was signed last.
#[derive(Clone, Copy, PartialEq)]
pub enum Chain {
    Whole,
    Broken,
}

/// Signs the newest record, if it is not signed yet. A signature vouches for all that came before,
/// so none is made over a break, and the witness then stays as evidence.
pub async fn checkpoint(store: &Store, key: &PrivateKey, folder: &Path) -> Result<Chain> {
    let witness_file = folder.join(WITNESS_FILE);
    let witness = read_checkpoint(&witness_file).ok().map(|witness| (witness.seq, witness.hash));
    let head = store.read(move |db| match witness {
        Some(witness) => follow_from(db, witness),
        None => db.audit_head().map(Some),
    });
    let Some((seq, hash)) = head.await? else {
        tracing::error!(
            "the audit chain no longer leads from {}, and is not signed; run `kennel audit verify`",
            witness_file.display()
        );
        return Ok(Chain::Broken);
    };
    if seq == 0 || witness == Some((seq, hash)) {
        return Ok(Chain::Whole);
    }
    let mut checkpoint = Checkpoint { format: 1, seq, at: Time::now(), hash, signature: Vec::new() };
    checkpoint.signature =
        key.sign_statement(Statement::AuditCheckpoint, &statement(&checkpoint)).map_err(Error::internal)?;
    let text = serde_json::to_string(&checkpoint).map_err(Error::internal)? + "\n";
    store.write(move |tx| tx.add_checkpoint(&checkpoint)).await?;
    tracing::info!(target: "kennel::checkpoint", "{}", text.trim_end());
    files::write(&witness_file, text, Access::Public).map_err(Error::internal)?;
    Ok(Chain::Whole)
}

/// The newest record's number and hash, if every link from `start` to it holds.
fn follow_from(db: &mut Db, start: (i64, Digest)) -> Result<Option<(i64, Digest)>> {
    let (newest, mut last) = (db.audit_head()?.0, start);
    let mut records = db.audit_after(start.0 - 1)?.into_iter();
    if records.next().is_none_or(|first| (first.seq, first.hash) != start) {
        return Ok(None);
    }
    loop {
        for record in records {
            if record.seq != last.0 + 1 || !record.follows(last.1) {
                return Ok(None);
            }
            last = (record.seq, record.hash);
        }
        if last.0 >= newest {
            return Ok(Some(last));
        }
        records = db.audit_after(last.0)?.into_iter();
        if records.len() == 0 {
            return Ok(None);
        }
    }
}

#[derive(Default)]
pub struct Verdict {
    pub records: i64,
    pub checkpoints: usize,
    /// The last record that a signature covers.
    pub signed_through: i64,
    pub breaks: Vec<String>,
}

/// `witnesses` are checkpoints that were kept outside the database.
pub async fn verify(store: &Store, key: PublicKey, witnesses: Vec<Checkpoint>) -> Result<Verdict> {
    store
        .read(move |db| {
            let (mut verdict, mut last, mut previous) = (Verdict::default(), 0, Digest::default());
            // Read first: a server may add more while this runs, but never one for a later record.
            let newest = db.last_checkpoint()?;
            while verdict.breaks.len() < 100 {
                let records = match db.audit_after(if verdict.records == 0 { i64::MIN } else { last }) {
                    Err(error) if error.code() == crate::error::Code::Internal => {
                        verdict.breaks.push(format!("a record after {last} cannot be read: {error}"));
                        return Ok(verdict);
                    }
                    records => records?,
                };
                let Some(through) = records.last().map(|record| record.seq) else { break };
                let outside = witnesses.iter().filter(|witness| witness.seq > last && witness.seq <= through).cloned();
                let mut checkpoints = db.checkpoints_within(last, through)?;
                verdict.checkpoints += checkpoints.len();
                checkpoints.extend(outside);
                for record in &records {
                    if record.seq != last + 1 {
                        verdict.breaks.push(format!("records {} to {} are missing", last + 1, record.seq - 1));
                    } else if !record.follows(previous) {
                        verdict.breaks.push(format!("record {} was edited or moved", record.seq));
                    }
                    (last, previous, verdict.records) = (record.seq, record.hash, verdict.records + 1);
                }
                for checkpoint in checkpoints {
                    let seq = checkpoint.seq;
                    if !Statement::AuditCheckpoint.is_signed(&statement(&checkpoint), &checkpoint.signature, &key) {
                        verdict
                            .breaks
                            .push(format!("the checkpoint of record {seq} is not signed by this instance's key"));
                    } else if !records.iter().any(|record| record.seq == seq && record.hash == checkpoint.hash) {
                        verdict.breaks.push(format!("the records up to {seq} are not the ones that were signed"));
                    } else {
                        verdict.signed_through = verdict.signed_through.max(seq);
                    }
                }
            }
            if let Some(seq) =
                newest.iter().chain(&witnesses).map(|checkpoint| checkpoint.seq).max().filter(|seq| *seq > last)
            {
                verdict
                    .breaks
                    .push(format!("the chain ends at record {last}, but record {seq} was signed: the end is missing"));
            }
            Ok(verdict)
        })
        .await
}
