//! Finding an anchor, which is a record that a signature vouches for, and following the chain from it.
//!
//! Where results are nested, the outer error means that the database cannot be asked. The inner one is a [`Break`].

use std::path::Path;

use super::{CHECKPOINT_FILE, CheckpointError, TrustedKeys, read_checkpoint};
use crate::{
    adapters::store::{Db, Link, audit::Checkpoint},
    base::error::{Code, Error, Result},
};

/// Why nothing vouches for the chain.
#[derive(Debug, thiserror::Error)]
pub enum Break {
    #[error("{0}")]
    UnreadableFile(Box<CheckpointError>),
    #[error("{CHECKPOINT_FILE} is not signed by this instance's key")]
    ForeignFile,
    #[error("{CHECKPOINT_FILE} is missing, and the database holds no checkpoint by this instance's key")]
    NoCheckpoint,
    #[error("{CHECKPOINT_FILE} is missing, and nothing vouches for the records after {0}")]
    UnsignedEnd(i64),
    #[error("the chain no longer leads from record {0}, which was signed")]
    Broken(i64),
    #[error("{0}")]
    Damaged(Error),
}

/// Damage to a row is a break in the chain. Any other error only means that the database cannot be asked now.
pub(super) fn damage_as_break<T>(outcome: Result<Result<T, Break>>) -> Result<Result<T, Break>> {
    match outcome {
        Err(error) if error.code() == Code::Internal => Ok(Err(Break::Damaged(error))),
        other => other,
    }
}

/// `None` only if there is no such file.
pub(super) fn read_checkpoint_file(folder: &Path, keys: &TrustedKeys) -> Result<Option<Checkpoint>, Break> {
    let path = folder.join(CHECKPOINT_FILE);
    if path.symlink_metadata().is_err_and(|error| error.kind() == std::io::ErrorKind::NotFound) {
        return Ok(None);
    }
    let checkpoint = read_checkpoint(&path).map_err(|error| Break::UnreadableFile(Box::new(error)))?;
    if !keys.have_signed(&checkpoint) {
        return Err(Break::ForeignFile);
    }
    Ok(Some(checkpoint))
}

/// Where a node with no checkpoint file starts.
///
/// A new node of a cluster takes the newest stored checkpoint. A node with a database of its own is not new, and
/// whoever removed its file could have rewritten the chain's end too, so the chain must end at that checkpoint.
pub(super) fn stored_anchor(db: &mut Db, keys: &TrustedKeys, is_shared: bool) -> Result<Result<Link, Break>> {
    // This is read first, because another node stores its first checkpoint before it serves.
    let has_served = db.has_served()?;
    let stored = match db.last_checkpoint()? {
        Some(stored) if keys.have_signed(&stored) => stored,
        None if !has_served => return Ok(Ok(Link::default())),
        _ => return Ok(Err(Break::NoCheckpoint)),
    };

    if !is_shared {
        let newest = db.audit_head()?.seq;
        if newest > stored.seq {
            return Ok(Err(Break::UnsignedEnd(stored.seq)));
        }
    }
    Ok(Ok(Link { seq: stored.seq, hash: stored.hash }))
}

/// The newest record, if every link from `start` to it holds.
pub(super) fn follow(db: &mut Db, start: Link) -> Result<Result<Link, Break>> {
    let broken = Break::Broken(start.seq);
    let newest = db.audit_head()?.seq;

    // The first page begins with the anchor itself, which must still be there. A chain's very start has no record.
    let mut page = db.audit_after(start.seq - 1)?.into_iter();
    if start.seq > 0 {
        let is_intact = page.next().is_some_and(|first| first.seq == start.seq && first.hash == start.hash);
        if !is_intact {
            return Ok(Err(broken));
        }
    }

    let mut last = start;
    loop {
        for record in page {
            if record.seq != last.seq + 1 || !record.follows(last.hash) {
                return Ok(Err(broken));
            }
            last = Link { seq: record.seq, hash: record.hash };
        }
        if last.seq >= newest {
            return Ok(Ok(last));
        }

        let next_page = db.audit_after(last.seq)?;
        if next_page.is_empty() {
            return Ok(Err(broken));
        }
        page = next_page.into_iter();
    }
}
