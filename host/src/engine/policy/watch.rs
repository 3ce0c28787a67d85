//! Taking in changes that were made elsewhere: on another node, in the policy folder, or in LDAP.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::FutureExt;
use tokio::{sync::Notify, task::block_in_place, time::sleep};

use super::{
    Bundle, ChangeState, DIRECTORY_ACLS, LoadFailure, Policies, RETRY_DELAY, Revision, folder::Marker, load::Tests,
    signature,
};
use crate::{
    adapters::store::policies::Origin,
    base::{
        digest::Digest,
        error::{Code, Error, Result},
        time::Time,
    },
};

const POLL_INTERVAL: Duration = Duration::from_millis(125);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Timing {
    /// The folder is read once it has stopped changing, and LDAP once it has announced a change.
    Routine,
    /// Both are read without waiting.
    Immediate,
}

impl Policies {
    /// Follows the folder, the store and the directory, and feeds the shadow. It never returns.
    pub async fn watch(self: Arc<Self>) {
        let directory_changed = Arc::new(Notify::new());
        tokio::join!(
            self.listen_to_directory(&directory_changed),
            self.poll_for_changes(&directory_changed),
            self.feed_shadow(),
        );
    }

    async fn listen_to_directory(&self, changed: &Arc<Notify>) {
        if let Some(acls) = &self.directory_acls {
            acls.directory.clone().watch(acls.dn.clone(), changed.clone()).await;
        }
    }

    async fn poll_for_changes(&self, directory_changed: &Notify) {
        loop {
            sleep(POLL_INTERVAL).await;
            let mut state = self.change_state.lock().await;
            if directory_changed.notified().now_or_never().is_some() {
                state.directory_changed = true;
            }
            if !state.is_waiting_to_retry() {
                self.catch_up(&mut state, Timing::Routine).await;
            }
        }
    }

    async fn feed_shadow(&self) {
        loop {
            let pause = match self.advance_shadow().await {
                Ok(true) => POLL_INTERVAL,
                // There were no new records.
                Ok(false) => 4 * POLL_INTERVAL,
                Err(_) => 5 * RETRY_DELAY,
            };
            sleep(pause).await;
        }
    }

    pub(super) async fn catch_up(&self, state: &mut ChangeState, timing: Timing) {
        if self.follow_store(state).await.is_err() {
            state.retry_later();
            return;
        }
        self.follow_folder(state, timing).await;
        self.follow_directory(state, timing).await;
    }

    /// Fails only if the store cannot be asked. A revision that cannot be loaded is noted in the status.
    async fn follow_store(&self, state: &mut ChangeState) -> Result<()> {
        let Some(newest) = self.store.lookup(|db| db.last_activation()).await? else { return Ok(()) };
        let is_known = newest.seq == state.last_activation;
        if is_known && (!self.is_behind() || state.is_waiting_to_retry()) {
            return Ok(());
        }

        state.last_activation = newest.seq;
        self.status.lock().behind_since.get_or_insert_with(Instant::now);
        match self.load_activated(newest.revision).await {
            Ok(revision) => self.adopt(revision, newest),
            Err(error) => {
                state.retry_later();
                note_outcome(&mut self.status.lock().store_error, Err(error.under(newest.revision)));
            }
        }
        Ok(())
    }

    async fn load_activated(&self, revision: Digest) -> Result<Arc<Revision>> {
        let bundle = self.stored(revision).await?;
        signature::verify(&bundle, &self.trusted_keys)?;
        self.load(bundle, Tests::Skip).await
    }

    async fn follow_directory(&self, state: &mut ChangeState, timing: Timing) {
        let Some(acls) = &self.directory_acls else { return };
        let Some(active) = self.active.load_full() else { return };
        let has_changed = std::mem::take(&mut state.directory_changed);
        if !has_changed && timing == Timing::Routine {
            return;
        }

        let bundle = match acls.refresh(active.revision.bundle.clone()).await {
            Ok(bundle) => bundle,
            Err(error) => {
                state.refused_from_directory = None;
                note_outcome(&mut self.status.lock().directory_error, Err(error));
                return;
            }
        };
        let digest = bundle.digest();
        if state.refused_from_directory == Some(digest) {
            return;
        }

        let outcome = self.activate(state, bundle, Origin::Directory, None).await.map(drop);
        state.refused_from_directory = match &outcome {
            Err(error) if is_permanent(error) => Some(digest),
            _ => None,
        };
        note_outcome(&mut self.status.lock().directory_error, outcome);
    }

