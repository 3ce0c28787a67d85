//! Changing the active revision. Every way in ends at [`Policies::activate`].

use std::{net::IpAddr, sync::Arc, time::Instant};

use futures_util::future::BoxFuture;

use super::{
    Active, Bundle, DIRECTORY_ACLS, LoadFailure, Policies, Revision, Turn,
    folder::Marker,
    rights::{ChangeAcls, ChangePolicy, LogIn, Needs},
    signature,
    source::{MANIFEST, ManifestFile},
};
use crate::{
    adapters::{
        sandbox::Run,
        store::{
            Tx,
            policies::{Activation, Origin},
        },
    },
    base::{
        background::in_background,
        digest::Digest,
        error::{Code, Error, Result},
        metrics,
        problem::{Problem, Problems, parse_toml},
        time::Time,
    },
    model::{event::Event, identity::Identity, request_context::RequestContext},
};

const NEWEST_SIGNATURE: &str = "policy_sequence";

#[derive(Clone)]
pub struct Author {
    pub identity: Arc<Identity>,
    pub address: IpAddr,
    pub authority: Arc<dyn Authority>,
}

/// An author's login and right, which may end while their change is uploaded and compiled.
pub trait Authority: Send + Sync {
    fn confirm(&self) -> BoxFuture<'_, Result<()>>;
}

pub struct Applied {
    pub revision: Arc<Revision>,
    pub previous: Digest,
    pub notes: Vec<String>,
}

/// Stores the bundle, and makes it the one that every node is to run.
pub fn record_activation(
    tx: &mut Tx,
    bundle: &Bundle,
    origin: Origin,
    changed: Vec<String>,
    author: Option<&Author>,
) -> Result<Activation> {
    let revision = bundle.digest();
    let detail = format!("activated ({}); changed: {}", format!("{origin:?}").to_lowercase(), changed.join(", "));
    let seq = tx.audit(&authored(Event::new("policy", revision).under(revision).detail(detail), author))?;
    let author = author.map(|author| author.identity.person.user.clone());
    let activation = Activation { seq, revision, at: Time::now(), origin, author, changed };
    tx.add_revision(revision, bundle.files())?;
    tx.add_activation(&activation).map(|()| activation)
}

/// Keeps the highest sequence number that has been active. Says whether `sequence` is not below it.
pub fn note_signature(tx: &mut Tx, sequence: Option<i64>) -> Result<bool> {
    let Some(sequence) = sequence else { return Ok(true) };
    let is_newest = tx.setting::<i64>(NEWEST_SIGNATURE)?.is_none_or(|newest| sequence >= newest);
    if is_newest {
        tx.set(NEWEST_SIGNATURE, sequence)?;
    }
    Ok(is_newest)
}

fn authored(event: Event, author: Option<&Author>) -> Event {
    author.into_iter().fold(event, |event, author| event.by_name(&author.identity.person.user, Some(author.address)))
}

impl Policies {
    /// `edit` gets the revision that is active once no other change is under way. With
    /// `expected`, the change is refused if that is another.
    pub async fn change(
        self: &Arc<Self>,
        author: Author,
        origin: Origin,
        expected: Option<Digest>,
        edit: impl FnOnce(&Revision) -> Result<Bundle> + Send + 'static,
    ) -> Result<Applied> {
        let policies = self.clone();
        // On a task of its own, so that a caller who hangs up cannot leave it half done.
        let changing = tokio::spawn(async move {
            let mut turn = policies.turn.lock().await;
            policies.catch_up(&mut turn, true).await;
            let active = policies.current().await?;
            if expected.is_some_and(|expected| expected != active.digest) {
                return Err(Code::RevisionChanged
                    .because("the active revision is no longer the one in If-Match")
                    .under(active.digest));
            }
            let (previous, base) = (active.digest, active.clone());
            let bundle = policies.with_directory_acls(in_background(2, move || edit(&base)).await??, &active.bundle)?;
            let revision = policies.activate(&mut turn, bundle, origin, Some(&author)).await?;
            let mut notes: Vec<_> = policies.write_back(&mut turn, &revision).into_iter().collect();
            notes.extend(policies.note_unused_edit(&active.bundle, &revision.bundle));
            Ok(Applied { revision, previous, notes })
        });
        changing.await.map_err(Error::internal)?
    }

