//! `kennel renew --when-due` and `--daemon`.

use std::time::Duration;

use anyhow::Result;

use crate::{
    app::{
        client::NoAnswer,
        unattended::{Expired, Outcome, Task, schedule},
    },
    base::{
        error::{Code, Error},
        time::Time,
    },
    cli::{
        output::{printable_lines, say},
        remote::Remote,
        replies::show_enrollment,
    },
};

/// After these, the timer's next run takes over.
const RETRIES_IN_ONE_RUN: u32 = 4;
/// The files may be replaced by hand, and a sleep does not count the time for which the machine is suspended.
const LONGEST_SLEEP: Duration = Duration::from_secs(600);

#[derive(serde::Serialize)]
struct NotDue {
    due: Time,
}

fn show(outcome: &Outcome, task: &Task, remote: &Remote) -> Result<()> {
    match outcome {
        Outcome::NotDue(due) => {
            remote.show(&NotDue { due: *due }, |_| say!("{} is due at {due}.", task.certificate.display()))
        }
        Outcome::Asked(reply, _) => remote.show(&**reply, |reply| show_enrollment(reply, &task.certificate)),
    }
}

fn may_pass(error: &anyhow::Error) -> bool {
    let code = error.downcast_ref::<Error>().map(Error::code);
    error.is::<NoAnswer>() || code.is_some_and(|code| code.is_fault() || code == Code::Throttled)
}

fn pause_after(error: &anyhow::Error, failures: u32) {
    let pause = schedule::pause_after(failures);
    eprintln!("warning: {}; trying again in {} s", printable_lines(&format!("{error:#}")), pause.as_secs());
    std::thread::sleep(pause);
}

pub fn run_if_due(task: &Task, remote: &Remote) -> Result<()> {
    let mut failures = 0;
    loop {
        match task.run_once(|signer| remote.presenting(signer)) {
            Err(error) if may_pass(&error) && failures < RETRIES_IN_ONE_RUN => {
                failures += 1;
                pause_after(&error, failures);
            }
            outcome => return show(&outcome?, task, remote),
        }
    }
}

/// A refusal does not end it, since the policy or the directory may be put right before the certificate expires.
pub fn run_for_ever(task: &Task, remote: &Remote) -> Result<()> {
    // Files that cannot be used at the start are a mistake in the command.
    task.check_files()?;
    let mut failures = 0;
    let mut announced = None;
    loop {
        let outcome = match task.run_once(|signer| remote.presenting(signer)) {
            Ok(outcome) => outcome,
            Err(error) if error.is::<Expired>() => return Err(error),
            Err(error) => {
                failures += 1;
                pause_after(&error, failures);
                continue;
            }
        };
        if !matches!(outcome, Outcome::NotDue(due) if announced.replace(due) == Some(due)) {
            show(&outcome, task, remote)?;
        }

        match outcome {
            Outcome::NotDue(due) => {
                failures = 0;
                std::thread::sleep(time_until(due).min(LONGEST_SLEEP));
            }
            Outcome::Asked(_, Some(new)) => {
                failures = 0;
                std::thread::sleep(schedule::rest_after_renewal(&new, task.before));
            }
            // The request waits for an agent.
            Outcome::Asked(_, None) => {
                failures += 1;
                std::thread::sleep(schedule::pause_after(failures));
            }
        }
    }
}

fn time_until(moment: Time) -> Duration {
    Duration::from_secs((moment.0 - Time::now().0).max(1).unsigned_abs())
}
