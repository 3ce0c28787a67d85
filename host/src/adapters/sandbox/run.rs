//! The budget of a call into a component, and the ways in which it can fail.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
    time::Duration,
};

use serde::{Deserialize, Serialize};
use wasmtime::{ResourceLimiter, Trap, UpdateDeadline};

use super::{Terms, calls::Term};
use crate::{
    base::{
        error::{Code, Error},
        gate::Gate,
        limits, text,
    },
    model::{contract::Level, request_context::RequestContext},
};

/// What a call may use on a thread that serves requests. Past either, it starts over in the slow lane.
const QUICK_CPU: Duration = Duration::from_micros(1500);
const QUICK_GROWTH: usize = 8 << 20;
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

/// What the calls for one request leave behind. The default may block its thread.
#[derive(Default)]
pub struct Run {
    pub(super) budget: CpuBudget,
    /// The slow lane of the component that a quick run gave up on.
    pub(super) overran: Option<Arc<Gate>>,
    pub messages: Vec<Message>,
    /// Attributes that a component declared, and that were never read from the directory.
    pub lacking: BTreeSet<String>,
}

/// A line that a component logged.
#[derive(Clone, Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Message {
    pub component: String,
    #[schema(value_type = String)]
    pub level: Level,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum FaultKind {
    #[error("ran out of time")]
    Timeout,
    #[error("ran past the memory limit of {}", limits::POLICY_MEMORY)]
    Memory,
    #[error("overflowed its stack")]
    Stack,
    #[error("trapped")]
    Trap,
    #[error("returned a result larger than the limit of {}", limits::POLICY_RESULT)]
    Oversized,
    #[error("gave no usable answer")]
    Answer,
    #[error("could not start, as every sandbox is in use")]
    Busy,
    #[error("needs an attribute that the directory hides")]
    Hidden,
}

impl FaultKind {
    pub(super) fn label(self) -> &'static str {
        ["timeout", "memory", "stack", "trap", "oversized", "answer", "busy", "hidden"][self as usize]
    }
}

/// A component failed, as opposed to refusing.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the component `{component}` {kind}{}", .cause.as_ref().map_or(String::new(), |cause| format!(": {cause}")))]
pub struct Fault {
    pub component: String,
    pub kind: FaultKind,
    /// For the policy's author and the operator, not for callers.
    pub cause: Option<String>,
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        let code = match fault.kind {
            FaultKind::Busy => Code::Overloaded,
            FaultKind::Hidden => Code::DirectoryUnavailable,
            _ => Code::PolicyFault,
        };
        code.because(Fault { cause: None, ..fault })
    }
}

/// Counts the thread's own CPU time, so that waiting for a busy machine costs a policy nothing.
#[derive(Clone, Copy)]
pub(super) struct Clock {
    allowed: Duration,
    /// Read at the first tick: most calls end before one, and so make no system call.
    started: Option<Duration>,
}

impl Clock {
    pub fn new(budget: CpuBudget) -> Self {
        Self { allowed: [QUICK_CPU, limits::POLICY_CPU, limits::CONFIGURE_CPU][budget as usize], started: None }
    }

    pub fn tick(&mut self) -> UpdateDeadline {
        let now = rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime);
        let now = Duration::try_from(now).unwrap_or_default();
        match now.saturating_sub(*self.started.get_or_insert(now)) > self.allowed {
            true => UpdateDeadline::Interrupt,
            false => UpdateDeadline::Continue(1),
        }
    }
}

/// The host's side of one instance.
pub(super) struct State {
    pub budget: CpuBudget,
    pub clock: Clock,
    pub messages: Vec<(Level, String)>,
    pub consulting: Option<Box<Consulting>>,
    memory: usize,
    grown: usize,
}

/// What an authorizer needs in order to call evaluators.
pub(super) struct Consulting {
    pub terms: Arc<Terms>,
    pub context: RequestContext,
    pub answers: HashMap<Term, bool>,
    pub run: Run,
}

impl State {
    pub fn new(budget: CpuBudget, clock: Clock) -> Self {
        Self { budget, clock, messages: Vec::new(), consulting: None, memory: 0, grown: 0 }
    }

    /// The last message always gets in: it may be the cause of a trap.
    pub fn log(&mut self, level: Level, message: &str) {
        self.messages.truncate(MOST_MESSAGES - 1);
        self.messages.push((level, text::shortened(message, LONGEST_MESSAGE)));
    }

    pub fn fault(&self, component: &str, error: wasmtime::Error) -> Fault {
        if let Some(nested) = error.downcast_ref::<Fault>() {
            return nested.clone();
        }
        let root = error.root_cause().to_string();
        let logged = self.messages.iter().rfind(|(level, _)| *level == Level::Error).map(|(_, text)| text.clone());
        let (kind, cause) = match (error.downcast_ref::<FaultKind>(), error.downcast_ref::<Trap>()) {
            (Some(kind), _) => (*kind, None),
            (_, Some(Trap::Interrupt)) => {
                (FaultKind::Timeout, Some(format!("the limit is {:?} of CPU", self.clock.allowed)))
            }
            (_, Some(Trap::StackOverflow)) => (FaultKind::Stack, None),
            (_, Some(_)) => (FaultKind::Trap, logged.or(Some(root))),
            _ if error.is::<wasmtime::PoolConcurrencyLimitError>() => (FaultKind::Busy, None),
            _ if root.contains("fuel") => (FaultKind::Oversized, None),
            _ => (FaultKind::Answer, Some(text::shortened(&root, LONGEST_MESSAGE))),
        };
        Fault { component: component.into(), kind, cause }
    }
}

impl ResourceLimiter for State {
    /// All of an instance's memories count together.
    fn memory_growing(&mut self, current: usize, desired: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        let more = desired.saturating_sub(current);
        self.memory = self.memory.saturating_add(more);
        self.grown = self.grown.saturating_add(if current == 0 { 0 } else { more });
        if self.memory > limits::POLICY_MEMORY.0 {
            return Err(FaultKind::Memory.into());
        }
        if self.budget == CpuBudget::Inline && self.grown > QUICK_GROWTH {
            return Err(FaultKind::Timeout.into());
        }
        Ok(true)
    }

    fn table_growing(&mut self, _: usize, desired: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        if desired > TABLE_ELEMENTS { Err(FaultKind::Memory.into()) } else { Ok(true) }
    }
}
