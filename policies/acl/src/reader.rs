//! The state that parsing shares between statements.

use std::collections::HashSet;

use kennel_guest::*;

use crate::source::LogicalLine;

pub struct Reader<'s, 't> {
    pub setup: &'s mut Setup<'t>,
    declared_calls: HashSet<String>,
}

impl<'s, 't> Reader<'s, 't> {
    pub fn new(setup: &'s mut Setup<'t>) -> Self {
        Self { setup, declared_calls: HashSet::new() }
    }

    /// A problem with `piece`, which is a slice of the line's text.
    pub fn problem(&self, line: &LogicalLine, piece: &str, message: impl Into<String>) -> Diagnostic {
        self.setup.problem_at(line.locate(piece), message)
    }

    /// Declares a term for an evaluator component, unless it has been declared already.
    pub fn declare_call(&mut self, line: &LogicalLine, name: &str, operator: Operator, value: &str) {
        let is_new = self.declared_calls.insert(format!("{name}{operator}{value}"));
        if is_new {
            let span = self.setup.span(line.locate(name));
            self.setup.calls(EvaluatorCall { name: name.into(), operator, value: value.into(), span: Some(span) });
        }
    }
}
