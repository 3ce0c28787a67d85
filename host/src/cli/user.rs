//! `kennel user`.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Subcommand};

use super::{
    local::Local,
    output::{say, table},
};
use crate::{
    app::users::{NewUser, Users},
    base::secret::Secret,
};

#[derive(Subcommand)]
pub enum Command {
    /// List users and their groups
    List(Local),
    /// Add a user; the password is asked for, or taken from KENNEL_NEW_PASSWORD
    Add {
        #[command(flatten)]
        who: UserArguments,
        /// The full name
        #[arg(long)]
        name: Option<String>,
        #[arg(long)]
        mail: Option<String>,
        /// Repeat it for more
        #[arg(long = "group", value_name = "GROUP")]
        groups: Vec<String>,
        /// A certificate that logs the user in to a KRA or OCSP service, in place of a password
        #[arg(long, value_name = "FILE")]
        cert: Option<PathBuf>,
    },
    /// Set a user's password, given in the same way
    Passwd(UserArguments),
    /// Set the certificate that logs a user in to a KRA or OCSP service; with no file, remove it
    Cert {
        #[command(flatten)]
        who: UserArguments,
        file: Option<PathBuf>,
    },
    /// Put a user in a group, which is made if it is new
    Join {
        #[command(flatten)]
        who: UserArguments,
        group: String,
    },
    /// Take a user out of a group
    Leave {
        #[command(flatten)]
        who: UserArguments,
        group: String,
    },
    /// Remove a user, from every group too
    Remove(UserArguments),
}

#[derive(Args)]
pub struct UserArguments {
    user: String,
    #[command(flatten)]
    local: Local,
}

impl Command {
    pub async fn run(self) -> Result<()> {
        match self {
            Self::List(local) => list(&local).await,
            Self::Add { who, name, mail, groups, cert } => {
                let users = Users::of(who.local.open_upgraded().await?)?;
                let new = NewUser { user: &who.user, full_name: name, mail, certificate_file: cert };
                let dn = users.add(new, || new_password(&who.user)).await?;
                for group in &groups {
                    users.add_member(&dn, group, announce_group).await?;
                }
                say!("{dn}")
            }
            Self::Passwd(who) => who.users().await?.set_password(&who.user, || new_password(&who.user)).await,
            Self::Cert { who, file } => who.users().await?.set_certificate(&who.user, file.as_deref()).await,
            Self::Join { who, group } => who.users().await?.join(&who.user, &group, announce_group).await,
            Self::Leave { who, group } => who.users().await?.leave(&who.user, &group).await,
            Self::Remove(who) => Users::of(who.local.open_upgraded().await?)?.remove(&who.user).await,
        }
    }
}

impl UserArguments {
    async fn users(&self) -> Result<Users> {
        Users::of(self.local.open().await?)
    }
}

async fn list(local: &Local) -> Result<()> {
    let listed = Users::of(local.open().await?)?.list().await?;
    let rows = listed.into_iter().map(|listed| [listed.user, listed.full_name, listed.groups.join(", ")]);
    table(["user", "name", "groups"], rows)
}

fn new_password(user: &str) -> Result<Secret> {
    Ok(Secret::from_user("KENNEL_NEW_PASSWORD", &format!("New password of {user}"))?)
}

fn announce_group(group: &str) {
    eprintln!("Made the group {group}");
}
