//! `kennel user` and `pin`.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::{Args, Subcommand};

use super::{
    Local,
    output::{say, table},
};
use crate::{
    adapters::{
        directory::{Change, Entry, Query, filter::equals, password},
        store::Store,
    },
    app::{config::Config, install::user_dn},
    base::{secret::Secret, text},
    engine::auth::{Authenticator, Kind, Located, Logins, pin},
    model::{contract::Name, event::Event, owner::Owner},
    pki::x509::Certificate,
    services::owners,
};

#[derive(Subcommand)]
pub enum UserCommand {
    /// List users and their groups
    List(Local),
    /// Add a user; the password is asked for, or taken from KENNEL_NEW_PASSWORD
    Add {
        #[command(flatten)]
        who: Who,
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
    Passwd(Who),
    /// Set the certificate that logs a user in to a KRA or OCSP service; with no file, remove it
    Cert {
        #[command(flatten)]
        who: Who,
        file: Option<PathBuf>,
    },
    /// Put a user in a group, which is made if it is new
    Join {
        #[command(flatten)]
        who: Who,
        group: String,
    },
    /// Take a user out of a group
    Leave {
        #[command(flatten)]
        who: Who,
        group: String,
    },
    /// Remove a user, from every group too
    Remove(Who),
}

#[derive(Args)]
pub struct Who {
    user: String,
    #[command(flatten)]
    local: Local,
}

struct People {
    logins: Logins,
    store: Store,
}

async fn find(authenticator: &Authenticator, user: &str) -> Result<Entry> {
    Ok(authenticator.only(&authenticator.directory.reader(), authenticator.by_name(user, vec!["1.1".into()])).await?)
}

fn new_password(user: &str) -> Result<Secret> {
    Secret::from_user("KENNEL_NEW_PASSWORD", &format!("New password of {user}"))
}

impl People {
    fn new((config, store): (Config, Store)) -> Result<Self> {
        Ok(Self { logins: config.open_logins(&store)?, store })
    }

    fn embedded(opened: (Config, Store)) -> Result<Self> {
        let people = Self::new(opened)?;
        anyhow::ensure!(
            people.logins.main().directory.is_embedded(),
            "this instance's users are in LDAP; manage them there"
        );
        Ok(people)
    }

    async fn audit(&self, event: &'static str, dn: &str, detail: &str) -> Result<()> {
        let event = Event::new(event, dn).detail(detail);
        Ok(self.store.write(move |tx| tx.audit(&event).map(drop)).await?)
    }

    async fn disown(&self, dn: &str) -> Result<()> {
        let entry =
            Owner { dn: dn.into(), directory: self.logins.main().settings.directory.clone(), ..Owner::default() };
        Ok(self.store.write(move |tx| owners::disown(tx, &entry)).await?)
    }

    async fn groups(&self, filter: String) -> Result<Vec<Entry>> {
        let directory = &self.logins.main().directory;
        Ok(directory
            .search(Query::below(
                directory.settings.groups.base.as_ref().unwrap_or(&directory.settings.base),
                filter,
                ["cn"],
            ))
            .entries()
            .await?)
    }

    async fn join(&self, dn: &str, group: &str) -> Result<()> {
        let directory = &self.logins.main().directory;
        if !self.groups(format!("(&{}{})", equals("cn", group), equals("member", dn))).await?.is_empty() {
            return Ok(());
        }
        self.audit("user", dn, &format!("joins {group}")).await?;
        if let Some(existing) = self.groups(equals("cn", group)).await?.first() {
            return Ok(directory.modify(existing, &[Change::Add("member".into(), vec![dn.into()])]).await?);
        }
        eprintln!("Made the group {group}");
        let name = format!(
            "{},{}",
            Name::single("cn", group),
            directory.settings.groups.base.as_ref().unwrap_or(&directory.settings.base)
        );
        Ok(directory
            .add(&Entry::new(name).with("objectClass", ["groupOfNames"]).with("cn", [group]).with("member", [dn]))
            .await?)
    }

