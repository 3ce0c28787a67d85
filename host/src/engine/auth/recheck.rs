//! Reading the entry of someone who has logged in a while ago, and now shows only a token.

use std::sync::Arc;

use super::{Authenticator, Kind, Lookup, Rejection, locks};
use crate::{
    adapters::directory::DirectoryError,
    base::time::Time,
    model::{identity::Identity, person::Person},
};

impl Authenticator {
    /// It fails if the entry has gone or is locked.
    pub async fn read_again(&self, then: &Identity, declared: &[String]) -> Result<Arc<Person>, Rejection> {
        if !self.directory.is_anonymous() {
            return self.read_unlocked(Lookup::ByOwner(&then.owner), declared).await;
        }
        // An anonymous search may see less than the user's own bind did. What it cannot see stays as it was.
        match self.read_unlocked(Lookup::ByName(&then.person.user), declared).await {
            Ok(now) if now.dn.strict_form() != then.person.dn.strict_form() => {
                Err(Rejection::Unknown(then.owner.dn.clone()))
            }
            Ok(_) if self.directory.settings.groups.ignore_unreadable => Ok(then.person.clone()),
            Ok(now) => Ok(Arc::new(Person { groups: now.groups.clone(), ..Person::clone(&then.person) })),
            // Every other kind of login has found the entry by this very search.
            Err(Rejection::Unknown(_) | Rejection::Directory(DirectoryError::Refused(..)))
                if self.settings.kind == Kind::DirectBind =>
            {
                Ok(then.person.clone())
            }
            Err(Rejection::Nameless(..) | Rejection::Directory(DirectoryError::IncompleteGroups(_))) => {
                Ok(then.person.clone())
            }
            Err(rejection) => Err(rejection),
        }
    }

    async fn read_unlocked(&self, sought: Lookup<'_>, declared: &[String]) -> Result<Arc<Person>, Rejection> {
        let reader = self.directory.reader();
        let (entry, located) = self.find(&reader, sought, declared).await?;
        match locks::is_locked(&reader, &entry, Time::now()).await {
            // The bind at login has heeded the marks that are hidden here.
            Ok(false) | Err(DirectoryError::HiddenLocks(..)) => {}
            Ok(true) => return Err(Rejection::Locked(entry.dn)),
            Err(error) => return Err(error.into()),
        }
        Ok(self.identify(&reader, &entry, located, declared).await?.person)
    }
}
