//! `kennel ldap`.

use std::{
    io::{BufWriter, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use clap::{Args, Subcommand};

use super::{Local, No, output::say};
use crate::{
    adapters::{
        directory::{
            Directory, DirectoryError, DirectorySettings, Entry, Found, LdapUrl, Query, Scope, entry::SortKey,
        },
        sandbox::Sandbox,
        store::Store,
    },
    app::config::Config,
    base::{secret::Secret, text::printable, time::Period},
    engine::{
        auth::{Authenticator, Kind, Located, Lookup, Rejection, locks},
        policy::{self, Bundle},
    },
    model::identity::Identity,
    services::owners,
};

#[derive(Subcommand)]
pub enum Command {
    /// Stream entries as LDIF
    Search(Box<Search>),
    /// Try each step of a login, and say which fails and why
    Check(Check),
    /// After a directory has been rebuilt: give each certificate and request to the entry that is now at its owner's DN
    Relink {
        #[command(flatten)]
        local: Local,
        /// The table in `[directories]`
        #[arg(long, default_value = "main")]
        directory: String,
    },
}

impl Command {
    pub async fn run(self) -> Result<()> {
        match self {
            Self::Search(command) => command.run().await,
            Self::Check(command) => command.run().await,
            Self::Relink { local, directory } => {
                let (config, store) = local.open_upgraded().await?;
                if !config.directories.contains_key(&directory) {
                    let help = crate::base::text::suggest(&directory, config.directories.keys().map(String::as_str));
                    anyhow::bail!("there is no directory `{directory}`; {help}");
                }
                let changed = owners::relink(&store, &config.open_logins(&store)?, &directory).await?;
                say!("{changed} records now belong to the entry that is at their owner's DN.")
            }
        }
    }
}

#[derive(Args)]
pub struct Search {
    /// Repeat it for servers to fail over to
    #[arg(long = "url", value_name = "URL", required = true)]
    urls: Vec<LdapUrl>,
    #[arg(long)]
    base: String,
    #[arg(default_value = "(objectClass=*)")]
    filter: String,
    /// The attributes to print; all unless given
    attributes: Vec<String>,
    #[arg(long, value_enum, default_value_t)]
    scope: Scope,
    /// Sort by attributes, such as sn,-cn; a minus reverses one
    #[arg(long, value_name = "ATTR", value_delimiter = ',', allow_hyphen_values = true)]
    sort: Vec<SortKey>,
    /// Bind as this DN; the password is asked for, or taken from KENNEL_LDAP_PASSWORD
    #[arg(long, value_name = "DN")]
    bind_dn: Option<String>,
    #[arg(long, value_name = "FILE", requires = "bind_dn")]
    password_file: Option<PathBuf>,
    #[arg(long)]
    start_tls: bool,
    /// The certificate that the server's chains to
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// Allow ldap:// to another machine without StartTLS
    #[arg(long)]
    allow_clear_text: bool,
    /// A server that referrals may be followed to; repeat it for more
    #[arg(long, value_name = "URL")]
    follow: Vec<LdapUrl>,
    /// 0 turns paging off
    #[arg(long, default_value_t = 500)]
    page_size: u16,
    #[arg(long, default_value_t = 0, hide_default_value = true)]
    size_limit: u16,
    /// In seconds
    #[arg(long, default_value_t = 0, hide_default_value = true)]
    time_limit: u16,
    /// How long the server may stay silent
    #[arg(long, default_value = "30s")]
    timeout: Period,
    /// Also print the response controls
    #[arg(long)]
    controls: bool,
}

impl Search {
    async fn run(self) -> Result<()> {
        let ask = |dn: &String| {
            self.password_file
                .as_deref()
                .map_or_else(|| Secret::from_user("KENNEL_LDAP_PASSWORD", &format!("Password of {dn}")), Secret::read)
        };
        let password = self.bind_dn.as_ref().map(ask).transpose()?;
        let Self {
            urls,
            start_tls,
            ca: ca_file,
            allow_clear_text,
            bind_dn,
            timeout,
            page_size,
            follow: follow_referrals,
            ..
        } = self;
        let settings = DirectorySettings {
            urls,
            start_tls,
            ca_file,
            allow_clear_text,
            bind_dn,
            timeout,
            page_size,
            follow_referrals,
            ..Default::default()
        };
        let filter = if self.filter.starts_with('(') { self.filter } else { format!("({})", self.filter) };
        // A sort key must be fetched, though it need not be printed.
        let keys = self.sort.iter().map(|key| key.attribute.clone());
        let fetched: Vec<_> =
            self.attributes.iter().cloned().chain(self.attributes.is_empty().then(|| "*".into())).chain(keys).collect();
        let query = Query {
            scope: self.scope,
            size_limit: self.size_limit,
            time_limit: self.time_limit,
            sort: self.sort,
            ..Query::below(&self.base, filter, fetched)
        };
        let mut results = Directory::open(&settings, Path::new(""), None, password)?.search(query.clone());
        let (mut out, mut outcome) = (BufWriter::new(std::io::stdout()), Ok(()));
        while let Some(found) = results.next().await {
            match found {
                Ok(Found::Entry(entry)) if query.sort.is_empty() || self.attributes.contains(&"+".into()) => {
                    writeln!(out, "{entry}")?
                }
                Ok(Found::Entry(entry)) => writeln!(out, "{}", entry.selecting(&self.attributes))?,
                Ok(Found::Referral(urls)) => {
                    writeln!(out, "# referral: {}\n", printable(&urls.join(" ")))?;
                    eprintln!("warning: a referral was not followed: {}", printable(&urls.join(" ")));
                }
                Err(error) => outcome = outcome.and(Err(error)),
            }
        }
        for control in results.controls().iter().filter(|_| self.controls) {
            writeln!(out, "# control: {} {}", printable(&control.oid), hex::encode(&control.value))?;
        }
        out.flush()?;
        outcome.with_context(|| format!("the search failed after {} entries", results.count()))
    }
}

#[derive(Args)]
pub struct Check {
    #[command(flatten)]
    local: Local,
    /// The password is asked for, or taken from KENNEL_PASSWORD
    #[arg(long, short)]
    user: String,
    /// `login.authenticator` unless given
    #[arg(long)]
    authenticator: Option<String>,
    /// Leave out the bind as the user
    #[arg(long)]
    no_password: bool,
}

fn step<T>(name: &str, outcome: Result<T, impl Into<Rejection>>, describe: impl FnOnce(&T) -> String) -> Result<T> {
    match outcome.map_err(Into::into) {
        Ok(value) => say!("ok    {name:<8} {}", describe(&value)).map(|()| value),
        Err(why) => say!("FAIL  {name:<8} {why}").and(Err(No.into())),
    }
}

impl Check {
    async fn run(self) -> Result<()> {
        let (config, store) = self.local.open().await?;
        let logins = config.open_logins(&store)?;
        let authenticator = logins.authenticator(self.authenticator.as_ref().unwrap_or(&config.login.authenticator))?;
        let (directory, settings) = (&authenticator.directory, &authenticator.directory.settings);
        let password = (!self.no_password)
            .then(|| Secret::from_user("KENNEL_PASSWORD", &format!("Password of {}", self.user)))
            .transpose()?;
        let reached = match directory.search(Query::entry("", ["1.1"])).entries().await {
            Err(DirectoryError::Refused(..)) => Ok(Vec::new()),
            other => other,
        };
        step("connect", reached, |_| match &settings.bind_dn {
            _ if directory.is_embedded() => "the embedded directory".into(),
            Some(dn) => format!("bound as {dn}"),
            None => "anonymous, as there is no `bind_dn`".into(),
        })?;
        let mut entry = Entry::new(authenticator.dn_for(&self.user));
        if authenticator.settings.kind != Kind::DirectBind {
            entry = step(
                "search",
                authenticator.only(&directory.reader(), authenticator.by_name(&self.user, vec!["1.1".into()])).await,
                |entry| entry.dn.clone(),
            )?;
        }
        let mut reader = directory.reader();
        if let Some(password) = &password {
            reader = step("bind", authenticator.bind(&entry, password).await, |_| "the password is right".into())?;
        }
        let declared = policy_attributes(&config, &store).await.unwrap_or_else(|error| {
            eprintln!("note: the policy's attributes are not checked, as it does not load: {error:#}");
            Vec::new()
        });
        let read =
            authenticator.only(&reader, authenticator.by_dn(&entry.dn, authenticator.requested(&declared))).await;
        let entry = step("read", read, |entry| {
            entry.attributes.iter().map(|(name, _)| name.as_str()).collect::<Vec<_>>().join(", ")
        })?;
        if password.is_some()
            && let Err(why) = authenticator.require_usable_password(&reader, &entry).await
        {
            return step("account", Err::<(), _>(why), |()| String::new());
        }
        if authenticator.settings.kind == Kind::Pin {
            let stored = entry
                .values(&authenticator.settings.pin_attribute)
                .first()
                .ok_or(Rejection::WrongPin(entry.dn.clone()));
            step("pin", stored, |_| "one is set".into())?;
        }
        let identified = authenticator.identify(&reader, &entry, Located::ByName(&self.user), &declared).await;
        let identity = step("groups", identified, |identity| match identity.person.group_names() {
            none if none.is_empty() => format!("{} is in none", identity.person.user),
            groups => format!("{} is in {}", identity.person.user, groups.join("; ")),
        })?;
        for (topic, warning) in warnings(authenticator, &identity, &declared).await? {
            say!("warn  {topic:<8} {warning}")?;
        }
        Ok(())
    }
}

/// What the policy that a server would run reads from an entry.
async fn policy_attributes(config: &Config, store: &Store) -> Result<Vec<String>> {
    let bundle = match store.lookup(|db| db.last_activation()).await? {
        Some(last) if config.policy.source == policy::PolicySource::Store || config.policy.acls.is_some() => {
            policy::stored(store, last.revision).await?
        }
        _ => Bundle::read(&config.path(&config.policy.folder))?,
    };
    Ok(policy::compile(&*Sandbox::for_user()?, bundle, &config.instance_facts())?.attributes)
}

/// What does not keep this user from logging in with a password, but will go wrong later.
async fn warnings(
    authenticator: &Authenticator,
    identity: &Identity,
    declared: &[String],
) -> Result<Vec<(&'static str, String)>> {
    let directory = &authenticator.directory;
    let schema = directory.schema().await?;
    let mut warnings = Vec::new();
    if directory.reader().has_unchecked_groups(&identity.owner.dn).await? {
        let warning =
            "a limit keeps Kennel from checking every group for hidden members; raise the server's limits for it";
        warnings.push(("groups", warning.into()));
    }
    if !directory.is_embedded() && !schema.is_the_servers {
        warnings.push(("schema", "it cannot be read, so only the standard aliases and subtypes are matched".into()));
    }
    for name in declared {
        if schema.lacks(name) {
            warnings.push(("schema", format!("the policy reads `{name}`, and the schema has no such attribute")));
        } else if identity.person.is_hidden(name) {
            warnings.push((
                "read",
                format!("the policy reads `{name}`, which is hidden; an ACL that asks about it refuses"),
            ));
        }
    }
    if !directory.is_embedded() && identity.owner.id.is_none() {
        warnings.push((
            "id",
            "no entryUUID, objectGUID or nsUniqueId can be read, so certificates belong to the DN".into(),
        ));
    }
    match authenticator.look_up(Lookup::ByOwner(&identity.owner), &[]).await {
        Err(why) => {
            warnings.push(("renewal", format!("renewal, approval and login by certificate are refused: {why}")))
        }
        Ok(_) => {
            let reader = directory.reader();
            let entry = authenticator.only(&reader, Query::entry(&identity.owner.dn, locks::attributes())).await?;
            let hidden = locks::hidden_marks(&reader, &entry).await?;
            if !hidden.is_empty() {
                warnings.push((
                    "renewal",
                    format!("a locked account could renew, as {} cannot be read", hidden.join(", ")),
                ));
            }
        }
    }
    Ok(warnings)
}
