//! A bundle's `evaluators/*.toml`, and checking the terms that expressions put to them.

use super::{Compiler, Parsed};
use crate::{
    adapters::sandbox::{Run, World},
    base::{problem::Problem, text},
    engine::policy::{
        revision::{Evaluator, TermError},
        source::ConfigText,
    },
    model::contract::{Diagnostic, EvaluatorCall, EvaluatorInfo, Manifest},
};

impl Compiler<'_> {
    /// `built_in` are the evaluators that are part of the authorizer, whose names are taken.
    pub(super) fn read_evaluators(&mut self, built_in: &[EvaluatorInfo]) {
        self.built_in = built_in.iter().map(|evaluator| evaluator.name.to_lowercase()).collect();
        for (name, path) in self.bundle.named("evaluators", "toml") {
            let lower_case = name.to_lowercase();
            if self.built_in.contains(&lower_case) || self.evaluators.contains_key(&lower_case) {
                self.report(Problem::new(path, format!("there is already an evaluator called `{name}`")));
            }
            let evaluator = self.read_evaluator(name, path);
            self.evaluators.insert(lower_case, evaluator);
        }
    }

    fn read_evaluator(&mut self, name: &str, path: &str) -> Option<Evaluator> {
        let Parsed { source, content: usage } = self.read_toml(name, path)?;
        let loaded = self.load(&source, &usage, World::Evaluator, None)?;
        Some(Evaluator { name: name.into(), policy: loaded.policy })
    }

    /// Checks each evaluator call that the authorizer has found in `config`, and allows it.
    pub(super) fn check_terms(&mut self, config: &ConfigText, manifest: &Manifest) {
        for call in &manifest.evaluator_calls {
            self.check_term(config, call);
        }
    }

    fn check_term(&mut self, config: &ConfigText, call: &EvaluatorCall) {
        let Some(known) = self.evaluators.get(&call.name.to_lowercase()) else {
            let names = self.built_in.iter().chain(self.evaluators.keys()).map(String::as_str);
            let help = text::suggest(&call.name, names);
            let diagnostic = TermError::UnknownEvaluator(call.name.clone()).diagnostic(call);
            self.report(config.problem(Diagnostic { help: Some(help), ..diagnostic }));
            return;
        };
        // An evaluator that could not be loaded has been reported already.
        let Some(evaluator) = known else { return };

        match evaluator.allow_term(&mut Run::default(), call, &mut self.terms) {
            Ok(attributes) => self.declare_attributes(config, &attributes, call.span),
            Err(error) => self.report(config.problem(error.diagnostic(call))),
        }
    }
}
