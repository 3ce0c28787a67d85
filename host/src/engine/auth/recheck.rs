//! Reading the entry of someone who logged in a while ago, and now shows only a token.

use std::sync::Arc;

use super::{Authenticator, Kind, Lookup, Rejection, error::SearchTarget, locks};
use crate::{
    adapters::directory::DirectoryError,
    base::time::Time,
    model::{identity::Identity, person::Person},
};

impl Authenticator {
    /// It fails if the entry has gone or is locked.
    pub async fn read_again(&self, at_login: &Identity, declared: &[String]) -> Result<Arc<Person>, Rejection> {
        if self.directory.is_anonymous() {
            self.read_again_anonymously(at_login, declared).await
        } else {
            self.read_unlocked(Lookup::ByOwner(&at_login.owner), declared).await
        }
    }

    /// An anonymous search may see less than the user's own bind did. What it cannot see stays as it was at login.
    async fn read_again_anonymously(&self, at_login: &Identity, declared: &[String]) -> Result<Arc<Person>, Rejection> {
        let now = match self.read_unlocked(Lookup::ByName(&at_login.person.user), declared).await {
            Ok(now) => now,
            Err(rejection) if self.may_be_due_to_anonymity(&rejection) => return Ok(at_login.person.clone()),
            Err(rejection) => return Err(rejection),
        };

        if now.dn.strict_form() != at_login.person.dn.strict_form() {
            return Err(Rejection::Unknown(SearchTarget::Dn(at_login.owner.dn.clone())));
        }
        if self.directory.settings.groups.ignore_unreadable {
            return Ok(at_login.person.clone());
        }
        Ok(Arc::new(Person { groups: now.groups.clone(), ..Person::clone(&at_login.person) }))
    }

    /// Whether an anonymous search may fail in this way though nothing has changed since the login.
    fn may_be_due_to_anonymity(&self, rejection: &Rejection) -> bool {
        match rejection {
            // Every other kind of login has found the entry by this very search.
            Rejection::Unknown(_) | Rejection::Directory(DirectoryError::Refused(..)) => {
                self.settings.kind == Kind::DirectBind
            }
            Rejection::NoUserName { .. } | Rejection::Directory(DirectoryError::IncompleteGroups(_)) => true,
            _ => false,
        }
    }

    async fn read_unlocked(&self, lookup: Lookup<'_>, declared: &[String]) -> Result<Arc<Person>, Rejection> {
        let reader = self.directory.reader();
        let entry = self.find(&reader, &lookup, declared).await?;
        match locks::is_locked(&reader, &entry, Time::now()).await {
            Ok(false) => {}
            Ok(true) => return Err(Rejection::Locked(entry.dn)),
            // The bind at login has heeded the marks that are hidden here.
            Err(DirectoryError::HiddenLocks { .. }) => {}
            Err(error) => return Err(error.into()),
        }

        let identity = self.identify(&reader, &entry, lookup.located(), declared).await?;
        Ok(identity.person)
    }
}
