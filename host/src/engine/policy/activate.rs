//! Changing the active revision. Every way in ends at [`Policies::activate`].

use std::{net::IpAddr, sync::Arc};

use futures_util::future::BoxFuture;

use super::{
    Active, Bundle, ChangeState, DIRECTORY_ACLS, Policies, Revision,
    error::ChangeError,
    folder::Marker,
    load::Tests,
    rights::{ChangeAcls, ChangePolicy, LogIn, Needs},
    signature,
    source::{MANIFEST, ManifestFile},
    watch::Timing,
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
        text,
        time::Time,
    },
    model::{contract::Question, event::Event, identity::Identity, request_context::RequestContext},
};

/// The setting that holds the highest sequence number of any signed bundle that has been active.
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

/// A bundle that has been compiled and tested, and is ready to be written to the store.
struct PendingActivation {
    bundle: Bundle,
    origin: Origin,
    changed_paths: Vec<String>,
    author: Option<Author>,
    signature_sequence: Option<i64>,
    /// The newest activation that this node knew of when it made the change.
    based_on: i64,
}

impl PendingActivation {
    fn commit(&self, tx: &mut Tx) -> Result<Activation> {
        if let Some(author) = &self.author {
            author.identity.require_login_not_ended(tx)?;
        }
        // A newer activation of this same bundle is no conflict: another node saw the same change in LDAP first.
        if let Some(newest) = tx.last_activation()?
            && newest.seq != self.based_on
            && newest.revision != self.bundle.digest()
        {
            return Err(ChangeError::ChangedByOtherNode.into());
        }
        record_activation(
            tx,
            &self.bundle,
            self.signature_sequence,
            self.origin,
            self.changed_paths.clone(),
            self.author.as_ref(),
        )
    }
}

/// Stores the bundle, and makes it the one that every node is to run.
pub fn record_activation(
    tx: &mut Tx,
    bundle: &Bundle,
    signature_sequence: Option<i64>,
    origin: Origin,
    changed: Vec<String>,
    author: Option<&Author>,
) -> Result<Activation> {
    let is_newest = note_signature(tx, signature_sequence)?;
    // A rollback and a recovery go back on purpose.
    let may_be_older = matches!(origin, Origin::Rollback | Origin::Local);
    if !is_newest && !may_be_older {
        let problem = Problem::new(signature::SIGNATURE, "a bundle that was signed later has already been active");
        return Err(Problems::from(problem.help("sign it again, or use `kennel policy rollback`")).into());
    }

    let revision = bundle.digest();
    let detail = format!("activated ({}); changed: {}", text::variant_name(&origin), changed.join(", "));
    let event = Event::new("policy", revision).under(revision).detail(detail);
    let seq = tx.audit(&with_author(event, author))?;

    let author = author.map(|author| author.identity.person.user.clone());
    let activation = Activation { seq, revision, at: Time::now(), origin, author, changed };
    tx.add_revision(revision, bundle.files())?;
    tx.add_activation(&activation)?;
    Ok(activation)
}

/// Keeps the highest sequence number that has been active. Says whether `sequence` is not below it.
fn note_signature(tx: &mut Tx, sequence: Option<i64>) -> Result<bool> {
    let Some(sequence) = sequence else { return Ok(true) };
    let is_newest = tx.setting::<i64>(NEWEST_SIGNATURE)?.is_none_or(|newest| sequence >= newest);
    if is_newest {
        tx.set(NEWEST_SIGNATURE, sequence)?;
    }
    Ok(is_newest)
}

