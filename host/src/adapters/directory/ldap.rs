//! Binding and writing over LDAP.

use std::collections::HashSet;

use ldap3::{Ldap, LdapResult, Mod, controls::RawControl, exop::PasswordModify};
use tokio::time::{error::Elapsed, timeout};

use super::{
    Change, DirectoryError, Entry, LdapUrl, Outage, Result,
    pool::{Lease, Purpose, Server},
    response::{PASSWORD_POLICY, demands_new_password, require_available_and_success},
    result_code,
};
use crate::base::secret::Secret;

/// Servers differ in which code they give for an account that is unknown, locked, expired or disabled, and for a
/// wrong password.
const BIND_REFUSALS: [u32; 7] = [
    result_code::CONSTRAINT_VIOLATION,
    result_code::NO_SUCH_OBJECT,
    result_code::INVALID_DN_SYNTAX,
    result_code::INAPPROPRIATE_AUTHENTICATION,
    result_code::INVALID_CREDENTIALS,
    result_code::INSUFFICIENT_ACCESS_RIGHTS,
    result_code::UNWILLING_TO_PERFORM,
];

/// What comes of an operation that has a timeout.
type Response<T> = Result<ldap3::result::Result<T>, Elapsed>;

impl Server {
    /// `None` if the server refuses the credentials.
    pub async fn bind(&self, dn: &str, password: &Secret, referred: Option<&LdapUrl>) -> Result<Option<Lease>> {
        // A server takes an empty password or DN for an anonymous bind, which succeeds.
        if password.expose().is_empty() || dn.trim().is_empty() {
            return Ok(None);
        }

        let mut failure = DirectoryError::Busy;
        for _ in 0..self.most_attempts() {
            let mut lease = self.lease(Purpose::Bind, referred).await?;
            let control = RawControl { ctype: PASSWORD_POLICY.into(), crit: false, val: None };
            let binding = lease.connection.ldap.with_controls(control).simple_bind(dn, password.expose());
            let response = timeout(self.timeout(), binding).await;
            let has_timed_out = response.is_err();

            failure = match self.bind_outcome(response) {
                Ok(()) => return Ok(Some(lease)),
                Err(DirectoryError::Refused(code, _)) if BIND_REFUSALS.contains(&code) => {
                    lease.release();
                    return Ok(None);
                }
                Err(outage @ DirectoryError::Unavailable(_)) => outage,
                Err(other) => return Err(other),
            };

            self.fail_over(lease);
            if has_timed_out && self.settings.urls.len() == 1 {
                break;
            }
        }
        Err(failure)
    }

    fn bind_outcome(&self, response: Response<LdapResult>) -> Result<()> {
        let result = self.require_answer(response)?;
        if result.rc == result_code::SUCCESS && demands_new_password(&result) {
            return Err(DirectoryError::PasswordReset);
        }
        require_available_and_success(result)
    }

    /// Fails if the operation has timed out, or the connection was lost.
    pub fn require_answer<T>(&self, response: Response<T>) -> Result<T> {
        match response {
            Ok(Ok(answer)) => Ok(answer),
            Ok(Err(error)) => Err(DirectoryError::connection_lost(error)),
            Err(_) => Err(Outage::TimedOut(self.settings.timeout).into()),
        }
    }

    /// It is never tried twice, since a write that got no answer may have been done.
    async fn write<F>(&self, referred: Option<&LdapUrl>, operation: impl FnOnce(Ldap) -> F) -> Result<()>
    where
        F: Future<Output = ldap3::result::Result<LdapResult>>,
    {
        let lease = self.lease(Purpose::Search, referred).await?;
        let response = timeout(self.timeout(), operation(lease.connection.ldap.clone())).await;
        let outcome = self.require_answer(response).and_then(require_available_and_success);

        match outcome {
            Err(DirectoryError::Unavailable(_)) => self.fail_over(lease),
            _ => lease.release(),
        }
        outcome
    }

    pub async fn modify(&self, entry: &Entry, changes: &[Change]) -> Result<()> {
        let modifications = changes.iter().map(modification).collect();
        self.write(entry.origin.as_ref(), |mut ldap| async move { ldap.modify(&entry.dn, modifications).await }).await
    }

    pub async fn add(&self, entry: &Entry) -> Result<()> {
        let attributes =
            entry.attributes.iter().map(|(name, values)| (name.clone().into_bytes(), value_set(values))).collect();
        self.write(None, |mut ldap| async move { ldap.add(&entry.dn, attributes).await }).await
    }

    pub async fn delete(&self, dn: &str) -> Result<()> {
        self.write(None, |mut ldap| async move { ldap.delete(dn).await }).await
    }

    /// It goes by RFC 3062, so that the server hashes the password and applies its own password policy.
    pub async fn set_password(&self, dn: &str, password: &Secret) -> Result<()> {
        let request = PasswordModify { user_id: Some(dn), old_pass: None, new_pass: Some(password.expose()) };
        self.write(None, |mut ldap| async move {
            let ldap3::result::ExopResult(_, result) = ldap.extended(request).await?;
            Ok(result)
        })
        .await
    }
}

fn modification(change: &Change) -> Mod<Vec<u8>> {
    match change {
        Change::Add(name, values) => Mod::Add(name.clone().into_bytes(), value_set(values)),
        Change::Delete(name, values) => Mod::Delete(name.clone().into_bytes(), value_set(values)),
        Change::Replace(name, values) => Mod::Replace(name.clone().into_bytes(), value_set(values)),
    }
}

fn value_set(values: &[Vec<u8>]) -> HashSet<Vec<u8>> {
    values.iter().cloned().collect()
}
