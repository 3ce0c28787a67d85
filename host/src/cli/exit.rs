//! How a command ends: with 0 on success, 1 for a denial or a failed test, and 2 for an error.

use std::{io, process::ExitCode};

use anyhow::Result;

use super::output;
use crate::base::{error::Error, problem::Problems};

const DENIED: u8 = 1;
const FAILED: u8 = 2;

/// A denial or a failed test, which has been reported already.
#[derive(Debug, thiserror::Error)]
#[error("no")]
pub struct NotPassed;

/// Makes the command exit with 1, and print nothing more, unless `passed`.
pub fn verdict(passed: bool) -> Result<()> {
    if passed { Ok(()) } else { Err(NotPassed.into()) }
}

/// Prints the error, and gives the exit code for it.
pub fn report(error: &anyhow::Error) -> ExitCode {
    let is_closed_pipe = error.downcast_ref::<io::Error>().is_some_and(|it| it.kind() == io::ErrorKind::BrokenPipe);
    if is_closed_pipe {
        return ExitCode::SUCCESS;
    }
    if error.is::<NotPassed>() {
        return DENIED.into();
    }

    let refusal = error.downcast_ref::<Error>();
    let refusal_problems = refusal.map(|refusal| refusal.details().problems).unwrap_or_default();
    if !refusal_problems.is_empty() {
        eprintln!("{}", Problems(refusal_problems));
    } else if let Some(problems) = error.chain().find_map(|cause| cause.downcast_ref::<Problems>()) {
        eprintln!("{problems}");
    } else {
        eprintln!("error: {}", output::printable_lines(&format!("{error:#}")));
    }

    let is_denial = refusal.is_some_and(|refusal| matches!(refusal.code().status(), 401 | 403));
    if is_denial { DENIED.into() } else { FAILED.into() }
}