    async fn activate(
        &self,
        turn: &mut Turn,
        bundle: Bundle,
        origin: Origin,
        author: Option<&Author>,
    ) -> Result<Arc<Revision>> {
        let (digest, active) = (bundle.digest(), self.active.load_full());
        if let Some(active) = active.as_ref().filter(|active| active.revision.digest == digest && !self.is_behind()) {
            return Ok(active.revision.clone());
        }
        let activated = self.try_to_activate(turn, bundle, origin, author, active.as_deref()).await;
        metrics::RELOADS.count(&[if activated.is_ok() { "activated" } else { "refused" }]);
        if let Some(error) = activated.as_ref().err().filter(|error| error.code() != Code::StoreUnavailable) {
            let event = authored(Event::new("policy", digest).failed(error), author);
            self.store.write(move |tx| tx.audit(&event)).await?;
        }
        activated
    }

    async fn try_to_activate(
        &self,
        turn: &mut Turn,
        bundle: Bundle,
        origin: Origin,
        author: Option<&Author>,
        active: Option<&Active>,
    ) -> Result<Arc<Revision>> {
        let sequence = signature::verify(&bundle, &self.trusted_keys)?;
        let before = active.map(|active| active.revision.bundle.clone()).unwrap_or_default();
        let changed = before.changed_paths(&bundle);
        if let Some(folder) = turn.folder.as_ref().filter(|_| author.is_some()) {
            folder.require_writable(&self.folder_part(&before).changed_paths(&self.folder_part(&bundle)))?;
        }
        let revision = self.load(bundle, true).await?;
        if let Some((author, active)) = author.zip(active) {
            self.refuse_lockout(author, &active.revision, &revision).await?;
            author.authority.confirm().await?;
        }
        let directory_acls = self.directory_acls.as_ref().filter(|_| author.is_some() && active.is_some());
        if let Some(acls) = directory_acls {
            acls.write(&before, &revision.bundle).await?;
        }
        let (bundle, author, last_seen) = (revision.bundle.clone(), author.cloned(), turn.last_seen);
        let commit = self.store.write(move |tx| {
            if let Some(author) = &author {
                author.identity.require_standing(tx)?;
            }
            // Another node may have seen this very change in the directory, and been quicker.
            let is_other = |last: Activation| last.seq != last_seen && last.revision != bundle.digest();
            if tx.last_activation()?.is_some_and(is_other) {
                return Err(Code::RevisionChanged.because("another node changed the policy meanwhile"));
            }
            if !note_signature(tx, sequence)? && origin != Origin::Rollback {
                let problem =
                    Problem::new(signature::SIGNATURE, "a bundle that was signed later has already been active");
                return Err(Problems::from(problem.help("sign it again, or use `kennel policy rollback`")).into());
            }
            record_activation(tx, &bundle, origin, changed.clone(), author.as_ref())
        });
        let committed = commit.await;
        // Or a change that its author saw refused would come in by way of the directory.
        if let Some(acls) = directory_acls.filter(|_| committed.is_err())
            && let Err(error) = acls.write(&revision.bundle, &before).await
        {
            tracing::error!("a refused change could not be taken out of the directory: {error}");
        }
        let activation = committed?;
        turn.last_seen = activation.seq;
        self.adopt(revision.clone(), activation);
        Ok(revision)
    }

    fn adopt(&self, revision: Arc<Revision>, activation: Activation) {
        revision.warnings.iter().for_each(|warning| tracing::warn!("{}", warning.summary()));
        tracing::info!(revision = revision.digest.short(), changed = ?crate::base::text::shortened(&activation.changed.join(", "), 60), "policy activated");
        self.active.store(Some(Arc::new(Active { revision, activation })));
        let mut status = self.status.lock();
        (status.behind_since, status.unloadable) = (None, None);
    }

