//! Lets the benchmarks time decisions with no HTTP or store around them.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use anyhow::Result;

use crate::{
    adapters::sandbox::{Run, Sandbox},
    engine::policy::{self, InstanceFacts, Revision, question::ImaginedEntry, stock},
    model::{
        contract::{Mode, Question},
        request_context::RequestContext,
        subsystem::Subsystem,
    },
};

pub struct Acls(Revision);

/// One caller's questions.
pub struct Batch {
    context: RequestContext,
    questions: Vec<Question>,
}

impl Batch {
    /// Each question is a resource and a right.
    pub fn new(user: &str, groups: &[String], questions: &[(String, String)]) -> Result<Self> {
        let entry = ImaginedEntry { groups: groups.into(), ..ImaginedEntry::default() };
        let context = RequestContext::new(entry.person(user, "bench", &[])?, Some([192, 0, 2, 1].into()));
        let questions = questions.iter().map(|(resource, right)| Question::access(resource, right, Mode::Standard));
        Ok(Self { context, questions: questions.collect() })
    }
}

impl Acls {
    /// Also returns how long the load took, on a server that had loaded other ACLs before.
    pub fn load(text: &str, cache: &Path) -> Result<(Self, Duration)> {
        let sandbox = Sandbox::new(Some(cache.into()))?;
        let before = stock::bundle(Subsystem::Ocsp, "", &[])?;
        let _active = policy::compile(&sandbox, before.clone(), &InstanceFacts::default())?;

        let start = Instant::now();
        let revision = policy::compile(&sandbox, before.with("acl.txt", text)?, &InstanceFacts::default())?;
        Ok((Self(revision), start.elapsed()))
    }

    /// Decides the whole batch in one new instance of the authorizer.
    pub fn decide(&self, batch: &Batch) -> Result<Vec<bool>> {
        let decisions = self.0.decide(&mut Run::default(), &batch.context, &batch.questions)?;
        Ok(decisions.iter().map(|decision| decision.allowed).collect())
    }
}
