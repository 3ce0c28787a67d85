//! The functions of the four worlds, each called on a new instance.

use std::{collections::HashMap, sync::Arc, time::Instant};

use wasmtime::{
    Store, StoreContextMut,
    component::{ComponentNamedList, Instance, Lift, Linker, Lower, TypedFunc, WasmStr},
};

use super::{
    EnrollmentInput, Fault, FaultKind, Message, Run,
    component_file::{EVALUATORS, LOG},
    load::Snapshot,
    run::{Clock, Consulting, CpuBudget, State},
};
use crate::{
    base::{limits, metrics},
    model::{contract::*, request_context::RequestContext},
};

pub type Checked<T> = Result<T, Vec<Diagnostic>>;

/// A configured component under the name that its bundle gives it.
#[derive(Clone)]
pub struct Policy {
    pub name: String,
    pub(super) snapshot: Arc<Snapshot>,
}

/// An evaluator's lower-case name, an operator's symbol and a value.
pub(super) type Term = (String, &'static str, String);

/// The evaluator calls that were checked at load. An authorizer can make no others.
#[derive(Clone, Default)]
pub struct Terms(HashMap<Term, (Policy, Vec<String>)>);

impl Terms {
    pub fn allow(&mut self, call: &EvaluatorCall, evaluator: &Policy, attributes: Vec<String>) {
        let term = (call.name.to_lowercase(), call.operator.symbol(), call.value.clone());
        self.0.insert(term, (evaluator.clone(), attributes));
    }
}

impl Policy {
    pub fn manifest(&self) -> &Manifest {
        &self.snapshot.manifest
    }

    /// False if the component cannot be snapshotted, and so is configured anew for each call.
    pub fn is_snapshotted(&self) -> bool {
        self.snapshot.replayed_configuration.is_none()
    }

    pub fn subject(&self, run: &mut Run, application: &EnrollmentInput) -> Result<Result<Name, Refusal>, Fault> {
        let attributes = run.declare(application.context, &self.manifest().attributes);
        self.call(run, "subject", (application.view(attributes),))
    }

    pub fn extensions(
        &self,
        run: &mut Run,
        application: &EnrollmentInput,
        subject: &Name,
    ) -> Result<Result<Vec<Extension>, Refusal>, Fault> {
        let attributes = run.declare(application.context, &self.manifest().attributes);
        self.call(run, "extensions", (application.view(attributes), subject))
    }

    /// `attributes` are those of the manifest and of the expressions among the questions.
    pub fn decide(
        &self,
        run: &mut Run,
        context: &RequestContext,
        (terms, attributes): (&Arc<Terms>, &[String]),
        questions: &[Question],
    ) -> Result<Vec<Decision>, Fault> {
        let mut state = State::new(run.budget, Clock::new(run.budget));
        if !terms.0.is_empty() {
            let run = Run { budget: run.budget, ..Run::default() };
            let (terms, context) = (terms.clone(), context.clone());
            state.consulting = Some(Box::new(Consulting { terms, context, answers: HashMap::new(), run }));
        }
        self.require_visible(context, attributes)?;
        let context = context.view_for_access(run.declare(context, attributes));
        let decisions: Vec<Decision> = self.call_in(state, run, "decide", (context, questions))?;
        match decisions.len() == questions.len() {
            true => Ok(decisions),
            false => Err(self.bad_answer(format!("{} decisions for {} questions", decisions.len(), questions.len()))),
        }
    }

    pub fn check_expression(&self, run: &mut Run, expression: &str) -> Result<Checked<Manifest>, Fault> {
        self.call(run, "check-expression", (expression,))
    }

    pub fn built_in_evaluators(&self, run: &mut Run) -> Result<Vec<EvaluatorInfo>, Fault> {
        self.call(run, "built-in-evaluators", ())
    }

    pub fn list_acls(&self, text: &str) -> Result<Checked<Vec<Acl>>, Fault> {
        self.call(&mut Run { budget: CpuBudget::Loading, ..Run::default() }, "list-acls", (text,))
    }

    pub fn edit_acls(&self, text: &str, change: &AclChange) -> Result<Checked<String>, Fault> {
        self.call(&mut Run { budget: CpuBudget::Loading, ..Run::default() }, "edit-acls", (text, change))
    }

    pub fn check_term(&self, run: &mut Run, call: &EvaluatorCall) -> Result<Result<Vec<String>, String>, Fault> {
        self.call(run, "check", (call.operator, call.value.as_str()))
    }

    /// An attribute that the directory hides would look absent, and so would slip past a deny.
    fn require_visible(&self, context: &RequestContext, attributes: &[String]) -> Result<(), Fault> {
        let Some(name) = attributes.iter().find(|name| context.person.is_hidden(name)) else { return Ok(()) };
        let cause = format!("Kennel may not read the `{name}` of {}", context.person.dn);
        Err(Fault { component: self.name.clone(), kind: FaultKind::Hidden, cause: Some(cause) })
    }

    fn bad_answer(&self, cause: String) -> Fault {
        metrics::FAULTS.count(&[&self.name, FaultKind::Answer.label()]);
        Fault { component: self.name.clone(), kind: FaultKind::Answer, cause: Some(cause) }
    }

    fn call<P, R>(&self, run: &mut Run, function: &str, parameters: P) -> Result<R, Fault>
    where
        P: ComponentNamedList + Lower,
        (R,): ComponentNamedList + Lift,
    {
        self.call_in(State::new(run.budget, Clock::new(run.budget)), run, function, parameters)
    }

    fn call_in<P, R>(&self, state: State, run: &mut Run, function: &str, parameters: P) -> Result<R, Fault>
    where
        P: ComponentNamedList + Lower,
        (R,): ComponentNamedList + Lift,
    {
        let (started, _ticking) = (Instant::now(), self.snapshot.ticker.keep_ticking());
        let mut store = new_store(self.snapshot.linked.engine(), state);
        let result = self
            .snapshot
            .instantiate(&mut store)
            .and_then(|instance| self.snapshot.functions.call(&mut store, &instance, function, parameters));
        let mut state = store.into_data();
        let result = result.map_err(|error| state.fault(&self.name, error));
        if let Some(Consulting { run: nested, .. }) = state.consulting.take().map(|consulting| *consulting) {
            run.overran = nested.overran;
            run.messages.extend(nested.messages.into_iter().take(100));
            run.lacking.extend(nested.lacking);
        }
        let message = |(level, text)| Message { component: self.name.clone(), level, text };
        run.messages.extend(state.messages.into_iter().map(message));
        match &result {
            Err(fault) if fault.kind == FaultKind::Timeout && run.budget == CpuBudget::Inline => {
                run.overran.get_or_insert_with(|| self.snapshot.lane.clone());
            }
            Err(fault) if fault.component == self.name => metrics::FAULTS.count(&[&self.name, fault.kind.label()]),
            _ => metrics::COMPONENTS.since(&[&self.name], started),
        }
        result
    }
}

impl Run {
    fn declare<'a>(&mut self, context: &RequestContext, attributes: &'a [String]) -> &'a [String] {
        self.lacking.extend(attributes.iter().filter(|name| !context.person.knows(name)).cloned());
        attributes
    }
}

