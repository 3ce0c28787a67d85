//! The two functions that the host offers to components: writing to the log, and calling an evaluator.

use std::{collections::HashMap, sync::Arc};

use wasmtime::{
    Engine, StoreContextMut,
    component::{Linker, WasmStr},
};

use super::{
    Policy, Run,
    component_file::{EVALUATORS, LOG},
    fault::ComponentError,
    run::{CpuBudget, HostState},
};
use crate::{
    base::text,
    model::{
        contract::{EvaluatorCall, Level, Operator},
        request_context::RequestContext,
    },
};

/// One comparison in an ACL's expression, such as `time>"08:00"`.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Term {
    /// In lower case.
    evaluator: String,
    operator: &'static str,
    value: String,
}

impl Term {
    fn new(evaluator: &str, operator: Operator, value: String) -> Self {
        Self { evaluator: evaluator.to_lowercase(), operator: operator.symbol(), value }
    }
}

/// The evaluator that answers a term, and the attributes that it is shown for that term.
#[derive(Clone)]
struct TermEvaluator {
    policy: Policy,
    attributes: Vec<String>,
}

/// The evaluator calls that were checked at load. An authorizer can make no others.
#[derive(Clone, Default)]
pub struct Terms(HashMap<Term, TermEvaluator>);

impl Terms {
    pub fn allow(&mut self, call: &EvaluatorCall, evaluator: &Policy, attributes: Vec<String>) {
        let term = Term::new(&call.name, call.operator, call.value.clone());
        self.0.insert(term, TermEvaluator { policy: evaluator.clone(), attributes });
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// What an authorizer needs in order to call evaluators, for the length of one decision.
pub(super) struct EvaluatorCalls {
    terms: Arc<Terms>,
    context: RequestContext,
    /// Each term is evaluated only once.
    answers: HashMap<Term, bool>,
    pub run: Run,
}

impl EvaluatorCalls {
    pub fn new(terms: Arc<Terms>, context: RequestContext, budget: CpuBudget) -> Self {
        Self { terms, context, answers: HashMap::new(), run: Run::with_budget(budget) }
    }

    pub fn answers(&self) -> impl Iterator<Item = (String, bool)> {
        self.answers
            .iter()
            .map(|(Term { evaluator, operator, value }, holds)| (format!("{evaluator}{operator}{value}"), *holds))
    }
}

pub(super) fn linker(engine: &Engine) -> wasmtime::Result<Linker<HostState>> {
    let mut linker = Linker::new(engine);
    linker.instance(LOG)?.func_wrap("write", write_log)?;
    linker.instance(EVALUATORS)?.func_wrap("call", call_evaluator)?;
    Ok(linker)
}

fn write_log(mut store: StoreContextMut<HostState>, (level, message): (Level, WasmStr)) -> wasmtime::Result<()> {
    let message = text::shortened(&message.to_str(&store)?, 2048);
    store.data_mut().log(level, &message);
    Ok(())
}

fn call_evaluator(
    mut store: StoreContextMut<HostState>,
    (name, operator, value): (String, Operator, String),
) -> wasmtime::Result<(bool,)> {
    let authorizer = store.data_mut();
    let term = Term::new(&name, operator, value);
    let Some(calls) = authorizer.evaluator_calls.as_deref_mut() else {
        return Err(ComponentError::UndeclaredTerm { evaluator: name }.into());
    };
    if let Some(holds) = calls.answers.get(&term) {
        return Ok((*holds,));
    }
    let Some(TermEvaluator { policy, attributes }) = calls.terms.0.get(&term) else {
        return Err(ComponentError::UndeclaredTerm { evaluator: name }.into());
    };

    // The evaluator runs on the authorizer's clock, so many calls get no more time than one.
    let state = HostState::with_clock(authorizer.budget, authorizer.clock);
    let holds = policy.matches(state, &mut calls.run, &calls.context, attributes, operator, &term.value)?;
    calls.answers.insert(term, holds);
    Ok((holds,))
}
