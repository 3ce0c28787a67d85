//! `kennel policy explain`.

use std::{net::IpAddr, path::PathBuf};

use anyhow::{Result, ensure};
use clap::Args;

use crate::{
    app::{input_files::read_csr_as_pem, policy::deployment::candidate},
    base::{text::variant_name, time::Time},
    cli::{
        exit::verdict,
        output::{list_or_none, say},
        remote::Remote,
        values::{inputs, name_and_value},
    },
    engine::policy::{
        explain::{Explanation, Step},
        question::ImaginedCsr,
        source::DecisionMode,
    },
    pki::keys::KeyType,
    services::policy_admin::DryRun,
};

/// Lines up with a step's detail.
const INDENT: &str = "                ";

#[derive(Args)]
pub struct Explain {
    /// Whose request it is; yours unless given
    #[arg(long = "for", value_name = "USER")]
    about: Option<String>,
    /// Explain an enrolment in this profile
    #[arg(long, required_unless_present_any = ["resource", "expression"])]
    profile: Option<String>,
    #[arg(long, value_name = "FILE", requires = "profile")]
    csr: Option<PathBuf>,
    /// In place of a CSR, a name that one would ask for; repeat it for more
    #[arg(long = "name", value_name = "NAME", conflicts_with = "csr")]
    names: Vec<String>,
    /// In place of a CSR, the subject that one would ask for
    #[arg(long, conflicts_with = "csr")]
    subject: Option<String>,
    /// In place of a CSR, the type of its key
    #[arg(long, value_enum, default_value_t, conflicts_with = "csr")]
    key_type: KeyType,
    /// Fills in one of the profile's input fields; repeat it for more
    #[arg(long = "input", value_name = "NAME=VALUE", value_parser = name_and_value, requires = "profile")]
    inputs: Vec<(String, String)>,
    /// Explain a decision on this resource
    #[arg(long, requires = "right")]
    resource: Option<String>,
    #[arg(long)]
    right: Option<String>,
    /// Explain a bare expression
    #[arg(long)]
    expression: Option<String>,
    #[arg(long, value_enum, default_value_t)]
    mode: DecisionMode,
    /// As if it came from this address
    #[arg(long)]
    ip: Option<IpAddr>,
    /// As if it came at this time
    #[arg(long)]
    time: Option<Time>,
    /// Under this folder or revision, not the active one
    #[arg(long, value_name = "BUNDLE")]
    candidate: Option<String>,
    #[command(flatten)]
    remote: Remote,
}

impl Explain {
    pub fn run(self) -> Result<()> {
        let csr = self.csr.as_deref().map(read_csr_as_pem).transpose()?;
        let body = DryRun {
            candidate: candidate(self.candidate.as_deref())?,
            user: self.about,
            ip: self.ip,
            time: self.time,
            profile: self.profile,
            csr,
            imagined_csr: ImaginedCsr {
                subject: self.subject.unwrap_or_default(),
                alt_names: self.names,
                key: self.key_type,
            },
            inputs: inputs(&self.inputs)?,
            resource: self.resource,
            right: self.right,
            expression: self.expression,
            mode: self.mode,
            ..DryRun::default()
        };
        let explanation: Explanation = self.remote.connect()?.post("/v1/policy/explain", &body)?;

        self.remote.show(&explanation, show_explanation)?;
        ensure!(!explanation.fault, "a component failed");
        verdict(explanation.allowed)
    }
}

fn show_explanation(explanation: &Explanation) -> Result<()> {
    let groups = list_or_none(&explanation.groups);
    say!("{} (groups: {groups}), under revision {}\n", explanation.user, explanation.revision.short())?;

    for step in &explanation.steps {
        show_step(step)?;
    }
    for finding in &explanation.findings {
        say!("{INDENT}{}: {}", variant_name(&finding.severity), finding.message)?;
    }
    for message in &explanation.messages {
        say!("log {}: {}", message.component, message.text)?;
    }

    if let Some(certificate) = &explanation.certificate {
        say!("\n{certificate}")?;
    }
    if explanation.needs_approval && explanation.allowed {
        say!("\nIt would wait for an agent's approval.")?;
    }
    Ok(())
}

fn show_step(step: &Step) -> Result<()> {
    let mark = if step.passed { "ok " } else { "NO " };
    let component = match &step.component {
        Some(name) => format!(" [{name}]"),
        None => String::new(),
    };
    say!("{mark} {:<10}  {}{component}", step.stage, step.detail)?;

    if let Some(rule) = &step.rule {
        say!("{INDENT}{}:{}: {}", rule.file, rule.line, rule.text)?;
    }
    Ok(())
}
