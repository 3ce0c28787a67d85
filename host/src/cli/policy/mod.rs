//! `kennel policy`. The commands up to `preview` work on files, and the rest on a running server or its database.

mod bundle;
mod component;
mod eval;
mod explain;
mod preview;
mod replay;
mod revisions;

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;

use super::{local::Local, remote::Remote, review};
use crate::{adapters::sandbox::World, base::time::Time};
use bundle::Folder;

#[derive(Subcommand)]
pub enum Command {
    /// Start a policy project in Rust
    New {
        folder: PathBuf,
        #[arg(long, value_enum, default_value = "subject")]
        world: World,
    },
    /// Compile a project into a component
    Build {
        #[arg(default_value = ".")]
        project: PathBuf,
        /// PROJECT/NAME.wasm unless given
        #[arg(long, short, value_name = "FILE")]
        out: Option<PathBuf>,
        /// The Cargo profile
        #[arg(long, default_value = "release")]
        profile: String,
    },
    /// Show a component's world, version, digest, imports and declared attributes
    Inspect {
        component: PathBuf,
        /// The configuration to try it with, as what it declares may depend on that
        #[arg(long, value_name = "TEXT")]
        config: Option<String>,
        #[arg(long, value_name = "FILE", conflicts_with = "config")]
        config_file: Option<PathBuf>,
    },
    /// Report every problem in a bundle
    Check(Folder),
    /// Run a bundle's tests
    Test(Folder),
    /// Make a key to sign bundles with, and beside it the public key for `policy.trusted_keys`
    Keygen { key: PathBuf },
    /// Sign a bundle
    Sign {
        #[command(flatten)]
        folder: Folder,
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
        /// A server takes no bundle with a lower number than it has had; the time unless given
        #[arg(long)]
        sequence: Option<i64>,
    },
    /// Replace a bundle's stock components with those of this Kennel
    Upgrade(Folder),
    /// Run one of the stock languages on a file, with no instance
    #[command(subcommand)]
    Eval(eval::Command),
    /// Run a profile over a whole directory, and list who would fail or share a subject
    Preview(preview::Preview),
    /// Show the active revision, and the last load error
    Status(Remote),
    /// List activations
    History {
        #[arg(long, default_value_t = 20)]
        limit: usize,
        #[command(flatten)]
        remote: Remote,
    },
    /// Compare two bundles, each a folder or a revision; with one, compare it with the active revision
    Diff {
        #[arg(num_args = 1..=2, required = true)]
        bundles: Vec<String>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Copy a revision into a new folder
    Pull {
        folder: PathBuf,
        /// The active one unless given
        #[arg(long)]
        revision: Option<String>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Activate a folder's bundle, or add or replace one component
    Push {
        /// A bundle's folder, or NAME.wasm
        path: PathBuf,
        /// Replace the active revision even if it is not the one that the folder was pulled from
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        remote: Remote,
    },
    /// Make an earlier revision active again
    Rollback {
        /// The one before unless given
        revision: Option<String>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Run an enrolment or a decision without effect, and show each stage
    Explain(Box<explain::Explain>),
    /// Run a candidate over recorded decisions; exits with 1 if any would differ
    Replay {
        /// A folder or a revision; the active one unless given
        candidate: Option<String>,
        #[arg(long, value_name = "TIME")]
        since: Option<Time>,
        /// How many of the newest records
        #[arg(long)]
        limit: Option<usize>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Run a candidate over the whole directory and every valid certificate
    Impact(review::Impact),
    /// Run a candidate beside the active revision on live traffic
    #[command(subcommand)]
    Shadow(replay::Shadow),
    /// Activate a bundle through the database, with no login, when no one can get in
    Recover {
        folder: PathBuf,
        #[command(flatten)]
        local: Local,
    },
}

impl Command {
    pub async fn run(self) -> Result<()> {
        match self {
            Self::New { folder, world } => component::new_project(&folder, world),
            Self::Build { project, out, profile } => component::build(&project, out, &profile),
            Self::Inspect { component, config, config_file } => {
                component::inspect(&component, config, config_file.as_deref())
            }
            Self::Check(folder) => bundle::check(&folder),
            Self::Test(folder) => bundle::test(&folder),
            Self::Keygen { key } => bundle::keygen(&key),
            Self::Sign { folder, key, sequence } => bundle::sign(&folder, &key, sequence),
            Self::Upgrade(folder) => bundle::upgrade(&folder),
            Self::Eval(command) => command.run(),
            Self::Preview(command) => command.run().await,
            Self::Status(remote) => revisions::status(&remote),
            Self::History { limit, remote } => revisions::history(limit, &remote),
            Self::Diff { bundles, remote } => revisions::diff(bundles, &remote),
            Self::Pull { folder, revision, remote } => revisions::pull(&folder, revision.as_deref(), &remote),
            Self::Push { path, force, remote } => revisions::push(&path, force, &remote),
            Self::Rollback { revision, remote } => revisions::rollback(revision, &remote),
            Self::Explain(command) => command.run(),
            Self::Replay { candidate, since, limit, remote } => {
                replay::replay(candidate.as_deref(), since, limit, &remote)
            }
            Self::Impact(command) => command.run(),
            Self::Shadow(command) => command.run(),
            Self::Recover { folder, local } => revisions::recover(&folder, &local).await,
        }
    }
}
