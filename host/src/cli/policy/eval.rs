//! `kennel policy eval`: the stock languages, on their own.

use std::{net::IpAddr, path::PathBuf};

use anyhow::Result;
use clap::{Args, Subcommand};

use crate::{
    app::offline::{
        ExtensionFile,
        acls::{self, OfflineAcls},
        evaluation,
    },
    cli::{
        exit::verdict,
        output::{raw, say},
        replies::{allow_or_deny, show_answer},
    },
    engine::policy::source::DecisionMode,
};

#[derive(Subcommand)]
pub enum Command {
    /// Print the subject that a pattern gives for an entry
    Subject {
        #[arg(long, allow_hyphen_values = true)]
        pattern: String,
        /// An LDIF file with one entry
        #[arg(long, value_name = "FILE")]
        entry: PathBuf,
        /// Another subject component, with the pattern as its configuration
        #[arg(long, value_name = "FILE")]
        component: Option<PathBuf>,
    },
    /// Print allow or deny
    Acl(Box<Acl>),
    /// Print the extensions that a file gives
    Extensions {
        #[arg(long, value_name = "FILE")]
        ext: PathBuf,
        /// Which section of that file holds the extensions, if it is a whole openssl.cnf
        #[arg(long, value_name = "NAME", requires = "ext")]
        ext_section: Option<String>,
        #[arg(long, value_name = "FILE")]
        csr: Option<PathBuf>,
        /// An LDIF file with one entry
        #[arg(long, value_name = "FILE")]
        entry: Option<PathBuf>,
    },
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Subject { pattern, entry, component } => {
                let subject = evaluation::subject(pattern, &entry, component.as_deref())?;
                say!("{subject}")
            }
            Self::Acl(command) => command.run(),
            Self::Extensions { ext, ext_section, csr, entry } => {
                for extension in evaluation::extensions(
                    ExtensionFile { path: &ext, section: ext_section.as_deref() },
                    csr.as_deref(),
                    entry.as_deref(),
                )? {
                    say!("{} = {}", extension.name, extension.value)?;
                }
                Ok(())
            }
        }
    }
}

#[derive(Args)]
pub struct Acl {
    /// ACLs as LDIF or plain text
    #[arg(long, value_name = "FILE", required_unless_present = "expression")]
    acls: Option<PathBuf>,
    #[arg(long, value_enum, default_value_t)]
    mode: DecisionMode,
    /// JSON Lines, each with `user`, `groups`, `ip`, `resource` and `right`
    #[arg(long, value_name = "FILE", required_unless_present_any = ["resource", "expression"], conflicts_with = "Line")]
    batch: Option<PathBuf>,
    #[command(flatten)]
    line: Line,
}

#[derive(Args)]
struct Line {
    #[arg(long)]
    user: Option<String>,
    /// A group of that user's; repeat it for more
    #[arg(long = "group", value_name = "GROUP")]
    groups: Option<Vec<String>>,
    #[arg(long)]
    ip: Option<IpAddr>,
    #[arg(long, requires = "right")]
    resource: Option<String>,
    #[arg(long)]
    right: Option<String>,
    /// A bare expression, in place of a resource and a right
    #[arg(long)]
    expression: Option<String>,
}

impl Acl {
    fn run(self) -> Result<()> {
        let acls = OfflineAcls::load(self.acls.as_deref(), self.mode)?;
        for warning in &acls.warnings {
            eprintln!("{warning}\n");
        }

        if let Some(path) = &self.batch {
            let mut answers = String::new();
            for allowed in acls.decide_batch(path)? {
                answers += allow_or_deny(allowed);
                answers.push('\n');
            }
            return raw(answers.as_bytes());
        }

        let Line { user, groups, ip, resource, right, expression } = self.line;
        let answer = acls.answer(acls::Line { user, groups, ip, resource, right, expression })?;
        show_answer(&answer)?;
        verdict(answer.allowed)
    }
}