/// The only place where a store is made, so none is without its limits.
pub(super) fn new_store(engine: &wasmtime::Engine, state: State) -> Store<State> {
    let result_limit = if state.budget == CpuBudget::Loading { limits::POLICY_MEMORY } else { limits::POLICY_RESULT };
    let mut store = Store::new(engine, state);
    store.limiter(|state| state);
    store.set_hostcall_fuel(result_limit.0);
    store.set_epoch_deadline(1);
    store.epoch_deadline_callback(|mut store| Ok(store.data_mut().clock.tick()));
    store
}

/// Where a component's functions are.
pub(super) struct Functions(pub Vec<(&'static str, wasmtime::component::ComponentExportIndex)>);

impl Functions {
    #[allow(unsafe_code)]
    pub fn call<P, R>(&self, store: &mut Store<State>, instance: &Instance, name: &str, input: P) -> wasmtime::Result<R>
    where
        P: ComponentNamedList + Lower,
        (R,): ComponentNamedList + Lift,
    {
        let found = self.0.iter().find(|(known, _)| *known == name);
        let (_, index) = found.ok_or_else(|| wasmtime::format_err!("it has no function `{name}`"))?;
        let function =
            instance.get_func(&mut *store, index).ok_or_else(|| wasmtime::format_err!("`{name}` is not a function"))?;
        debug_assert!(function.typed::<P, (R,)>(&*store).is_ok());
        // SAFETY: `check_types` compared each function with these same types before the component
        // was first configured. Comparing them at each call would take as long as the call.
        Ok(unsafe { TypedFunc::<P, (R,)>::new_unchecked(function) }.call(store, input)?.0)
    }
}

pub(super) fn linker(engine: &wasmtime::Engine) -> wasmtime::Result<Linker<State>> {
    let mut linker = Linker::new(engine);
    linker.instance(LOG)?.func_wrap(
        "write",
        |mut store: StoreContextMut<State>, (level, text): (Level, WasmStr)| {
            let text = crate::base::text::shortened(&text.to_str(&store)?, 2048);
            store.data_mut().log(level, &text);
            Ok(())
        },
    )?;
    linker.instance(EVALUATORS)?.func_wrap("call", |mut store: StoreContextMut<State>, (name, operator, value)| {
        consult(store.data_mut(), name, operator, value).map(|holds| (holds,))
    })?;
    Ok(linker)
}

fn consult(state: &mut State, name: String, operator: Operator, value: String) -> wasmtime::Result<bool> {
    let term = (name.to_lowercase(), operator.symbol(), value);
    let undeclared = || wasmtime::format_err!("it called the evaluator `{name}` with a term that it had not declared");
    let Consulting { terms, context, answers, run } = state.consulting.as_deref_mut().ok_or_else(undeclared)?;
    if let Some(holds) = answers.get(&term) {
        return Ok(*holds);
    }
    let (evaluator, attributes) = terms.0.get(&term).ok_or_else(undeclared)?;
    evaluator.require_visible(context, attributes)?;
    let input = (context.view_for_access(run.declare(context, attributes)), operator, term.2.as_str());
    // It runs on the authorizer's clock, so many calls get no more time than one.
    let answer: Result<bool, String> =
        evaluator.call_in(State::new(state.budget, state.clock), run, "matches", input)?;
    let holds = answer.map_err(|cause| evaluator.bad_answer(crate::base::text::shortened(&cause, 1024)))?;
    answers.insert(term, holds);
    Ok(holds)
}
