//! Binding over LDAP.

use ldap3::{LdapResult, controls::RawControl};
use tokio::time::{error::Elapsed, timeout};

use super::{
    DirectoryError, LdapUrl, Outage, Result,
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
}