    /// Returns how many groups it left.
    async fn leave(&self, dn: &str, which: &str) -> Result<usize> {
        let groups = self.groups(format!("(&{which}{})", equals("member", dn))).await?;
        for group in &groups {
            self.audit("user", dn, &format!("leaves {}", group.dn)).await?;
            self.logins.main().directory.modify(group, &[Change::Delete("member".into(), vec![dn.into()])]).await?;
        }
        Ok(groups.len())
    }
}

impl UserCommand {
    pub async fn run(self) -> Result<()> {
        let (Self::List(local)
        | Self::Passwd(Who { local, .. })
        | Self::Remove(Who { local, .. })
        | Self::Add { who: Who { local, .. }, .. }
        | Self::Cert { who: Who { local, .. }, .. }
        | Self::Join { who: Who { local, .. }, .. }
        | Self::Leave { who: Who { local, .. }, .. }) = &self;
        let disowns = matches!(self, Self::Add { .. } | Self::Remove(_));
        let opened = if disowns { local.open_upgraded().await? } else { local.open().await? };
        let people = People::embedded(opened)?;
        let (main, directory) = (people.logins.main(), &people.logins.main().directory);
        let certificate = |path: &Option<PathBuf>| {
            anyhow::Ok(path.as_deref().map(Certificate::load).transpose()?.map(|certificate| certificate.der))
        };
        match &self {
            Self::List(_) => {
                let mut rows = Vec::new();
                for entry in directory
                    .search(Query::below(main.base(), format!("({}=*)", main.settings.user_attribute), ["*"]))
                    .entries()
                    .await?
                {
                    let person = main.identify(&directory.reader(), &entry, Located::InListing, &[]).await?.person;
                    rows.push([
                        person.user.clone(),
                        entry.texts("cn").next().unwrap_or_default().into(),
                        person.group_names().join(", "),
                    ]);
                }
                table(["user", "name", "groups"], rows)
            }
            Self::Add { who: Who { user, .. }, name, mail, groups, cert } => {
                if user.trim().is_empty()
                    || user.contains(text::is_invisible)
                    || user.contains(':')
                    || !directory.search(main.by_name(user, vec!["1.1".into()])).entries().await?.is_empty()
                {
                    bail!("{user:?} is taken, or is not a user name");
                }
                let hash = cert.is_none().then(|| password::hash(&new_password(user)?)).transpose()?;
                let entry = Entry::new(user_dn(user, main.base()))
                    .with("objectClass", ["inetOrgPerson"])
                    .with(&main.settings.user_attribute, [user]);
                let entry = entry
                    .with("cn", [name.as_ref().unwrap_or(user)])
                    .with("mail", mail)
                    .with("userPassword", hash)
                    .with("userCertificate;binary", certificate(cert)?);
                people.audit("user", &entry.dn, "added").await?;
                directory.add(&entry).await?;
                people.disown(&entry.dn).await?;
                for group in groups {
                    people.join(&entry.dn, group).await?;
                }
                say!("{}", entry.dn)
            }
            Self::Passwd(Who { user, .. }) => {
                let (dn, password) = (find(main, user).await?.dn, new_password(user)?);
                people.audit("user", &dn, "new password").await?;
                Ok(directory.set_password(&dn, &password).await?)
            }
            Self::Cert { who, file } => {
                let (entry, values) = (find(main, &who.user).await?, certificate(file)?.into_iter().collect());
                people.audit("user", &entry.dn, "new certificate").await?;
                Ok(directory.modify(&entry, &[Change::Replace("userCertificate;binary".into(), values)]).await?)
            }
            Self::Join { who, group } => people.join(&find(main, &who.user).await?.dn, group).await,
            Self::Leave { who, group } => {
                match people.leave(&find(main, &who.user).await?.dn, &equals("cn", group)).await? {
                    0 => bail!("{} is not a `member` of {group}", who.user),
                    _ => Ok(()),
                }
            }
            Self::Remove(Who { user, .. }) => {
                let dn = find(main, user).await?.dn;
                people.leave(&dn, "").await?;
                people.audit("user", &dn, "removed").await?;
                directory.delete(&dn).await?;
                people.disown(&dn).await
            }
        }
    }
}

#[derive(Subcommand)]
pub enum PinCommand {
    /// Give a user a new PIN, and print it
    Set {
        #[command(flatten)]
        who: Who,
        /// Needed if the instance has several of kind `pin`
        #[arg(long)]
        authenticator: Option<String>,
        /// Use the PIN in this file, not a random one
        #[arg(long, value_name = "FILE")]
        pin_file: Option<PathBuf>,
    },
}

impl PinCommand {
    pub async fn run(self) -> Result<()> {
        let Self::Set { who, authenticator: name, pin_file } = self;
        let people = People::new(who.local.open().await?)?;
        let mut fitting = people
            .logins
            .authenticators
            .values()
            .filter(|it| it.settings.kind == Kind::Pin && name.as_ref().is_none_or(|name| *name == it.name));
        let authenticator = fitting
            .next()
            .filter(|_| fitting.next().is_none())
            .context("name one authenticator of kind `pin` with --authenticator")?;
        let (entry, pin) = (
            find(authenticator, &who.user).await?,
            pin_file.as_deref().map_or_else(|| Ok(Secret::generate(12)), Secret::read)?,
        );
        let change = Change::Replace(authenticator.settings.pin_attribute.clone(), vec![pin::stored(&entry.dn, &pin)]);
        people.audit("set-pin", &entry.dn, "").await?;
        authenticator
            .directory
            .modify(&entry, &[change])
            .await
            .with_context(|| format!("cannot store the PIN in {}", entry.dn))?;
        if pin_file.is_none() { say!("{}", pin.expose()) } else { Ok(()) }
    }
}
