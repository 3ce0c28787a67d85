//! `kennel acme`.

use anyhow::Result;
use clap::Subcommand;

use super::{
    output::{say, table},
    remote::{Remote, pages},
};
use crate::{
    app::client::escaped,
    http::rest::acme::{AcmeAccountInfo, BindingInfo, BindingRequest},
};

#[derive(Subcommand)]
pub enum Command {
    /// Get a key with which an ACME client opens one account in your name
    Bind {
        #[arg(long, short, default_value = "server")]
        profile: String,
        #[command(flatten)]
        remote: Remote,
    },
    /// List ACME accounts
    List {
        /// Only your own
        #[arg(long)]
        mine: bool,
        #[arg(long, default_value_t = 50)]
        limit: usize,
        #[command(flatten)]
        remote: Remote,
    },
    /// End an ACME account; its certificates stay valid
    End {
        id: String,
        #[command(flatten)]
        remote: Remote,
    },
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Bind { profile, remote } => {
                let binding = remote.connect()?.post("/v1/acme/bindings", &BindingRequest { profile })?;
                remote.show(&binding, show_binding)
            }
            Self::List { mine, limit, remote } => {
                let found = pages(&remote.connect()?, &format!("/v1/acme/accounts?mine={mine}&"), limit)?;
                remote.show(found.as_slice(), show_accounts)
            }
            Self::End { id, remote } => {
                let path = format!("/v1/acme/accounts/{}/end", escaped(id));
                let account: AcmeAccountInfo = remote.connect()?.post(&path, &())?;
                remote.show(&account, |account| say!("The account {} is {}.", account.id, account.status.name()))
            }
        }
    }
}

fn show_binding(binding: &BindingInfo) -> Result<()> {
    say!("Directory  {}", binding.directory)?;
    say!("Key id     {}", binding.kid)?;
    say!("HMAC key   {}", binding.hmac_key)?;
    say!("It opens one account, until {}. The lines below expect the CA's root in ca.pem.", binding.expires)?;
    say!("A client that has an account here keeps it, and ignores this. To replace that account, delete it first.")?;
    for setup in &binding.clients {
        say!("\n# {}\n{}", setup.client, setup.text)?;
    }
    Ok(())
}

fn show_accounts(accounts: &[AcmeAccountInfo]) -> Result<()> {
    let row = |account: &AcmeAccountInfo| {
        [
            account.id.clone(),
            account.status.name().into(),
            account.owner.user.clone(),
            account.profile.clone(),
            account.address.clone(),
            account.last_used.to_string(),
            account.contact.join(" "),
        ]
    };
    table(["id", "status", "owner", "profile", "made from", "last used", "contact"], accounts.iter().map(row))
}
