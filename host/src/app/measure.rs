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
pub struct Batch(RequestContext, Vec<Question>);

impl Batch {
    pub fn new(user: &str, groups: &[String], questions: &[(String, String)]) -> Result<Self> {
        let person = ImaginedEntry { groups: groups.into(), ..ImaginedEntry::default() }.person(user, "bench", &[])?;
        let questions = questions.iter().map(|(resource, right)| Question::access(resource, right, Mode::Standard));
        Ok(Self(RequestContext::new(person, Some([192, 0, 2, 1].into())), questions.collect()))
    }
}

impl Acls {
    /// Also returns how long the load took, on a server that had loaded other ACLs before.
    pub fn load(text: &str, cache: &Path) -> Result<(Self, Duration)> {
        let (sandbox, before) = (Sandbox::new(Some(cache.into()))?, stock::bundle(Subsystem::Ocsp, "", &[])?);
        let _active = policy::compile(&sandbox, before.clone(), &InstanceFacts::default())?;
        let start = Instant::now();
        let revision = policy::compile(&sandbox, before.with("acl.txt", text)?, &InstanceFacts::default())?;
        Ok((Self(revision), start.elapsed()))
    }

    /// In one new instance.
    pub fn decide(&self, batch: &Batch) -> Result<Vec<bool>> {
        Ok(self.0.decide(&mut Run::default(), &batch.0, &batch.1)?.iter().map(|decision| decision.allowed).collect())
    }
}
