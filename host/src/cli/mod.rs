//! The `kennel` command. It exits with 0 on success, 1 for a denial or a failed test, and 2 for an error.

mod acl;
mod audit;
mod cert;
mod domain;
mod enroll;
mod init;
mod kra;
mod ldap;
mod output;
mod policy;
mod remote;
mod request;
mod user;
mod values;

use std::{io::IsTerminal, path::PathBuf, process::ExitCode};

use anyhow::Result;
use clap::{Args, CommandFactory, Parser, Subcommand};

use crate::{
    adapters::store::Store,
    app::{config::Config, lock::lock},
    base::{error::Error, problem::Problems},
};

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
    Demo(init::Demo),
    /// Make a CA: a new root, a subordinate, or one that exists already
    Init(Box<init::Init>),
    /// Run an instance
    Serve(init::Serve),
    /// Make a key, and get a certificate for it
    Enroll(enroll::Enroll),
    /// Get a new certificate by presenting a valid one
    Renew(enroll::Renew),
    /// Find and revoke certificates, or make and read them offline
    #[command(subcommand)]
    Cert(cert::Command),
    /// Work the approval queue
    #[command(subcommand)]
    Request(request::Command),
    /// Write, test, explain, replay, push and roll back policies
    #[command(subcommand)]
    Policy(PolicyCommand),
    /// See and change a server's ACLs
    #[command(subcommand)]
    Acl(acl::Command),
    /// Search a directory, or find out why a login fails
    #[command(subcommand)]
    Ldap(ldap::Command),
    /// Manage the users and groups of the embedded directory
    #[command(subcommand)]
    User(user::UserCommand),
    /// Give out one-time PINs
    #[command(subcommand)]
    Pin(user::PinCommand),
    /// Bring configuration over from Dogtag
    #[command(subcommand)]
    Import(audit::Import),
    /// Check or export the audit log
    #[command(subcommand)]
    Audit(audit::Audit),
    /// Copy an instance, while it runs, to a new folder
    Backup(audit::Backup),
    /// Make an instance from a backup
    Restore(audit::Restore),
    /// Move an instance to PostgreSQL
    #[command(subcommand)]
    Store(audit::StoreCommand),
    /// Run one pass of a stand-alone KRA or OCSP install
    Spawn(domain::Spawn),
    /// Archive and recover keys
    #[command(subcommand)]
    Kra(kra::Command),
    /// Give a stand-alone OCSP responder its CAs and CRLs
    #[command(subcommand)]
    Ocsp(domain::OcspCommand),
    /// Manage a stand-alone service's security domain
    #[command(subcommand)]
    Domain(domain::DomainCommand),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

#[derive(Subcommand)]
enum PolicyCommand {
    #[command(flatten)]
    Author(policy::bundle::Command),
    /// Run one of the stock languages on a file, with no instance
    #[command(subcommand)]
    Eval(policy::eval::Command),
    /// Run a profile over a whole directory, and list who would fail or share a subject
    Preview(policy::preview::Preview),
    #[command(flatten)]
    Operate(policy::Command),
}

/// An instance on this machine.
#[derive(Args)]
struct Local {
    /// The instance's folder
    #[arg(long, env = "KENNEL_DIR")]
    dir: PathBuf,
}

impl Local {
    async fn open(&self) -> Result<(Config, Store)> {
        let config = Config::load(&self.dir)?;
        Store::open_as_found(&config.store, &self.dir).await.map(|store| (config, store))
    }

    /// For a command that changes whose a certificate is.
    async fn open_upgraded(&self) -> Result<(Config, Store)> {
        let (config, mut store) = self.open().await?;
        if store.is_outdated() {
            let _lock = lock(&config)
                .map_err(|why| why.context("this needs the database to be upgraded; stop the older server first"))?;
            store = Store::open(&config.store, &self.dir).await?;
        }
        Ok((config, store))
    }
}

/// A denial or a failed test, which has been reported already.
#[derive(Debug, thiserror::Error)]
#[error("no")]
struct No;

