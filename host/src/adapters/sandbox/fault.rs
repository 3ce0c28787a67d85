//! The ways in which a call into a component can fail.

use std::fmt;

use crate::base::{
    error::{Cause, Code, Error},
    limits,
};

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
    /// Its label in the metrics.
    pub(super) fn label(self) -> &'static str {
        match self {
            Self::Timeout => "timeout",
            Self::Memory => "memory",
            Self::Stack => "stack",
            Self::Trap => "trap",
            Self::Oversized => "oversized",
            Self::Answer => "answer",
            Self::Busy => "busy",
            Self::Hidden => "hidden",
        }
    }
}

/// A component failed, as opposed to refusing.
#[derive(Clone, Debug)]
pub struct Fault {
    pub component: String,
    pub kind: FaultKind,
    /// For the policy's author and the operator, not for callers.
    pub cause: Option<String>,
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "the component `{}` {}", self.component, self.kind)?;
        if let Some(cause) = &self.cause {
            write!(out, ": {cause}")?;
        }
        Ok(())
    }
}

impl std::error::Error for Fault {}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        RedactedFault(Fault { cause: None, ..fault }).into()
    }
}

/// A fault without its cause, which is how a caller is told of it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct RedactedFault(Fault);

impl Cause for RedactedFault {
    fn code(&self) -> Code {
        match self.0.kind {
            FaultKind::Busy => Code::Overloaded,
            FaultKind::Hidden => Code::DirectoryUnavailable,
            _ => Code::PolicyFault,
        }
    }
}

/// What the host finds wrong with a component. It is passed through Wasmtime, and ends up as the cause of a [`Fault`]
/// or of a failed load.
#[derive(Debug, thiserror::Error)]
pub(super) enum ComponentError {
    #[error("it lacks the function `{0}`")]
    NotExported(&'static str),
    #[error("it has no function `{0}`")]
    NotInWorld(&'static str),
    #[error("`{0}` is not a function")]
    NotAFunction(&'static str),
    #[error("`{0}` does not match the contract")]
    WrongType(&'static str),
    #[error("it called the evaluator `{evaluator}` with a term that it had not declared")]
    UndeclaredTerm { evaluator: String },
    #[error("it refused a configuration that it had accepted")]
    ConfigurationRefused,
    #[error("its state cannot be read")]
    UnreadableState,
    #[error("the snapshot did not finish")]
    UnfinishedSnapshot,
}
