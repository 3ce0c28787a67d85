//! Signing checkpoints. A signature vouches for all that came before, so none is made over a break.

use std::{
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use super::{
    ACCEPTANCE, CHECKPOINT_FILE, FORMAT,
    anchor::{self, Break},
    statement,
};
use crate::{
    adapters::store::{
        Store,
        audit::{Checkpoint, Link},
    },
    base::{
        error::{Error, Result},
        files::{self, Access},
        time::Time,
    },
    model::event::Event,
    pki::keys::{Signer, Statement},
};

pub struct Auditor {
    store: Store,
    pub signer: Arc<Signer>,
    folder: PathBuf,
    /// The newest link that this process has checked. It stands in if the checkpoint file goes missing.
    checked: tokio::sync::Mutex<Option<Link>>,
    is_broken: AtomicBool,
}

impl Auditor {
    pub fn new(store: &Store, signer: Arc<Signer>, folder: &Path) -> Self {
        Self { store: store.clone(), signer, folder: folder.into(), checked: None.into(), is_broken: false.into() }
    }

    pub fn is_broken(&self) -> bool {
        self.is_broken.load(Relaxed)
    }

    /// Signs the newest record, if it is not signed yet. After a break, the checkpoint file stays as evidence.
    pub async fn checkpoint(&self) -> Result<()> {
        let mut checked = self.checked.lock().await;
        let witness = anchor::read_witness(&self.folder, self.signer.key.public());
        let witness = witness.map(|witness| witness.map(|witness| Link { seq: witness.seq, hash: witness.hash }));
        let signed = witness.as_ref().ok().copied().flatten();
        let head = match witness {
            Ok(witness) => self.follow(witness.or(*checked)).await?,
            Err(unusable) => Err(unusable),
        };
        let was_broken = self.is_broken.swap(head.is_err(), Relaxed);
        match head {
            Ok(head) => {
                *checked = Some(head);
                if head.seq > 0 && signed != Some(head) {
                    self.sign(head).await?;
                }
            }
            Err(why) if !was_broken => tracing::error!(
                "the audit chain is no longer signed: {why}; run `kennel audit verify`, and once you know why, \
                 `kennel audit accept`"
            ),
            Err(_) => {}
        }
        Ok(())
    }

    async fn follow(&self, start: Option<Link>) -> Result<Result<Link, Break>> {
        let key = self.signer.key.public().clone();
        let is_shared = self.store.is_shared();
        let following = self.store.read(move |db| {
            let start = match start {
                Some(start) => Ok(start),
                None => anchor::without_witness(db, &key, is_shared)?,
            };
            match start {
                Ok(start) => anchor::follow(db, start),
                Err(why) => Ok(Err(why)),
            }
        });
        anchor::damage_as_break(following.await)
    }

    async fn sign(&self, Link { seq, hash }: Link) -> Result<()> {
        let mut checkpoint = Checkpoint { format: FORMAT, seq, at: Time::now(), hash, signature: Vec::new() };
        let signature = self.signer.key.sign_statement(Statement::AuditCheckpoint, &statement(&checkpoint));
        checkpoint.signature = signature.map_err(Error::internal)?;
        let text = serde_json::to_string(&checkpoint).map_err(Error::internal)? + "\n";
        self.store.write(move |tx| tx.add_checkpoint(&checkpoint)).await?;
        tracing::info!(target: "kennel::checkpoint", "{}", text.trim_end());
        files::write(&self.folder.join(CHECKPOINT_FILE), text, Access::Public).map_err(Error::internal)
    }

    /// Signs the chain as it stands, on the operator's word, which becomes a record of it. Returns that record's number.
    pub async fn accept(&self, reason: &str) -> anyhow::Result<i64> {
        let event = Event::new(ACCEPTANCE, "").detail(reason);
        let (seq, hash) = self.store.write(move |tx| tx.audit(&event).and_then(|_| tx.audit_head())).await?;
        let witness = self.folder.join(CHECKPOINT_FILE);
        if witness.is_file() {
            let evidence = witness.with_file_name(format!("audit-checkpoint-before-{seq}.json"));
            files::write(&evidence, files::read(&witness)?, Access::Public)?;
        }
        self.sign(Link { seq, hash }).await?;
        Ok(seq)
    }
}
