//! Signing checkpoints. A signature vouches for all that came before, so none is made over a break.

use std::{
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use super::{
    ACCEPTANCE, CHECKPOINT_FILE, CheckpointError, CheckpointSigner, FORMAT,
    anchor::{self, Break},
};
use crate::{
    adapters::store::{Link, Store, audit::Checkpoint},
    base::{
        error::{Error, Result},
        files::{self, Access},
        time::Time,
    },
    model::event::Event,
};

pub struct Auditor {
    store: Store,
    signer: CheckpointSigner,
    folder: PathBuf,
    /// The newest link that this process has checked. It stands in if the checkpoint file goes missing.
    checked: tokio::sync::Mutex<Option<Link>>,
    is_broken: AtomicBool,
}

impl Auditor {
    pub fn new(store: &Store, signer: CheckpointSigner, folder: &Path) -> Self {
        Self { store: store.clone(), signer, folder: folder.into(), checked: None.into(), is_broken: false.into() }
    }

    pub fn is_broken(&self) -> bool {
        self.is_broken.load(Relaxed)
    }

    /// Signs the newest record, if it is not signed yet. After a break, the checkpoint file stays as evidence.
    pub async fn checkpoint(&self) -> Result<()> {
        let mut checked = self.checked.lock().await;
        let in_file = match anchor::read_checkpoint_file(&self.folder, &self.signer.keys.trusted()) {
            Ok(checkpoint) => checkpoint.map(|checkpoint| Link { seq: checkpoint.seq, hash: checkpoint.hash }),
            Err(why) => {
                self.note_break(&why);
                return Ok(());
            }
        };
        let head = match self.follow(in_file.or(*checked)).await? {
            Ok(head) => head,
            Err(why) => {
                self.note_break(&why);
                return Ok(());
            }
        };

        self.is_broken.store(false, Relaxed);
        *checked = Some(head);
        if head.seq > 0 && in_file != Some(head) {
            self.sign(head).await?;
        }
        Ok(())
    }

    /// A break is logged only when it begins.
    fn note_break(&self, why: &Break) {
        let was_broken = self.is_broken.swap(true, Relaxed);
        if !was_broken {
            tracing::error!(
                "the audit chain is no longer signed: {why}; run `kennel audit verify`, and once you know why, \
                 `kennel audit accept`"
            );
        }
    }

    /// Follows the chain to its newest record. Without a `start`, it starts at the database's own checkpoint.
    async fn follow(&self, start: Option<Link>) -> Result<Result<Link, Break>> {
        let keys = self.signer.keys.trusted();
        let is_shared = self.store.is_shared();
        let following = self.store.read(move |db| {
            if let Some(start) = start {
                return anchor::follow(db, start);
            }
            match anchor::stored_anchor(db, &keys, is_shared)? {
                Ok(start) => anchor::follow(db, start),
                Err(why) => Ok(Err(why)),
            }
        });
        anchor::damage_as_break(following.await)
    }

    async fn sign(&self, Link { seq, hash }: Link) -> Result<()> {
        let unsigned = Checkpoint { format: FORMAT, seq, at: Time::now(), hash, signature: Vec::new(), signer: None };
        let checkpoint = self.signer.sign(unsigned)?;
        let text = serde_json::to_string(&checkpoint).map_err(Error::internal)? + "\n";

        self.store.write(move |tx| tx.add_checkpoint(&checkpoint)).await?;
        tracing::info!(target: "kennel::checkpoint", "{}", text.trim_end());
        files::write(&self.folder.join(CHECKPOINT_FILE), text, Access::Public).map_err(Error::internal)
    }

    /// Signs the chain as it stands, because the operator vouches for it. That is itself audited, and the number of
    /// its record is returned.
    pub async fn accept(&self, reason: &str) -> Result<i64, CheckpointError> {
        let event = Event::new(ACCEPTANCE, "").detail(reason);
        let commit = self.store.write(move |tx| {
            tx.audit(&event)?;
            tx.audit_head()
        });
        let Link { seq, hash } = commit.await?;

        // Signing replaces the checkpoint file, which is the evidence of the break.
        let checkpoint_file = self.folder.join(CHECKPOINT_FILE);
        if checkpoint_file.is_file() {
            let evidence = checkpoint_file.with_file_name(format!("audit-checkpoint-before-{seq}.json"));
            files::write(&evidence, files::read(&checkpoint_file)?, Access::Public)?;
        }
        self.sign(Link { seq, hash }).await?;
        Ok(seq)
    }
}