    async fn refuse_lockout(&self, author: &Author, old: &Arc<Revision>, new: &Arc<Revision>) -> Result<()> {
        let attributes = [&old.attributes[..], &new.attributes].concat();
        // What is hidden counts as absent here: no login reads an attribute until an active policy needs it.
        let (identity, _) = self.logins.complete_if_visible(author.identity.clone(), &attributes).await?;
        let context = RequestContext::new(identity.person.clone(), Some(author.address));
        let questions =
            [LogIn::right, ChangePolicy::right, ChangeAcls::right].map(|right| right(self.subsystem).question());
        let (old, new) = (old.clone(), new.clone());
        let lost = in_background(2, move || {
            let decide = |revision: &Revision| revision.decide(&mut Run::default(), &context, &questions);
            let (before, after) = (decide(&old)?, decide(&new)?);
            let lost = questions
                .iter()
                .zip(before.iter().zip(&after))
                .find(|(_, (before, after))| before.allowed && !after.allowed);
            Ok::<_, super::PolicyFailure>(lost.map(|(question, _)| format!("you would lose {question}")))
        });
        match lost.await?.unwrap_or_else(|stop| Some(stop.to_string())) {
            Some(why) => Err(Code::WouldLockOut.because(format!("the change would lock you out: {why}"))),
            None => Ok(()),
        }
    }

    pub fn with_directory_acls(&self, bundle: Bundle, active: &Bundle) -> Result<Bundle> {
        self.directory_acls.iter().try_fold(bundle, |bundle, acls| acls.tidy(bundle, active))
    }

    /// Where ACLs are kept in LDAP, an edit of the bundle's own file would seem to work and do nothing.
    fn note_unused_edit(&self, before: &Bundle, after: &Bundle) -> Option<String> {
        let acls = self.directory_acls.as_ref()?;
        let manifest: ManifestFile = parse_toml(MANIFEST, &after.text(MANIFEST)?).ok()?;
        let file = manifest.authorizer.config_file?.into_inner();
        let is_edited = file != DIRECTORY_ACLS && before.changed_paths(after).contains(&file);
        is_edited.then(|| format!("the change to {file} has no effect: `policy.acls` keeps the ACLs in {}", acls.dn))
    }

    fn folder_part(&self, bundle: &Bundle) -> Bundle {
        if self.directory_acls.is_some() { bundle.clone().without(DIRECTORY_ACLS) } else { bundle.clone() }
    }

    /// Returns what the author should know.
    fn write_back(&self, turn: &mut Turn, revision: &Revision) -> Option<String> {
        let (folder, wanted) = (turn.folder.as_mut()?, self.folder_part(&revision.bundle));
        let is_broken = self.status.lock().folder_error.is_some();
        if folder.marker == Marker::At(wanted.digest()) && !is_broken {
            return None;
        }
        let note = match tokio::task::block_in_place(|| folder.write_back(&wanted)) {
            Ok(aside) => {
                self.status.lock().folder_error = None;
                format!("edits in the policy folder that never became active were moved to {}", aside?.display())
            }
            Err(error) => {
                turn.retry_at = Instant::now() + super::RETRY;
                format!("the policy folder is out of date, and cannot be written: {error:#}")
            }
        };
        tracing::warn!("{note}");
        Some(note)
    }

    /// Takes in what has changed elsewhere: on another node, in the folder, or in the directory.
    pub(super) async fn catch_up(&self, turn: &mut Turn, at_once: bool) {
        if self.follow_store(turn).await.is_err() {
            turn.retry_at = Instant::now() + super::RETRY;
            return;
        }
        self.follow_folder(turn, at_once).await;
        let (Some(acls), Some(active)) = (&self.directory_acls, self.active.load_full()) else { return };
        if std::mem::take(&mut turn.directory_changed) || at_once {
            let refreshed = acls.refresh(active.revision.bundle.clone()).await;
            let digest = refreshed.as_ref().ok().map(Bundle::digest);
            if digest.is_some() && digest == turn.refused_from_directory {
                return;
            }
            let outcome = async { self.activate(turn, refreshed?, Origin::Directory, None).await }.await;
            let is_final = |error: &Error| error.code() == Code::InvalidPolicy;
            turn.refused_from_directory = digest.filter(|_| outcome.as_ref().is_err_and(is_final));
            note_failure(&mut self.status.lock().directory_error, outcome.err());
        }
    }

