//! The functions of the worlds, each called on a new instance.

use std::{sync::Arc, time::Instant};

use wasmtime::component::{ComponentNamedList, Lift, Lower};

use super::{
    EnrollmentInput, Fault, FaultKind, Message, ProfileInput, Run, Terms,
    imports::EvaluatorCalls,
    load::Snapshot,
    run::{CpuBudget, HostState},
};
use crate::{
    base::{metrics, text},
    model::{contract::*, request_context::RequestContext},
};

/// How many of the lines that its evaluators logged are kept for one call of an authorizer.
const MOST_EVALUATOR_MESSAGES: usize = 100;

/// What a component makes of some text, or else what it finds wrong with the text.
pub type Checked<T> = Result<T, Vec<Diagnostic>>;

/// A configured component under the name that its bundle gives it.
#[derive(Clone)]
pub struct Policy {
    pub name: String,
    pub(super) snapshot: Arc<Snapshot>,
}

impl Policy {
    pub fn manifest(&self) -> &Manifest {
        &self.snapshot.manifest
    }

    /// Whether it is the same component with the same configuration.
    pub fn is_same_as(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.snapshot, &other.snapshot)
    }

    pub fn has_same_code_as(&self, other: &Self) -> bool {
        self.snapshot.code == other.snapshot.code
    }

    /// False if the component cannot be snapshotted, and so is configured anew for each call.
    pub fn is_snapshotted(&self) -> bool {
        self.snapshot.replayed_configuration.is_none()
    }

    pub fn subject(&self, run: &mut Run, input: &EnrollmentInput) -> Result<Result<Name, Refusal>, Fault> {
        let attributes = &self.manifest().attributes;
        run.note_unread_attributes(input.context, attributes);
        self.call(run, "subject", (input.view(attributes),))
    }

    pub fn extensions(
        &self,
        run: &mut Run,
        input: &EnrollmentInput,
        subject: &Name,
    ) -> Result<Result<Vec<Extension>, Refusal>, Fault> {
        let attributes = &self.manifest().attributes;
        run.note_unread_attributes(input.context, attributes);
        self.call(run, "extensions", (input.view(attributes), subject))
    }

    pub fn declare(&self) -> Result<profile::ProfileManifest, Fault> {
        self.call(&mut Run::default(), "declare", ())
    }

    pub fn propose(&self, run: &mut Run, input: &ProfileInput) -> Result<Result<profile::Draft, Refusal>, Fault> {
        let attributes = &self.manifest().attributes;
        run.note_unread_attributes(input.context, attributes);
        self.call(run, "propose", (input.view(attributes),))
    }

    /// `attributes` are those of the manifest and of the expressions among the questions.
    pub fn decide(
        &self,
        run: &mut Run,
        context: &RequestContext,
        terms: &Arc<Terms>,
        attributes: &[String],
        questions: &[Question],
    ) -> Result<Vec<Decision>, Fault> {
        let mut state = HostState::new(run.budget);
        if !terms.is_empty() {
            let calls = EvaluatorCalls::new(terms.clone(), context.clone(), run.budget);
            state.evaluator_calls = Some(Box::new(calls));
        }

        self.require_visible(context, attributes)?;
        run.note_unread_attributes(context, attributes);
        let view = context.view_for_access(attributes);
        let decisions: Vec<Decision> = self.call_with_state(state, run, "decide", (view, questions))?;

        if decisions.len() != questions.len() {
            return Err(self.bad_answer(format!("{} decisions for {} questions", decisions.len(), questions.len())));
        }
        Ok(decisions)
    }

    pub fn check_expression(&self, run: &mut Run, expression: &str) -> Result<Checked<Manifest>, Fault> {
        self.call(run, "check-expression", (expression,))
    }

    pub fn built_in_evaluators(&self, run: &mut Run) -> Result<Vec<EvaluatorInfo>, Fault> {
        self.call(run, "built-in-evaluators", ())
    }

    pub fn list_acls(&self, text: &str) -> Result<Checked<Vec<Acl>>, Fault> {
        self.call(&mut Run::with_budget(CpuBudget::Loading), "list-acls", (text,))
    }

    pub fn edit_acls(&self, text: &str, change: &AclChange) -> Result<Checked<String>, Fault> {
        self.call(&mut Run::with_budget(CpuBudget::Loading), "edit-acls", (text, change))
    }

    /// The evaluator answers with the attributes that it reads for the term, or with why it refuses the term.
    pub fn check_term(&self, run: &mut Run, call: &EvaluatorCall) -> Result<Result<Vec<String>, String>, Fault> {
        self.call(run, "check", (call.operator, call.value.as_str()))
    }

    /// Asks an evaluator whether a term holds.
    pub(super) fn matches(
        &self,
        state: HostState,
        run: &mut Run,
        context: &RequestContext,
        attributes: &[String],
        operator: Operator,
        value: &str,
    ) -> Result<bool, Fault> {
        self.require_visible(context, attributes)?;
        run.note_unread_attributes(context, attributes);
        let view = context.view_for_access(attributes);
        let answer: Result<bool, String> = self.call_with_state(state, run, "matches", (view, operator, value))?;
        answer.map_err(|cause| self.bad_answer(text::shortened(&cause, 1024)))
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

    fn call<P, R>(&self, run: &mut Run, function: &'static str, parameters: P) -> Result<R, Fault>
    where
        P: ComponentNamedList + Lower,
        (R,): ComponentNamedList + Lift,
    {
        self.call_with_state(HostState::new(run.budget), run, function, parameters)
    }

    fn call_with_state<P, R>(
        &self,
        state: HostState,
        run: &mut Run,
        function: &'static str,
        parameters: P,
    ) -> Result<R, Fault>
    where
        P: ComponentNamedList + Lower,
        (R,): ComponentNamedList + Lift,
    {
        let started = Instant::now();
        let _ticking = self.snapshot.ticker.keep_ticking();

        let mut store = state.into_store(self.snapshot.linked.engine());
        let result = self.snapshot.call(&mut store, function, parameters);
        let state = store.into_data();
        let result = result.map_err(|error| state.fault(&self.name, error));
        self.report_to_run(state, run);

        match &result {
            // This is no fault yet: the call is made again with the full budget.
            Err(fault) if fault.kind == FaultKind::Timeout && run.budget == CpuBudget::Inline => {
                run.retry_in_lane.get_or_insert_with(|| self.snapshot.slow_lane.clone());
            }
            // An evaluator's fault has been counted already, under the evaluator's name.
            Err(fault) if fault.component == self.name => metrics::FAULTS.count(&[&self.name, fault.kind.label()]),
            _ => metrics::COMPONENTS.since(&[&self.name], started),
        }
        result
    }

    /// Hands over what an instance, and the evaluators that it called, have left besides the result.
    fn report_to_run(&self, state: HostState, run: &mut Run) {
        if let Some(calls) = state.evaluator_calls {
            if let Some(terms) = &mut run.evaluated_terms {
                terms.extend(calls.answers());
            }
            let evaluators = calls.run;
            run.retry_in_lane = evaluators.retry_in_lane;
            run.messages.extend(evaluators.messages.into_iter().take(MOST_EVALUATOR_MESSAGES));
            run.unread_attributes.extend(evaluators.unread_attributes);
        }
        for line in state.log_lines {
            run.messages.push(Message { component: self.name.clone(), level: line.level, text: line.text });
        }
    }
}
