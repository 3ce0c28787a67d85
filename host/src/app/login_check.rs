//! Tries each step of a login on its own, to find the one that fails.

use anyhow::Result;

use super::local::LocalInstance;
use crate::{
    adapters::{
        directory::{DirectoryError, Entry, Query, Reader},
        sandbox::Sandbox,
    },
    base::secret::Secret,
    engine::{
        auth::{Authenticator, Kind, Located, Lookup, Rejection, locks},
        policy::{self, Bundle},
    },
    model::identity::Identity,
};

/// RFC 4511, 4.5.1.8: asks for an entry without its attributes.
const NO_ATTRIBUTES: &str = "1.1";

/// Reported as it happens, since the next step may wait long for a server.
pub enum Progress {
    Passed { step: &'static str, detail: String },
    PolicyDoesNotLoad(anyhow::Error),
}

#[derive(Debug, thiserror::Error)]
#[error("{step}: {why}")]
pub struct StepFailed {
    pub step: &'static str,
    pub why: Rejection,
}

/// Something that does not keep this user from logging in with a password, but will go wrong later.
pub struct Warning {
    pub topic: &'static str,
    pub text: String,
}

/// A step that fails ends the check with [`StepFailed`]. Without a password, the bind as the user is left out.
pub async fn check(
    instance: &LocalInstance,
    authenticator: Option<&str>,
    user: &str,
    ask_password: impl FnOnce() -> Result<Option<Secret>>,
    report: fn(Progress) -> Result<()>,
) -> Result<Vec<Warning>> {
    let logins = instance.logins()?;
    let authenticator = logins.authenticator(authenticator.unwrap_or(&instance.config.login.authenticator))?;
    let password = ask_password()?;
    let steps = Steps { authenticator, user, report };

    steps.connect().await?;
    let entry = steps.search().await?;
    let reader = match &password {
        Some(password) => steps.bind(&entry, password).await?,
        None => authenticator.directory.reader(),
    };

    let declared = match policy_attributes(instance).await {
        Ok(attributes) => attributes,
        Err(error) => {
            report(Progress::PolicyDoesNotLoad(error))?;
            Vec::new()
        }
    };
    let entry = steps.read(&reader, &entry.dn, &declared).await?;
    if password.is_some() {
        in_step("account", authenticator.require_usable_password(&reader, &entry).await)?;
    }
    if authenticator.settings.kind == Kind::Pin {
        steps.find_pin(&entry)?;
    }
    let identity = steps.find_groups(&reader, &entry, &declared).await?;

    warnings(authenticator, &identity, &declared).await
}

fn in_step<T>(step: &'static str, outcome: Result<T, Rejection>) -> Result<T> {
    outcome.map_err(|why| StepFailed { step, why }.into())
}

struct Steps<'a> {
    authenticator: &'a Authenticator,
    user: &'a str,
    report: fn(Progress) -> Result<()>,
}

impl<'a> Steps<'a> {
    fn passed(&self, step: &'static str, detail: impl Into<String>) -> Result<()> {
        (self.report)(Progress::Passed { step, detail: detail.into() })
    }

    async fn connect(&self) -> Result<()> {
        let directory = &self.authenticator.directory;
        let reached = match directory.search(Query::entry("", [NO_ATTRIBUTES])).entries().await {
            // A server that refuses to show its root DSE has still been reached.
            Ok(_) | Err(DirectoryError::Refused(..)) => Ok(()),
            Err(error) => Err(error.into()),
        };
        in_step("connect", reached)?;

        if directory.is_embedded() {
            self.passed("connect", "the embedded directory")
        } else if let Some(dn) = &directory.settings.bind_dn {
            self.passed("connect", format!("bound as {dn}"))
        } else {
            self.passed("connect", "anonymous, as there is no `bind_dn`")
        }
    }

    /// The entry has only its DN. A direct bind builds that from the user's name, with no search.
    async fn search(&self) -> Result<Entry> {
        let authenticator = self.authenticator;
        if authenticator.settings.kind == Kind::DirectBind {
            return Ok(Entry::new(authenticator.dn_for(self.user)));
        }
        let query = authenticator.by_name(self.user, vec![NO_ATTRIBUTES.into()]);
        let entry = in_step("search", authenticator.find_one(&authenticator.directory.reader(), query).await)?;
        self.passed("search", &entry.dn)?;
        Ok(entry)
    }