    async fn follow_store(&self, turn: &mut Turn) -> Result<()> {
        let Some(last) = self.store.lookup(|db| db.last_activation()).await? else { return Ok(()) };
        if last.seq == turn.last_seen && (!self.is_behind() || Instant::now() < turn.retry_at) {
            return Ok(());
        }
        turn.last_seen = last.seq;
        self.status.lock().behind_since.get_or_insert_with(Instant::now);
        let load = async {
            let bundle = self.stored(last.revision).await?;
            signature::verify(&bundle, &self.trusted_keys)?;
            self.load(bundle, false).await
        };
        match load.await {
            Ok(revision) => self.adopt(revision, last),
            Err(error) => {
                turn.retry_at = Instant::now() + super::RETRY;
                note_failure(&mut self.status.lock().unloadable, Some(error.under(last.revision)));
            }
        }
        Ok(())
    }

    async fn follow_folder(&self, turn: &mut Turn, at_once: bool) {
        let Some(folder) = turn.folder.as_mut() else { return };
        let marker = folder.marker;
        if let Some(read) =
            (marker != Marker::Writing).then(|| tokio::task::block_in_place(|| folder.changed(at_once))).flatten()
        {
            let outcome = async { self.take_from_folder(turn, self.folder_part(&read?), marker).await }.await;
            if let Some(folder) = turn
                .folder
                .as_mut()
                .filter(|_| outcome.as_ref().is_err_and(|error| error.code() != Code::InvalidPolicy))
            {
                folder.look_again();
                turn.retry_at = Instant::now() + super::RETRY;
            }
            note_failure(&mut self.status.lock().folder_error, outcome.err());
        }
        let marker = turn.folder.as_ref().map(|folder| folder.marker).filter(|marker| *marker != Marker::None);
        if let Some((active, marker)) =
            self.active.load_full().zip(marker).filter(|_| !self.is_behind() && Instant::now() >= turn.retry_at)
            && marker != Marker::At(self.folder_part(&active.revision.bundle).digest())
        {
            self.write_back(turn, &active.revision);
        }
    }

    async fn take_from_folder(&self, turn: &mut Turn, bundle: Bundle, marker: Marker) -> Result<()> {
        let digest = bundle.digest();
        let is_out_of_date = match marker {
            Marker::None => self.store.read(move |db| db.was_ever_active(digest)).await?,
            marker => marker == Marker::At(digest) && turn.last_seen != 0,
        };
        if !is_out_of_date {
            let bundle = match (&self.directory_acls, self.active.load_full()) {
                (Some(acls), Some(active)) if active.revision.bundle.files().contains_key(DIRECTORY_ACLS) => {
                    acls.tidy(bundle, &active.revision.bundle)?
                }
                (Some(acls), _) => acls.refresh(bundle).await?,
                (None, _) => bundle,
            };
            self.activate(turn, bundle, Origin::Folder, None).await?;
        }
        turn.folder
            .iter_mut()
            .filter(|_| marker != Marker::At(digest))
            .try_for_each(|folder| folder.mark(Marker::At(digest)))
            .map_err(Error::internal)
    }
}

/// Logs a failure when it is new.
fn note_failure(last: &mut Option<LoadFailure>, error: Option<Error>) {
    let Some(error) = error else { return *last = None };
    if last.as_ref().is_none_or(|last| last.error.detail != error.to_string()) {
        tracing::error!("policy not loaded: {error}");
        *last = Some(LoadFailure { at: Time::now(), error: error.details() });
    }
}