    async fn follow_folder(&self, state: &mut ChangeState, timing: Timing) {
        self.take_folder_edits(state, timing).await;
        self.update_stale_folder(state);
    }

    async fn take_folder_edits(&self, state: &mut ChangeState, timing: Timing) {
        let Some(folder) = state.folder.as_mut() else { return };
        // A folder that was refused may name an issuer that has been added since.
        let issuer_count = self.issuers.as_ref().map_or(0, |issuers| issuers.catalog().names().len());
        if std::mem::replace(&mut state.issuer_count, issuer_count) != issuer_count {
            folder.read_again();
        }
        let marker = folder.marker;
        // A folder that is half written holds no policy that anyone meant.
        if marker == Marker::Writing {
            return;
        }
        let Some(content) = block_in_place(|| folder.read_if_changed(timing)) else { return };

        let outcome = match content {
            Ok(bundle) => self.take_from_folder(state, self.folder_part(&bundle), marker).await,
            Err(problems) => Err(problems.into()),
        };
        if let Err(error) = &outcome
            && !is_permanent(error)
            && let Some(folder) = state.folder.as_mut()
        {
            folder.read_again();
            state.retry_later();
        }
        note_outcome(&mut self.status.lock().folder_error, outcome);
    }

    async fn take_from_folder(&self, state: &mut ChangeState, bundle: Bundle, marker: Marker) -> Result<()> {
        let digest = bundle.digest();
        // Content that was active before is no edit. Activating it could undo a later change.
        let was_active = match marker {
            Marker::None => self.store.read(move |db| db.was_ever_active(digest)).await?,
            Marker::At(marked) => marked == digest && state.last_activation != 0,
            Marker::Writing => false,
        };
        if !was_active {
            let bundle = self.add_current_directory_acls(bundle).await?;
            self.activate(state, bundle, Origin::Folder, None).await?;
        }

        if let Some(folder) = &mut state.folder
            && marker != Marker::At(digest)
        {
            folder.mark(Marker::At(digest)).map_err(Error::internal)?;
        }
        Ok(())
    }

    /// Takes the copy in the active revision, and asks LDAP only if there is none.
    async fn add_current_directory_acls(&self, bundle: Bundle) -> Result<Bundle> {
        let Some(acls) = &self.directory_acls else { return Ok(bundle) };
        match self.active.load_full() {
            Some(active) if active.revision.bundle.contains(DIRECTORY_ACLS) => {
                acls.normalize(bundle, &active.revision.bundle)
            }
            _ => acls.refresh(bundle).await,
        }
    }

    /// Writes the active revision to a folder that is marked as holding another, or as half written.
    fn update_stale_folder(&self, state: &mut ChangeState) {
        let Some(folder) = &state.folder else { return };
        let Some(active) = self.active.load_full() else { return };
        if folder.marker == Marker::None || self.is_behind() || state.is_waiting_to_retry() {
            return;
        }
        let wanted = self.folder_part(&active.revision.bundle).digest();
        if folder.marker != Marker::At(wanted) {
            self.write_back(state, &active.revision);
        }
    }
}

/// Whether the same bundle would fail again.
fn is_permanent(error: &Error) -> bool {
    error.code() == Code::InvalidPolicy
}

/// Keeps a failure in `last`, and logs it if it is new. A success clears `last`.
fn note_outcome(last: &mut Option<LoadFailure>, outcome: Result<()>) {
    let Err(error) = outcome else {
        *last = None;
        return;
    };
    if last.as_ref().is_none_or(|last| last.error.detail != error.to_string()) {
        tracing::error!("policy not loaded: {error}");
        *last = Some(LoadFailure { at: Time::now(), error: error.details() });
    }
}
