//! Edits the users and groups of an embedded directory. Each change is audited before it is made.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};

use super::{install::user_dn, local::LocalInstance};
use crate::{
    adapters::{
        directory::{Change, Directory, Entry, Query, filter::equals, password},
        store::Store,
    },
    base::{secret::Secret, text},
    engine::auth::{Authenticator, Located, Logins},
    model::{contract::Name, event::Event, owner::Owner},
    pki::x509::Certificate,
    services::owners,
};

const CERTIFICATE_ATTRIBUTE: &str = "userCertificate;binary";

pub struct Users {
    logins: Logins,
    store: Store,
}

pub struct ListedUser {
    pub user: String,
    pub full_name: String,
    pub groups: Vec<String>,
}

pub struct NewUser<'a> {
    pub user: &'a str,
    pub full_name: Option<String>,
    pub mail: Option<String>,
    /// A user who has a certificate gets no password.
    pub certificate_file: Option<PathBuf>,
}

impl Users {
    pub fn of(instance: LocalInstance) -> Result<Self> {
        let logins = instance.logins()?;
        ensure!(logins.main().directory.is_embedded(), "this instance's users are in LDAP; manage them there");
        Ok(Self { logins, store: instance.store })
    }

    pub async fn list(&self) -> Result<Vec<ListedUser>> {
        let authenticator = self.logins.main();
        let everyone = format!("({}=*)", authenticator.settings.user_attribute);
        let entries = self.directory().search(Query::below(authenticator.base(), everyone, ["*"])).entries().await?;

        let mut listed = Vec::new();
        for entry in entries {
            let identity = authenticator.identify(&self.directory().reader(), &entry, Located::InListing, &[]).await?;
            listed.push(ListedUser {
                user: identity.person.user.clone(),
                full_name: entry.texts("cn").next().unwrap_or_default().into(),
                groups: identity.person.group_names(),
            });
        }
        Ok(listed)
    }

    /// Returns the new entry's DN.
    pub async fn add(&self, new: NewUser<'_>, ask_password: impl FnOnce() -> Result<Secret>) -> Result<String> {
        let user = new.user;
        if !is_user_name(user) || self.is_taken(user).await? {
            bail!("{user:?} is taken, or is not a user name");
        }
        let password_hash = if new.certificate_file.is_none() { Some(password::hash(&ask_password()?)?) } else { None };
        let certificate = read_certificate(new.certificate_file.as_deref())?;

        let authenticator = self.logins.main();
        let entry = Entry::new(user_dn(user, authenticator.base()))
            .with("objectClass", ["inetOrgPerson"])
            .with(&authenticator.settings.user_attribute, [user])
            .with("cn", [new.full_name.as_deref().unwrap_or(user)])
            .with("mail", new.mail)
            .with("userPassword", password_hash)
            .with(CERTIFICATE_ATTRIBUTE, certificate);
        self.audit(&entry.dn, "added").await?;
        self.directory().add(&entry).await?;
        // The new user must not inherit the certificates of an earlier one with the same DN.
        self.disown(&entry.dn).await?;
        Ok(entry.dn)
    }

    pub async fn set_password(&self, user: &str, ask_password: impl FnOnce() -> Result<Secret>) -> Result<()> {
        let entry = self.find(user).await?;
        let password = ask_password()?;
        self.audit(&entry.dn, "new password").await?;
        self.directory().set_password(&entry, &password).await?;
        Ok(())
    }

    /// With no file, the user's certificate is removed.
    pub async fn set_certificate(&self, user: &str, file: Option<&Path>) -> Result<()> {
        let entry = self.find(user).await?;
        let values = Vec::from_iter(read_certificate(file)?);
        self.audit(&entry.dn, "new certificate").await?;
        self.directory().modify(&entry, &[Change::Replace(CERTIFICATE_ATTRIBUTE.into(), values)]).await?;
        Ok(())
    }

    pub async fn join(&self, user: &str, group: &str, on_new_group: fn(&str)) -> Result<()> {
        let entry = self.find(user).await?;
        self.add_member(&entry.dn, group, on_new_group).await
    }