fn verdict(passed: bool) -> Result<()> {
    if passed { Ok(()) } else { Err(No.into()) }
}

impl Command {
    async fn run(self) -> Result<()> {
        match self {
            Self::Demo(command) => command.run().await,
            Self::Init(command) => command.run().await,
            Self::Serve(command) => command.run().await,
            Self::Enroll(command) => command.run(),
            Self::Renew(command) => command.run(),
            Self::Cert(command) => command.run(),
            Self::Request(command) => command.run(),
            Self::Policy(PolicyCommand::Author(command)) => command.run(),
            Self::Policy(PolicyCommand::Eval(command)) => command.run(),
            Self::Policy(PolicyCommand::Preview(command)) => command.run().await,
            Self::Policy(PolicyCommand::Operate(command)) => command.run().await,
            Self::Acl(command) => command.run(),
            Self::Ldap(command) => command.run().await,
            Self::User(command) => command.run().await,
            Self::Pin(command) => command.run().await,
            Self::Import(command) => command.run(),
            Self::Audit(command) => command.run().await,
            Self::Backup(command) => command.run().await,
            Self::Restore(command) => command.run().await,
            Self::Store(command) => command.run().await,
            Self::Spawn(command) => command.run().await,
            Self::Kra(command) => command.run(),
            Self::Ocsp(command) => command.run(),
            Self::Domain(command) => command.run().await,
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "kennel", &mut script);
                output::raw(&script)
            }
        }
    }
}

/// A server logs JSON lines unless a person is watching. `KENNEL_LOG` sets the level.
fn start_logging(command: &Command) {
    let level = if matches!(command, Command::Serve(_)) {
        "info"
    } else if matches!(command, Command::Demo(_)) {
        "warn,kennel::engine::policy::activate=info"
    } else {
        "warn"
    };
    let filter = std::env::var("KENNEL_LOG").unwrap_or(level.into());
    // The LDAP library would log whole messages, passwords and all.
    let logger = tracing_subscriber::fmt()
        .with_writer(std::io::stderr)
        .with_env_filter(format!("{filter},ldap3=off,ureq=off,ureq_proto=off,tokio_postgres=off"));
    let logger = logger.with_target(false).log_internal_errors(false).with_ansi(std::io::stderr().is_terminal());
    match command {
        Command::Serve(_) if !std::io::stderr().is_terminal() => logger.json().flatten_event(true).init(),
        Command::Serve(_) => logger.init(),
        _ => logger.without_time().init(),
    }
}

fn report(error: &anyhow::Error) -> u8 {
    let is_closed_pipe =
        error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe);
    match (error.downcast_ref::<Error>(), error.downcast_ref::<Problems>()) {
        _ if is_closed_pipe => return 0,
        _ if error.is::<No>() => return 1,
        (Some(refusal), _) if !refusal.details().problems.is_empty() => {
            eprintln!("{}", Problems(refusal.details().problems))
        }
        (_, Some(problems)) => eprintln!("{problems}"),
        _ => eprintln!("error: {}", output::tame(&format!("{error:#}"))),
    }
    if error.downcast_ref::<Error>().is_some_and(|refusal| [401, 403].contains(&refusal.code().status())) {
        1
    } else {
        2
    }
}

pub fn main() -> ExitCode {
    let Cli { command } = Cli::parse();
    start_logging(&command);
    // A core file would hold keys.
    rustix::process::setrlimit(
        rustix::process::Resource::Core,
        rustix::process::Rlimit { current: Some(0), maximum: Some(0) },
    )
    .ok();
    let outcome = tokio::runtime::Runtime::new().map_err(Into::into).and_then(|runtime| {
        let outcome = runtime.block_on(command.run());
        runtime.shutdown_background();
        outcome
    });
    ExitCode::from(outcome.map_or_else(|error| report(&error), |()| 0))
}

#[test]
fn the_arguments_are_consistent() {
    Cli::command().debug_assert();
}
