//! The budget of a call into a component, and the host's state that enforces it.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use serde::{Deserialize, Serialize};
use wasmtime::{Engine, ResourceLimiter, Store, Trap, UpdateDeadline};

use super::{Fault, FaultKind, imports::EvaluatorCalls};
use crate::{
    base::{gate::Gate, limits, text},
    model::{contract::Level, request_context::RequestContext},
};

/// The CPU time that a call may use on a thread that serves requests. Past that, it starts over in the slow lane.
const INLINE_CPU: Duration = Duration::from_micros(1500);
/// The same for the bytes by which its memory may grow.
const INLINE_GROWTH: usize = 8 << 20;
const MOST_MESSAGES: usize = 32;
const LONGEST_MESSAGE: usize = 1024;
pub(super) const TABLE_ELEMENTS: usize = 50_000;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum CpuBudget {
    /// A few milliseconds, on the thread that serves the request.
    Inline,
    /// All that a call may take.
    #[default]
    Full,
    /// All that reading a configuration may take.
    Loading,
}

/// The budget of the calls for one request, and what they report besides their results.
///
/// The default has the full budget, and so may block its thread.
#[derive(Default)]
pub struct Run {
    pub(super) budget: CpuBudget,
    /// Set once a component has used up the inline budget. It is that component's own slow lane.
    pub(super) retry_in_lane: Option<Arc<Gate>>,
    pub messages: Vec<Message>,
    /// Attributes that a component declared, and that were never read from the directory.
    pub unread_attributes: BTreeSet<String>,
    /// If it is present at the start, it gets each term that an evaluator was asked about, with the answer.
    pub evaluated_terms: Option<BTreeMap<String, bool>>,
}

impl Run {
    pub(super) fn with_budget(budget: CpuBudget) -> Self {
        Self { budget, ..Self::default() }
    }

    pub(super) fn note_unread_attributes(&mut self, context: &RequestContext, declared: &[String]) {
        let unread = declared.iter().filter(|name| !context.person.knows(name));
        self.unread_attributes.extend(unread.cloned());
    }
}

/// A line that a component logged.
#[derive(Clone, Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Message {
    pub component: String,
    #[schema(value_type = String)]
    pub level: Level,
    pub text: String,
}

/// Counts the thread's own CPU time, so that waiting for a busy machine costs a policy nothing.
#[derive(Clone, Copy)]
pub(super) struct CpuClock {
    allowed: Duration,
    /// Read at the first tick: most calls end before one, and so make no system call.
    started: Option<Duration>,
}

impl CpuClock {
    fn new(budget: CpuBudget) -> Self {
        let allowed = match budget {
            CpuBudget::Inline => INLINE_CPU,
            CpuBudget::Full => limits::POLICY_CPU,
            CpuBudget::Loading => limits::CONFIGURE_CPU,
        };
        Self { allowed, started: None }
    }

    fn tick(&mut self) -> UpdateDeadline {
        let now = rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime);
        let now = Duration::try_from(now).unwrap_or_default();
        let started = *self.started.get_or_insert(now);
        let used = now.saturating_sub(started);
        if used > self.allowed { UpdateDeadline::Interrupt } else { UpdateDeadline::Continue(1) }
    }
}

/// The host's side of one instance.
pub(super) struct HostState {
    pub budget: CpuBudget,
    pub clock: CpuClock,
    pub log_lines: Vec<LogLine>,
    /// Only an authorizer has this, and only if its rules use evaluators.
    pub evaluator_calls: Option<Box<EvaluatorCalls>>,
    /// The bytes in all of the instance's memories together.
    memory: usize,
    /// How many of those bytes were added after a memory was made.
    grown: usize,
}

pub(super) struct LogLine {
    pub level: Level,
    pub text: String,
}

impl HostState {
    pub fn new(budget: CpuBudget) -> Self {
        Self::with_clock(budget, CpuClock::new(budget))
    }

    pub fn with_clock(budget: CpuBudget, clock: CpuClock) -> Self {
        Self { budget, clock, log_lines: Vec::new(), evaluator_calls: None, memory: 0, grown: 0 }
    }

    /// The only place where a store is made, so none is without its limits.
    pub fn into_store(self, engine: &Engine) -> Store<Self> {
        let result_limit = match self.budget {
            CpuBudget::Loading => limits::POLICY_MEMORY,
            CpuBudget::Inline | CpuBudget::Full => limits::POLICY_RESULT,
        };
        let mut store = Store::new(engine, self);
        store.limiter(|state| state);
        store.set_hostcall_fuel(result_limit.0);
        store.set_epoch_deadline(1);
        store.epoch_deadline_callback(|mut store| Ok(store.data_mut().clock.tick()));
        store
    }

    /// When the log is full, a new line replaces the last one, because it may give the cause of a trap.
    pub fn log(&mut self, level: Level, message: &str) {
        self.log_lines.truncate(MOST_MESSAGES - 1);
        self.log_lines.push(LogLine { level, text: text::shortened(message, LONGEST_MESSAGE) });
    }

    /// Works out from Wasmtime's error how the component failed.
    pub fn fault(&self, component: &str, error: wasmtime::Error) -> Fault {
        if let Some(evaluators_fault) = error.downcast_ref::<Fault>() {
            return evaluators_fault.clone();
        }
        let fault = |kind, cause| Fault { component: component.into(), kind, cause };
        if let Some(kind) = error.downcast_ref::<FaultKind>() {
            return fault(*kind, None);
        }

        let root_cause = error.root_cause().to_string();
        match error.downcast_ref::<Trap>() {
            Some(Trap::Interrupt) => {
                let cause = format!("the limit is {:?} of CPU", self.clock.allowed);
                fault(FaultKind::Timeout, Some(cause))
            }
            Some(Trap::StackOverflow) => fault(FaultKind::Stack, None),
            Some(_) => {
                let cause = self.last_logged_error().unwrap_or(root_cause);
                fault(FaultKind::Trap, Some(cause))
            }
            None if error.is::<wasmtime::PoolConcurrencyLimitError>() => fault(FaultKind::Busy, None),
            // That fuel limits how much a result may copy to the host. Wasmtime does not export the error's type.
            None if root_cause.ends_with("fuel allocated for hostcalls has been exhausted") => {
                fault(FaultKind::Oversized, None)
            }
            None => fault(FaultKind::Answer, Some(text::shortened(&root_cause, LONGEST_MESSAGE))),
        }
    }

    fn last_logged_error(&self) -> Option<String> {
        let line = self.log_lines.iter().rfind(|line| line.level == Level::Error)?;
        Some(line.text.clone())
    }
}

impl ResourceLimiter for HostState {
    fn memory_growing(&mut self, current: usize, desired: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        let added = desired.saturating_sub(current);
        self.memory = self.memory.saturating_add(added);
        if current != 0 {
            self.grown = self.grown.saturating_add(added);
        }

        if self.memory > limits::POLICY_MEMORY.0 {
            return Err(FaultKind::Memory.into());
        }
        // This counts as a timeout, so that the call is made again in the slow lane.
        if self.budget == CpuBudget::Inline && self.grown > INLINE_GROWTH {
            return Err(FaultKind::Timeout.into());
        }
        Ok(true)
    }

    fn table_growing(&mut self, _: usize, desired: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        if desired > TABLE_ELEMENTS {
            return Err(FaultKind::Memory.into());
        }
        Ok(true)
    }
}
