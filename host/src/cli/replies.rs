//! Replies that more than one command prints.

use std::path::Path;

use anyhow::Result;

use super::output::{printable_lines, say};
use crate::{
    app::enrollment::Reply, engine::policy::explain::Answer, http::rest::policy::PolicyChange,
    pki::x509::left_out::LeftOut,
};

/// `saved_to` is where an issued certificate has been written.
pub fn show_enrollment(reply: &Reply, saved_to: &Path) -> Result<()> {
    warn_of_left_out(reply.left_out());
    match reply {
        Reply::Issued(new) => say!("{}\nSaved {} (serial {})", new.subject, saved_to.display(), new.serial),
        Reply::Pending(request) => {
            say!("The request waits for an agent. Check on it with: kennel request get {}", request.id)
        }
    }
}

pub fn warn_of_left_out(left_out: &[LeftOut]) {
    for item in left_out {
        eprintln!("warning: the profile leaves out {item}, which the request asked for");
    }
}

pub fn show_change(changed: &PolicyChange) -> Result<()> {
    for warning in &changed.warnings {
        eprintln!("{warning}\n");
    }
    for note in &changed.notes {
        eprintln!("note: {note}");
    }

    let revision = changed.revision.short();
    if changed.revision == changed.previous {
        say!("Revision {revision} is active already.")
    } else {
        say!("Revision {revision} is active. To undo: kennel policy rollback {}", changed.previous.short())
    }
}

pub fn allow_or_deny(allowed: bool) -> &'static str {
    if allowed { "allow" } else { "deny" }
}

/// The reason goes to standard error, so that a script reads only `allow` or `deny`.
pub fn show_answer(answer: &Answer) -> Result<()> {
    say!("{}", allow_or_deny(answer.allowed))?;

    let mut reason = answer.reason.to_string();
    if let Some(rule) = &answer.rule {
        reason += &format!("\n{}:{}: {}", rule.file, rule.line, rule.text);
    }
    eprintln!("{}", printable_lines(&reason));
    Ok(())
}
