//! `kennel acl`.

use std::net::IpAddr;

use anyhow::Result;
use clap::{Args, Subcommand};
use ureq::http::Method;

use super::{
    output::{say, table},
    policy::show_change,
    remote::Remote,
    verdict,
};
use crate::{
    app::client::escaped,
    engine::policy::explain::Answer,
    model::contract::Acl,
    services::{
        decisions::{Inquiry, Ruling},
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

fn show_acl(acl: &Acl) -> Result<()> {
    say!("{} ({})  {}", acl.resource, acl.rights.join(", "), acl.description)?;
    acl.entries.iter().try_for_each(|entry| say!("    {entry}"))
}

pub fn show_answer(answer: &Answer) -> Result<()> {
    say!("{}", if answer.allowed { "allow" } else { "deny" })?;
    let rule =
        answer.rule.as_ref().map_or(String::new(), |rule| format!("\n{}:{}: {}", rule.file, rule.line, rule.text));
    eprintln!("{}", super::output::tame(&format!("{}{rule}", answer.reason)));
    Ok(())
}

impl Command {
    pub fn run(self) -> Result<()> {
        let path = |resource: &str| format!("/v1/acls/{}", escaped(resource));
        match self {
            Self::List(remote) => {
                remote.show(&remote.connect()?.get("/v1/acls")?, |all: &Vec<Acl>| all.iter().try_for_each(show_acl))
            }
            Self::Get { resource, remote } => remote.show(&remote.connect()?.get(&path(&resource))?, show_acl),
            Self::Add(Edit { resource, rights, entries, description, remote }) => {
                let acl = Acl { resource, rights, entries, description: description.unwrap_or_default() };
                remote.show(&remote.connect()?.post("/v1/acls", &acl)?, show_change)
            }
            Self::Update(Edit { resource, rights, entries, description, remote }) => {
                let mut api = remote.connect()?;
                let old: Acl = api.get_for_change(&path(&resource))?;
                let or_old = |new: Vec<String>, old| if new.is_empty() { old } else { new };
                let acl = Acl {
                    resource,
                    rights: or_old(rights, old.rights),
                    entries: or_old(entries, old.entries),
                    description: description.unwrap_or(old.description),
                };
                remote.show(&api.send(Method::PUT, &path(&acl.resource), &acl)?, show_change)
            }
            Self::Delete { resource, remote } => {
                remote.show(&remote.connect()?.upload(Method::DELETE, &path(&resource), Vec::new())?, show_change)
            }
            Self::Evaluators(remote) => {
                remote.show(&remote.connect()?.get("/v1/evaluators")?, |all: &Vec<EvaluatorSummary>| {
                    table(
                        ["name", "component", "tests"],
                        all.iter().map(|it| {
                            [it.name.clone(), it.component.clone().unwrap_or("built in".into()), it.description.clone()]
                        }),
                    )
                })
            }
            Self::Eval { expression, resource, right, about, ip, remote } => {
                let ruling: Ruling = remote.connect()?.post(
                    "/v1/authorize",
                    &Inquiry { resource, right, expression, user: about, ip, ..Inquiry::default() },
                )?;
                remote.show(&ruling, |ruling| show_answer(&ruling.answer)).and(verdict(ruling.answer.allowed))
            }
        }
    }
}
