//! Finding a record that can be trusted, and following the chain from it.

use std::path::Path;

use super::{CHECKPOINT_FILE, is_signed, read_checkpoint};
use crate::{
    adapters::store::{
        Db,
        audit::{Checkpoint, Link},
    },
    base::error::{Code, Result},
    pki::x509::PublicKey,
};

/// Why nothing vouches for the chain.
#[derive(Debug, thiserror::Error)]
pub(super) enum Break {
    #[error("{0:#}")]
    UnreadableWitness(anyhow::Error),
    #[error("{CHECKPOINT_FILE} is not signed by this instance's key")]
    ForeignWitness,
    #[error("{CHECKPOINT_FILE} is missing, and the database holds no checkpoint by this instance's key")]
    NoCheckpoint,
    #[error("{CHECKPOINT_FILE} is missing, and nothing vouches for the records after {0}")]
    UnsignedEnd(i64),
    #[error("the chain no longer leads from record {0}, which was signed")]
    Broken(i64),
    #[error("{0}")]
    Damaged(String),
}

/// Damage to a row is a break in the chain. Any other error only means that the database cannot be asked now.
pub(super) fn damage_as_break<T>(outcome: Result<Result<T, Break>>) -> Result<Result<T, Break>> {
    match outcome {
        Err(error) if error.code() == Code::Internal => Ok(Err(Break::Damaged(error.to_string()))),
        other => other,
    }
}

/// `None` only if there is no such file.
pub(super) fn read_witness(folder: &Path, key: &PublicKey) -> Result<Option<Checkpoint>, Break> {
    let path = folder.join(CHECKPOINT_FILE);
    if path.symlink_metadata().is_err_and(|error| error.kind() == std::io::ErrorKind::NotFound) {
        return Ok(None);
    }
    let witness = read_checkpoint(&path).map_err(Break::UnreadableWitness)?;
    if is_signed(&witness, key) { Ok(Some(witness)) } else { Err(Break::ForeignWitness) }
}

/// Where a node with no checkpoint file starts.
///
/// A new node of a cluster takes the newest stored checkpoint. A node with a database of its own is not new, and
/// whoever removed its file could have rewritten the chain's end too, so the chain must end at that checkpoint.
pub(super) fn without_witness(db: &mut Db, key: &PublicKey, is_shared: bool) -> Result<Result<Link, Break>> {
    // Asked first, because another node stores its first checkpoint before it serves.
    let has_served = db.has_served()?;
    Ok(match db.last_checkpoint()? {
        None if !has_served => Ok(Link::default()),
        Some(stored) if is_signed(&stored, key) => {
            if is_shared || db.audit_head()?.0 <= stored.seq {
                Ok(Link { seq: stored.seq, hash: stored.hash })
            } else {
                Err(Break::UnsignedEnd(stored.seq))
            }
        }
        _ => Err(Break::NoCheckpoint),
    })
}

/// The newest record, if every link from `start` to it holds.
pub(super) fn follow(db: &mut Db, start: Link) -> Result<Result<Link, Break>> {
    let broken = Ok(Err(Break::Broken(start.seq)));
    let newest = db.audit_head()?.0;
    let mut records = db.audit_after(start.seq - 1)?.into_iter();
    if start.seq > 0 && records.next().is_none_or(|first| first.seq != start.seq || first.hash != start.hash) {
        return broken;
    }
    let mut last = start;
    loop {
        for record in records {
            if record.seq != last.seq + 1 || !record.follows(last.hash) {
                return broken;
            }
            last = Link { seq: record.seq, hash: record.hash };
        }
        if last.seq >= newest {
            return Ok(Ok(last));
        }
        records = db.audit_after(last.seq)?.into_iter();
        if records.len() == 0 {
            return broken;
        }
    }
}
