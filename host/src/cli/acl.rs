//! `kennel acl`.

use std::net::IpAddr;

use anyhow::Result;
use clap::{Args, Subcommand};
use ureq::http::Method;

use super::{
    exit::verdict,
    output::{say, table},
    remote::Remote,
    replies::{show_answer, show_change},
    review,
};
use crate::{
    app::client::escaped,
    model::contract::Acl,
    services::{
        decisions::{AuthorizeRequest, AuthorizeResponse},
        policy_admin::EvaluatorSummary,
    },
};

#[derive(Subcommand)]
pub enum Command {
    /// List the ACLs
    List(Remote),
    /// Show one resource's ACL
    Get {
        resource: String,
        #[command(flatten)]
        remote: Remote,
    },
    /// Add an ACL for a resource that has none
    Add(Edit),
    /// Replace the parts of a resource's ACL that are given
    Update(Edit),
    /// Delete a resource's ACL
    Delete {
        resource: String,
        #[command(flatten)]
        remote: Remote,
    },
    /// List the kinds of term that an expression may use
    Evaluators(Remote),
    /// List who has a right or can use a profile, or all that one person can do
    Who(review::Who),
    /// Decide a bare expression, or a right on a resource
    Eval {
        #[arg(required_unless_present = "resource", conflicts_with = "resource")]
        expression: Option<String>,
        #[arg(long, requires = "right")]
        resource: Option<String>,
        #[arg(long, requires = "resource")]
        right: Option<String>,
        /// Ask about this user, not yourself
        #[arg(long = "for", value_name = "USER")]
        about: Option<String>,
        /// That user's address
        #[arg(long, requires = "about")]
        ip: Option<IpAddr>,
        #[command(flatten)]
        remote: Remote,
    },
}

#[derive(Args)]
pub struct Edit {
    resource: String,
    /// Such as read,modify
    #[arg(long, value_delimiter = ',')]
    rights: Vec<String>,
    /// Such as 'allow (read) group="Auditors"'; repeat it for more
    #[arg(long = "entry", value_name = "ENTRY")]
    entries: Vec<String>,
    #[arg(long)]
    description: Option<String>,
    #[command(flatten)]
    remote: Remote,
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::List(remote) => {
                let acls: Vec<Acl> = remote.connect()?.get("/v1/acls")?;
                remote.show(&acls, |acls| acls.iter().try_for_each(show_acl))
            }
            Self::Get { resource, remote } => {
                let acl = remote.connect()?.get(&acl_path(&resource))?;
                remote.show(&acl, show_acl)
            }
            Self::Add(edit) => edit.add(),
            Self::Update(edit) => edit.update(),
            Self::Delete { resource, remote } => {
                let changed = remote.connect()?.delete(&acl_path(&resource))?;
                remote.show(&changed, show_change)
            }
            Self::Evaluators(remote) => {
                let evaluators: Vec<EvaluatorSummary> = remote.connect()?.get("/v1/evaluators")?;
                remote.show(evaluators.as_slice(), show_evaluators)
            }
            Self::Who(command) => command.run(),
            Self::Eval { expression, resource, right, about, ip, remote } => {
                let request =
                    AuthorizeRequest { resource, right, expression, user: about, ip, ..AuthorizeRequest::default() };
                let response: AuthorizeResponse = remote.connect()?.post("/v1/authorize", &request)?;
                remote.show(&response, |response| show_answer(&response.answer))?;
                verdict(response.answer.allowed)
            }
        }
    }
}

impl Edit {
    fn add(self) -> Result<()> {
        let Self { resource, rights, entries, description, remote } = self;
        let acl = Acl { resource, rights, entries, description: description.unwrap_or_default() };
        let changed = remote.connect()?.post("/v1/acls", &acl)?;
        remote.show(&changed, show_change)
    }

    fn update(self) -> Result<()> {
        let Self { resource, rights, entries, description, remote } = self;
        let path = acl_path(&resource);
        let mut api = remote.connect()?;
        let old: Acl = api.get_for_change(&path)?;

        let acl = Acl {
            resource,
            rights: if rights.is_empty() { old.rights } else { rights },
            entries: if entries.is_empty() { old.entries } else { entries },
            description: description.unwrap_or(old.description),
        };
        let changed = api.send(Method::PUT, &path, &acl)?;
        remote.show(&changed, show_change)
    }
}

fn acl_path(resource: &str) -> String {
    format!("/v1/acls/{}", escaped(resource))
}

fn show_acl(acl: &Acl) -> Result<()> {
    say!("{} ({})  {}", acl.resource, acl.rights.join(", "), acl.description)?;
    for entry in &acl.entries {
        say!("    {entry}")?;
    }
    Ok(())
}

fn show_evaluators(evaluators: &[EvaluatorSummary]) -> Result<()> {
    let rows = evaluators.iter().map(|evaluator| {
        let component = evaluator.component.clone().unwrap_or("built in".into());
        [evaluator.name.clone(), component, evaluator.description.clone()]
    });
    table(["name", "component", "tests"], rows)
}