    async fn bind(&self, entry: &Entry, password: &Secret) -> Result<Reader<'a>> {
        let reader = in_step("bind", self.authenticator.bind(entry, password).await)?;
        self.passed("bind", "the password is right")?;
        Ok(reader)
    }

    async fn read(&self, reader: &Reader<'_>, dn: &str, declared: &[String]) -> Result<Entry> {
        let query = self.authenticator.by_dn(dn, self.authenticator.attributes_to_request(declared));
        let entry = in_step("read", self.authenticator.find_one(reader, query).await)?;
        let names: Vec<_> = entry.attributes.iter().map(|(name, _)| name.as_str()).collect();
        self.passed("read", names.join(", "))?;
        Ok(entry)
    }

    fn find_pin(&self, entry: &Entry) -> Result<()> {
        if entry.values(&self.authenticator.settings.pin_attribute).is_empty() {
            return Err(StepFailed { step: "pin", why: Rejection::WrongPin(entry.dn.clone()) }.into());
        }
        self.passed("pin", "one is set")
    }

    async fn find_groups(&self, reader: &Reader<'_>, entry: &Entry, declared: &[String]) -> Result<Identity> {
        let identified = self.authenticator.identify(reader, entry, Located::ByName(self.user), declared).await;
        let identity = in_step("groups", identified)?;

        let groups = identity.person.group_names();
        let groups = if groups.is_empty() { "none".into() } else { groups.join("; ") };
        self.passed("groups", format!("{} is in {groups}", identity.person.user))?;
        Ok(identity)
    }
}

/// The attributes that the policy of a server would read from an entry.
async fn policy_attributes(instance: &LocalInstance) -> Result<Vec<String>> {
    let config = &instance.config;
    let bundle = match instance.stored_revision().await? {
        Some(revision) => policy::stored(&instance.store, revision).await?,
        None => Bundle::read(&config.path(&config.policy.folder))?,
    };
    let revision = policy::compile(&*Sandbox::for_user()?, bundle, &config.instance_facts())?;
    Ok(revision.attributes)
}

async fn warnings(authenticator: &Authenticator, identity: &Identity, declared: &[String]) -> Result<Vec<Warning>> {
    let directory = &authenticator.directory;
    let schema = directory.schema().await?;
    let mut warnings = Vec::new();
    let mut warn = |topic, text: &str| warnings.push(Warning { topic, text: text.into() });

    if directory.reader().has_unchecked_groups(&identity.owner.dn).await? {
        warn(
            "groups",
            "a limit keeps Kennel from checking every group for hidden members; raise the server's limits for it",
        );
    }
    if !directory.is_embedded() && !schema.is_the_servers {
        warn("schema", "it cannot be read, so only the standard aliases and subtypes are matched");
    }
    for name in declared {
        if schema.lacks(name) {
            warn("schema", &format!("the policy reads `{name}`, and the schema has no such attribute"));
        } else if identity.person.is_hidden(name) {
            warn("read", &format!("the policy reads `{name}`, which is hidden; an ACL that asks about it refuses"));
        }
    }
    if !directory.is_embedded() && identity.owner.id.is_none() {
        warn("id", "no entryUUID, objectGUID or nsUniqueId can be read, so certificates belong to the DN");
    }
    if let Some(text) = renewal_warning(authenticator, identity).await? {
        warn("renewal", &text);
    }
    Ok(warnings)
}

/// A renewal has no bind as the user, so the service account must be able to read the entry and its locks.
async fn renewal_warning(authenticator: &Authenticator, identity: &Identity) -> Result<Option<String>> {
    if let Err(why) = authenticator.look_up(Lookup::ByOwner(&identity.owner), &[]).await {
        return Ok(Some(format!("renewal, approval and login by certificate are refused: {why}")));
    }

    let reader = authenticator.directory.reader();
    let entry = authenticator.find_one(&reader, Query::entry(&identity.owner.dn, locks::attributes())).await?;
    let hidden = locks::hidden_marks(&reader, &entry).await?;
    if hidden.is_empty() {
        return Ok(None);
    }
    Ok(Some(format!("a locked account could renew, as {} cannot be read", hidden.join(", "))))
}