fn with_author(event: Event, author: Option<&Author>) -> Event {
    match author {
        Some(author) => event.by_name(&author.identity.person.user, Some(author.address)),
        None => event,
    }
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
        // The change has a task of its own, so that a caller who hangs up cannot leave it half done.
        let task = tokio::spawn(async move { policies.apply_edit(author, origin, expected, edit).await });
        task.await.map_err(Error::internal)?
    }

    async fn apply_edit(
        &self,
        author: Author,
        origin: Origin,
        expected: Option<Digest>,
        edit: impl FnOnce(&Revision) -> Result<Bundle> + Send + 'static,
    ) -> Result<Applied> {
        let mut state = self.change_state.lock().await;
        self.catch_up(&mut state, Timing::Immediate).await;
        let previous = self.current().await?;
        if expected.is_some_and(|expected| expected != previous.digest) {
            return Err(Error::from(ChangeError::NotTheExpectedRevision).under(previous.digest));
        }

        let base = previous.clone();
        let edited = in_background(2, move || edit(&base)).await??;
        let bundle = self.with_directory_acls(edited, &previous.bundle)?;
        let revision = self.activate(&mut state, bundle, origin, Some(&author)).await?;

        let mut notes = Vec::new();
        notes.extend(self.write_back(&mut state, &revision));
        notes.extend(self.note_unused_edit(&previous.bundle, &revision.bundle));
        Ok(Applied { revision, previous: previous.digest, notes })
    }

    /// Does nothing if the bundle is the active one already. A refusal is audited.
    pub(super) async fn activate(
        &self,
        state: &mut ChangeState,
        bundle: Bundle,
        origin: Origin,
        author: Option<&Author>,
    ) -> Result<Arc<Revision>> {
        let digest = bundle.digest();
        let active = self.active.load_full();
        if let Some(active) = &active
            && active.revision.digest == digest
            && !self.is_behind()
        {
            return Ok(active.revision.clone());
        }

        let outcome = self.try_to_activate(state, bundle, origin, author, active.as_deref()).await;
        metrics::RELOADS.count(&[if outcome.is_ok() { "activated" } else { "refused" }]);
        if let Err(error) = &outcome
            && error.code() != Code::StoreUnavailable
        {
            let event = with_author(Event::new("policy", digest).failed(error), author);
            self.store.write(move |tx| tx.audit(&event)).await?;
        }
        outcome
    }

    async fn try_to_activate(
        &self,
        state: &mut ChangeState,
        bundle: Bundle,
        origin: Origin,
        author: Option<&Author>,
        active: Option<&Active>,
    ) -> Result<Arc<Revision>> {
        let signature_sequence = signature::verify(&bundle, &self.trusted_keys)?;
        let before = active.map(|active| active.revision.bundle.clone()).unwrap_or_default();
        let changed_paths = before.changed_paths(&bundle);
        // An author's change comes through the API, and so has to be written back to the folder.
        if let Some(folder) = &state.folder
            && author.is_some()
        {
            let paths = self.folder_part(&before).changed_paths(&self.folder_part(&bundle));
            folder.require_writable(&paths)?;
        }

        let revision = self.load(bundle, Tests::Run).await?;
        let pending = PendingActivation {
            bundle: revision.bundle.clone(),
            origin,
            changed_paths,
            author: author.cloned(),
            signature_sequence,
            based_on: state.last_activation,
        };
        let activation = if let (Some(author), Some(active)) = (author, active) {
            self.refuse_lockout(author, &active.revision, &revision).await?;
            author.authority.confirm().await?;
            self.commit_to_directory_and_store(pending, &before, &revision.bundle).await?
        } else {
            self.commit_to_store(pending).await?
        };

        state.last_activation = activation.seq;
        self.adopt(revision.clone(), activation);
        Ok(revision)
    }

    async fn commit_to_store(&self, pending: PendingActivation) -> Result<Activation> {
        self.store.write(move |tx| pending.commit(tx)).await
    }

    async fn commit_to_directory_and_store(
        &self,
        pending: PendingActivation,
        before: &Bundle,
        after: &Bundle,
    ) -> Result<Activation> {
        let Some(acls) = &self.directory_acls else { return self.commit_to_store(pending).await };
        acls.write(before, after).await?;
        let committed = self.commit_to_store(pending).await;

        // A change that its author saw refused must not stay in LDAP, from where the watcher would activate it.
        if committed.is_err()
            && let Err(error) = acls.write(after, before).await
        {
            tracing::error!("a refused change could not be taken out of the directory: {error}");
        }
        committed
    }

    /// Makes this node answer from a revision that the store has as the active one.
    pub(super) fn adopt(&self, revision: Arc<Revision>, activation: Activation) {
        for warning in &revision.warnings {
            tracing::warn!("{}", warning.summary());
        }
        let changed = text::shortened(&activation.changed.join(", "), 60);
        tracing::info!(revision = revision.digest.short(), ?changed, "policy activated");

        self.active.store(Some(Arc::new(Active { revision, activation })));
        let mut status = self.status.lock();
        status.behind_since = None;
        status.store_error = None;
    }

    /// Refuses a change after which its author could not undo it.
    async fn refuse_lockout(&self, author: &Author, old: &Arc<Revision>, new: &Arc<Revision>) -> Result<()> {
        let attributes = [&old.attributes[..], &new.attributes].concat();
        // What is hidden counts as absent here: no login reads an attribute until an active policy needs it.
        let identity = self.logins.complete_if_visible(author.identity.clone(), &attributes).await?.identity;
        let context = RequestContext::new(identity.person.clone(), Some(author.address));
        let questions = [
            LogIn::right(self.subsystem).question(),
            ChangePolicy::right(self.subsystem).question(),
            ChangeAcls::right(self.subsystem).question(),
        ];

        let old = old.clone();
        let new = new.clone();
        in_background(2, move || require_rights_kept(&old, &new, &context, &questions)).await??;
        Ok(())
    }

    pub fn with_directory_acls(&self, bundle: Bundle, active: &Bundle) -> Result<Bundle> {
        match &self.directory_acls {
            Some(acls) => acls.normalize(bundle, active),
            None => Ok(bundle),
        }
    }

    /// Where ACLs are kept in LDAP, an edit of the bundle's own file would seem to work and do nothing.
    fn note_unused_edit(&self, before: &Bundle, after: &Bundle) -> Option<String> {
        let acls = self.directory_acls.as_ref()?;
        let manifest: ManifestFile = parse_toml(MANIFEST, &after.text(MANIFEST)?).ok()?;
        let file = manifest.authorizer.config_file?.into_inner();
        if file == DIRECTORY_ACLS || !before.changed_paths(after).contains(&file) {
            return None;
        }
        Some(format!("the change to {file} has no effect: `policy.acls` keeps the ACLs in {}", acls.dn))
    }

    /// The files of a bundle that belong in the policy folder, which the copy of the ACLs in LDAP does not.
    pub(super) fn folder_part(&self, bundle: &Bundle) -> Bundle {
        if self.directory_acls.is_some() { bundle.clone().without(DIRECTORY_ACLS) } else { bundle.clone() }
    }

    /// Makes the policy folder hold the revision. Returns what the author should know, if anything.
    pub(super) fn write_back(&self, state: &mut ChangeState, revision: &Revision) -> Option<String> {
        let folder = state.folder.as_mut()?;
        let wanted = self.folder_part(&revision.bundle);
        let is_broken = self.status.lock().folder_error.is_some();
        if folder.marker == Marker::At(wanted.digest()) && !is_broken {
            return None;
        }

        let note = match tokio::task::block_in_place(|| folder.write_back(&wanted)) {
            Ok(displaced_to) => {
                self.status.lock().folder_error = None;
                let displaced_to = displaced_to?;
                format!("edits in the policy folder that never became active were moved to {}", displaced_to.display())
            }
            Err(error) => {
                state.retry_later();
                format!("the policy folder is out of date, and cannot be written: {error:#}")
            }
        };
        tracing::warn!("{note}");
        Some(note)
    }
}

/// Fails if `new` denies any of the questions that `old` allows. This blocks.
fn require_rights_kept(
    old: &Revision,
    new: &Revision,
    context: &RequestContext,
    questions: &[Question],
) -> Result<(), ChangeError> {
    let before = old.decide(&mut Run::default(), context, questions).map_err(ChangeError::AuthorsRightsUndecided)?;
    let after = new.decide(&mut Run::default(), context, questions).map_err(ChangeError::AuthorsRightsUndecided)?;
    for (position, question) in questions.iter().enumerate() {
        if before[position].allowed && !after[position].allowed {
            return Err(ChangeError::AuthorLosesRight(question.clone()));
        }
    }
    Ok(())
}
