//! Fetching bundles from the store, and compiling them off the threads that serve requests.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures_util::future::join_all;
use tokio::sync::OwnedSemaphorePermit;

use super::{
    Bundle, InstanceFacts, Policies, Revision, compile,
    error::{RevisionError, Unavailable},
    run_cases,
};
use crate::{
    adapters::{
        directory::{Directory, Schema},
        sandbox::Sandbox,
        store::Store,
    },
    base::{background::in_background, digest::Digest, error::Result, problem::Problems},
};

/// A schema only gives warnings at load, so a slow directory is not waited for.
const SCHEMA_TIMEOUT: Duration = Duration::from_secs(1);
const CANDIDATE_QUEUE_TIMEOUT: Duration = Duration::from_secs(30);

/// Whether loading a bundle includes running its own tests.
#[derive(Clone, Copy)]
pub(super) enum Tests {
    Run,
    Skip,
}

/// Compiles a bundle and runs its tests. This blocks.
pub fn check(sandbox: &Sandbox, bundle: Bundle, instance_facts: &InstanceFacts) -> Result<Revision, Problems> {
    let revision = compile(sandbox, bundle, instance_facts)?;
    let failures: Vec<_> = run_cases(&revision).into_iter().filter_map(|result| result.failure).collect();
    if failures.is_empty() { Ok(revision) } else { Err(Problems(failures)) }
}

/// The bundle of a revision in the store.
pub async fn stored(store: &Store, revision: Digest) -> Result<Bundle> {
    let reading = store.read(move |db| {
        let files = db.revision(revision)?.ok_or(RevisionError::Unknown(revision))?;
        let mut bundle = Bundle::default();
        for (path, content) in files {
            bundle.insert(&path, content)?;
        }
        if bundle.digest() != revision {
            return Err(RevisionError::Altered(revision).into());
        }
        Ok(bundle)
    });
    reading.await
}

impl Policies {
    pub async fn stored(&self, revision: Digest) -> Result<Bundle> {
        stored(&self.store, revision).await
    }

    /// A revision, from its digest or the first six or more digits of that.
    pub async fn resolve(&self, digits: &str) -> Result<Digest> {
        if !(6..=64).contains(&digits.len()) || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(RevisionError::BadPrefix.into());
        }
        let prefix = digits.to_ascii_lowercase();
        let found = self.store.read(move |db| db.revisions_starting(&prefix)).await?;
        match found[..] {
            [only] => Ok(only),
            [] => Err(RevisionError::UnknownPrefix(digits.into()).into()),
            _ => Err(RevisionError::AmbiguousPrefix(digits.into()).into()),
        }
    }

    /// Loads a bundle without activating it.
    pub async fn candidate(&self, bundle: Bundle, with_tests: bool) -> Result<Arc<Revision>> {
        let permit = self.candidate_gate.enter(CANDIDATE_QUEUE_TIMEOUT).await.ok_or(Unavailable::TooManyCandidates)?;
        let tests = if with_tests { Tests::Run } else { Tests::Skip };
        self.load_with_permit(bundle, tests, Some(permit)).await
    }

    /// Does not queue behind candidates.
    pub(super) async fn load(&self, bundle: Bundle, tests: Tests) -> Result<Arc<Revision>> {
        self.load_with_permit(bundle, tests, None).await
    }

    async fn load_with_permit(
        &self,
        bundle: Bundle,
        tests: Tests,
        permit: Option<OwnedSemaphorePermit>,
    ) -> Result<Arc<Revision>> {
        let sandbox = self.sandbox.clone();
        let mut instance_facts = self.instance_facts.clone();
        instance_facts.schemas = self.read_schemas().await;
        if let Some(issuers) = &self.issuers {
            let catalog = issuers.newest_catalog().await;
            instance_facts.set_issuers(&issuers.setup(), Some(&catalog));
        }

        let compiling = in_background(2, move || {
            // The thread holds the permit, because it keeps running if the caller hangs up.
            let _permit = permit;
            match tests {
                Tests::Run => check(&sandbox, bundle, &instance_facts),
                Tests::Skip => compile(&sandbox, bundle, &instance_facts),
            }
        });
        let revision = compiling.await??;
        Ok(Arc::new(revision))
    }

    /// The schemas of the directories that users are in, by the directory's name. One that fails is left out.
    async fn read_schemas(&self) -> BTreeMap<String, Arc<Schema>> {
        let directories = &self.logins.directories;
        let reads = directories.iter().map(|(name, directory)| self.read_schema(name, directory));
        let answers = join_all(reads).await;

        let mut schemas = BTreeMap::new();
        for (name, answer) in directories.keys().zip(answers) {
            if let Some(schema) = answer {
                schemas.insert(name.clone(), schema);
            }
        }
        schemas
    }

    async fn read_schema(&self, name: &str, directory: &Arc<Directory>) -> Option<Arc<Schema>> {
        let mut authenticators = self.logins.authenticators.values();
        if !authenticators.any(|authenticator| authenticator.settings.directory == name) {
            return None;
        }
        let answer = tokio::time::timeout(SCHEMA_TIMEOUT, directory.read_schema()).await.ok()?;
        answer.ok()
    }
}
