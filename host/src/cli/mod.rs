//! The `kennel` command. Each command parses its flags, calls `app` or a server's API, and prints the result.

mod acl;
mod acme;
mod audit;
mod backup;
mod cert;
mod demo;
mod domain;
mod enroll;
mod exit;
mod import;
mod init;
mod issuer;
mod key_file;
mod kra;
mod ldap;
mod local;
mod logging;
mod ocsp;
mod output;
mod pin;
mod policy;
mod postgres;
mod remote;
mod renew;
mod replies;
mod request;
mod restore;
mod review;
mod serve;
mod spawn;
mod status;
mod store;
mod user;
mod values;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use rustix::process::{Resource, Rlimit, setrlimit};

/// A certificate authority for LDAP organisations, with policy in hot-reloadable WebAssembly
#[derive(Parser)]
#[command(name = "kennel", version, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Make a sample CA, enrol a user, and keep serving
    Demo(demo::Demo),
    /// Make a CA: a new root, a subordinate, or one that exists already
    Init(Box<init::Init>),
    /// Run an instance
    Serve(serve::Serve),
    /// Show what expires when, and what needs an operator
    Status(status::Status),
    /// Add issuers, and roll their keys over
    #[command(subcommand)]
    Issuer(Box<issuer::Command>),
    /// Make a key, and get a certificate for it
    Enroll(enroll::Enroll),
    /// Get a new certificate by presenting a valid one, now or whenever it is due
    Renew(renew::Renew),
    /// Bind an ACME client to yourself, and list or end accounts
    #[command(subcommand)]
    Acme(acme::Command),
    /// Find and revoke certificates, or make and read them offline
    #[command(subcommand)]
    Cert(cert::Command),
    /// Work the approval queue
    #[command(subcommand)]
    Request(request::Command),
    /// Write, test, explain, replay, push and roll back policies
    #[command(subcommand)]
    Policy(policy::Command),
    /// See and change a server's ACLs
    #[command(subcommand)]
    Acl(acl::Command),
    /// Search a directory, or find out why a login fails
    #[command(subcommand)]
    Ldap(ldap::Command),
    /// Manage the users and groups of the embedded directory
    #[command(subcommand)]
    User(user::Command),
    /// Give out one-time PINs
    #[command(subcommand)]
    Pin(pin::Command),
    /// Move a Dogtag CA in: its profiles, certificates, users and ACLs
    #[command(subcommand)]
    Import(import::Command),
    /// Check or export the audit log
    #[command(subcommand)]
    Audit(audit::Command),
    /// Copy an instance, while it runs, to a new folder
    Backup(backup::Backup),
    /// Make an instance from a backup
    Restore(restore::Restore),
    /// Move an instance to PostgreSQL
    #[command(subcommand)]
    Store(store::Command),
    /// Run one pass of a stand-alone KRA or OCSP install
    Spawn(spawn::Spawn),
    /// Archive and recover keys
    #[command(subcommand)]
    Kra(kra::Command),
    /// Give a stand-alone OCSP responder its CAs and CRLs
    #[command(subcommand)]
    Ocsp(ocsp::Command),
    /// Manage a stand-alone service's security domain
    #[command(subcommand)]
    Domain(domain::Command),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

impl Command {
    async fn run(self) -> Result<()> {
        match self {
            Self::Demo(command) => command.run().await,
            Self::Init(command) => command.run().await,
            Self::Serve(command) => command.run().await,
            Self::Status(command) => command.run(),
            Self::Issuer(command) => command.run().await,
            Self::Enroll(command) => command.run(),
            Self::Renew(command) => command.run(),
            Self::Acme(command) => command.run(),
            Self::Cert(command) => command.run(),
            Self::Request(command) => command.run(),
            Self::Policy(command) => command.run().await,
            Self::Acl(command) => command.run(),
            Self::Ldap(command) => command.run().await,
            Self::User(command) => command.run().await,
            Self::Pin(command) => command.run().await,
            Self::Import(command) => command.run().await,
            Self::Audit(command) => command.run().await,
            Self::Backup(command) => command.run().await,
            Self::Restore(command) => command.run().await,
            Self::Store(command) => command.run().await,
            Self::Spawn(command) => command.run().await,
            Self::Kra(command) => command.run(),
            Self::Ocsp(command) => command.run(),
            Self::Domain(command) => command.run().await,
            Self::Completions { shell } => print_completions(shell),
        }
    }
}

fn print_completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "kennel", &mut script);
    output::raw(&script)
}

/// A core file would hold keys.
fn disable_core_dumps() {
    setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) }).ok();
}

fn run_to_end(command: Command) -> Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(command.run());
    runtime.shutdown_background();
    outcome
}

pub fn main() -> ExitCode {
    let Cli { command } = Cli::parse();
    match command {
        Command::Serve(_) => logging::start_for_server(),
        Command::Demo(_) => logging::start_for_command("warn,kennel::engine::policy::activate=info"),
        _ => logging::start_for_command("warn"),
    }
    disable_core_dumps();

    match run_to_end(command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => exit::report(&error),
    }
}

#[test]
fn the_arguments_are_consistent() {
    Cli::command().debug_assert();
}
