//! Decides access by the ACLs in a file, for imaginary users.

use std::{net::IpAddr, path::Path};

use anyhow::{Context, Result};
use serde::Deserialize;

use crate::{
    adapters::sandbox::{Run, Sandbox},
    base::{
        files,
        problem::{Problem, Problems},
    },
    engine::policy::{
        self, InstanceFacts, PolicyFailure, Revision,
        explain::Answer,
        question::{ImaginedEntry, question},
        source::{DecisionMode, Source},
        stock,
    },
    model::{contract::Decision, request_context::RequestContext, subsystem::Subsystem},
};

/// One question and who asks it, as on a line of a batch file.
#[derive(Deserialize)]
pub struct Line {
    pub user: Option<String>,
    pub groups: Option<Vec<String>>,
    pub ip: Option<IpAddr>,
    pub resource: Option<String>,
    pub right: Option<String>,
    #[serde(skip)]
    pub expression: Option<String>,
}

pub struct OfflineAcls {
    revision: Revision,
    mode: DecisionMode,
    pub warnings: Vec<Problem>,
}

impl OfflineAcls {
    /// With no file there are no ACLs, which is enough for a bare expression.
    pub fn load(file: Option<&Path>, mode: DecisionMode) -> Result<Self> {
        let source = match file {
            Some(path) => Source::read(path)?,
            None => Source::default(),
        };
        let bundle = stock::bundle(Subsystem::Ocsp, "", &[])?.with("acl.txt", &source.text)?;
        let compiled = policy::compile(&*Sandbox::for_user()?, bundle, &InstanceFacts::default());

        // Messages name the user's file, not its copy in the stock bundle.
        let mut revision = compiled.map_err(|problems| Problems(in_file(problems.0, &source.path)))?;
        let warnings = in_file(std::mem::take(&mut revision.warnings), &source.path);
        revision.acl_file = Some(source.path);
        Ok(Self { revision, mode, warnings })
    }

    pub fn answer(&self, line: Line) -> Result<Answer> {
        let decision = self.decide(line)?;
        Ok(self.revision.cite(decision))
    }

    /// Whether each question in a file of JSON Lines is allowed.
    pub fn decide_batch(&self, path: &Path) -> Result<Vec<bool>> {
        let mut allowed = Vec::new();
        for (number, text) in (1..).zip(files::read_text(path)?.lines()) {
            if text.trim().is_empty() {
                continue;
            }
            let place = || format!("{}:{number}", path.display());
            let line = serde_json::from_str(text).with_context(place)?;
            let decision = self.decide(line).with_context(place)?;
            allowed.push(decision.allowed);
        }
        Ok(allowed)
    }

    fn decide(&self, line: Line) -> Result<Decision> {
        let entry = ImaginedEntry { groups: line.groups.unwrap_or_default(), ..ImaginedEntry::default() };
        let person = entry.person(&line.user.unwrap_or_default(), "offline", &[])?;
        let context = RequestContext::new(person, line.ip.map(|ip| ip.to_canonical()));
        let question =
            question(line.resource.as_deref(), line.right.as_deref(), line.expression.as_deref(), self.mode.into())?;

        match self.revision.decide(&mut Run::default(), &context, &[question]) {
            Ok(mut decisions) => Ok(decisions.swap_remove(0)),
            Err(PolicyFailure::Refused(error)) => Err(error.into()),
            Err(fault) => Err(fault.into()),
        }
    }
}

fn in_file(problems: Vec<Problem>, file: &str) -> Vec<Problem> {
    problems.into_iter().map(|problem| Problem { file: file.into(), ..problem }).collect()
}