    /// Makes the group if there is none.
    pub async fn add_member(&self, dn: &str, group: &str, on_new_group: fn(&str)) -> Result<()> {
        let has_name = equals("cn", group);
        let is_member = !self.groups_of(dn, &has_name).await?.is_empty();
        if is_member {
            return Ok(());
        }

        self.audit(dn, &format!("joins {group}")).await?;
        if let Some(existing) = self.groups(has_name).await?.first() {
            self.directory().modify(existing, &[Change::Add("member".into(), vec![dn.into()])]).await?;
            return Ok(());
        }

        on_new_group(group);
        let entry = Entry::new(format!("{},{}", Name::single("cn", group), self.groups_base()))
            .with("objectClass", ["groupOfNames"])
            .with("cn", [group])
            .with("member", [dn]);
        self.directory().add(&entry).await?;
        Ok(())
    }

    pub async fn leave(&self, user: &str, group: &str) -> Result<()> {
        let dn = self.find(user).await?.dn;
        let groups = self.groups_of(&dn, &equals("cn", group)).await?;
        ensure!(!groups.is_empty(), "{user} is not a `member` of {group}");
        self.remove_member(&dn, &groups).await
    }

    pub async fn remove(&self, user: &str) -> Result<()> {
        let dn = self.find(user).await?.dn;
        let groups = self.groups_of(&dn, "").await?;
        self.remove_member(&dn, &groups).await?;

        self.audit(&dn, "removed").await?;
        self.directory().delete(&Entry::new(&dn)).await?;
        self.disown(&dn).await
    }

    async fn remove_member(&self, dn: &str, groups: &[Entry]) -> Result<()> {
        for group in groups {
            self.audit(dn, &format!("leaves {}", group.dn)).await?;
            self.directory().modify(group, &[Change::Delete("member".into(), vec![dn.into()])]).await?;
        }
        Ok(())
    }

    fn directory(&self) -> &Directory {
        &self.logins.main().directory
    }

    async fn find(&self, user: &str) -> Result<Entry> {
        find_entry(self.logins.main(), user).await
    }

    async fn is_taken(&self, user: &str) -> Result<bool> {
        let found = self.directory().search(dn_query(self.logins.main(), user)).entries().await?;
        Ok(!found.is_empty())
    }

    fn groups_base(&self) -> &str {
        let settings = &self.directory().settings;
        settings.groups.base.as_ref().unwrap_or(&settings.base)
    }

    async fn groups(&self, filter: String) -> Result<Vec<Entry>> {
        Ok(self.directory().search(Query::below(self.groups_base(), filter, ["cn"])).entries().await?)
    }

    /// The groups that list the DN as a `member` and match `filter`, which may be empty.
    async fn groups_of(&self, dn: &str, filter: &str) -> Result<Vec<Entry>> {
        self.groups(format!("(&{filter}{})", equals("member", dn))).await
    }

    async fn audit(&self, dn: &str, detail: &str) -> Result<()> {
        let event = Event::new("user", dn).detail(detail);
        self.store.write(move |tx| tx.audit(&event)).await?;
        Ok(())
    }

    async fn disown(&self, dn: &str) -> Result<()> {
        let directory = self.logins.main().settings.directory.clone();
        let owner = Owner { dn: dn.into(), directory, ..Owner::default() };
        Ok(self.store.write(move |tx| owners::disown(tx, &owner)).await?)
    }
}

/// The user's entry, without its attributes.
pub(super) async fn find_entry(authenticator: &Authenticator, user: &str) -> Result<Entry> {
    Ok(authenticator.find_one(&authenticator.directory.reader(), dn_query(authenticator, user)).await?)
}

fn dn_query(authenticator: &Authenticator, user: &str) -> Query {
    authenticator.by_name(user, vec!["1.1".into()])
}

/// A name with a colon could not be sent in HTTP Basic authentication.
pub(super) fn is_user_name(name: &str) -> bool {
    !name.trim().is_empty() && !name.contains(text::is_invisible) && !name.contains(':')
}

/// Gives it in DER.
fn read_certificate(file: Option<&Path>) -> Result<Option<Vec<u8>>> {
    let Some(path) = file else { return Ok(None) };
    Ok(Some(Certificate::load(path)?.der))
}
