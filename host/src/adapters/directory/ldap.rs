//! Binding and writing over LDAP.

use std::collections::HashSet;

use ldap3::{Ldap, LdapResult, Mod, controls::RawControl, exop::PasswordModify};
use tokio::time::timeout;

use super::{
    Change, DirectoryError, Entry, LdapUrl, Result,
    pool::{Lease, Purpose, Server},
};
use crate::base::secret::Secret;

const BUSY: u32 = 51;
const UNAVAILABLE: u32 = 52;
/// Asks OpenLDAP and 389 what their password policy makes of a bind.
const PASSWORD_POLICY: &str = "1.3.6.1.4.1.42.2.27.8.5.1";
/// How that control's value ends when the error is `changeAfterReset`.
const CHANGE_AFTER_RESET: &[u8] = b"\x81\x01\x02";
/// 389 sends it unasked with a bind that is good only for changing the password.
const PASSWORD_EXPIRED: &str = "2.16.840.1.113730.3.4.4";

fn demands_new_password(result: &LdapResult) -> bool {
    result.ctrls.iter().map(|control| &control.1).any(|control| match control.ctype.as_str() {
        PASSWORD_EXPIRED => true,
        PASSWORD_POLICY => {
            let fields = control.val.as_deref().and_then(|value| ldap3::asn1::parse_tag(value).ok());
            let error = fields.and_then(|(_, value)| value.expect_constructed()?.pop()).filter(|last| last.id == 1);
            error.is_some() && control.val.as_ref().is_some_and(|value| value.ends_with(CHANGE_AFTER_RESET))
        }
        _ => false,
    })
}

/// Only 0 is success. A referral is not: the operation was not done.
pub(super) fn succeeded(result: LdapResult) -> Result<()> {
    let name = match result.rc {
        0 => return Ok(()),
        3 | 4 | 11 => {
            return Err(DirectoryError::Limit(["time", "size", "administrative"][result.rc.min(5) as usize - 3]));
        }
        8 | 13 => "the server wants TLS or a stronger bind",
        10 => "referral",
        16 => "no such attribute",
        17 => "undefined attribute type",
        19 => "constraint violation",
        21 => "invalid attribute syntax",
        32 => "no such object",
        34 => "invalid DN",
        49 => "invalid credentials",
        50 => "insufficient access rights",
        53 => "unwilling to perform",
        65 => "object class violation",
        68 => "the entry exists",
        _ => "error",
    };
    let text = crate::base::text::shortened(result.text.trim_end_matches('\0').trim(), 300);
    Err(DirectoryError::Refused(
        result.rc,
        if text.is_empty() { name.into() } else { format!("{name}: {}", crate::base::text::printable(&text)) },
    ))
}

impl Server {
    /// `None` if the server refuses the credentials.
    pub async fn bind(&self, dn: &str, password: &Secret, referred: Option<&LdapUrl>) -> Result<Option<Lease>> {
        // A server takes an empty password or DN for an anonymous bind, which succeeds.
        if password.expose().is_empty() || dn.trim().is_empty() {
            return Ok(None);
        }
        let mut failure = DirectoryError::Busy;
        for _ in 0..=self.settings.urls.len() {
            let mut lease = self.lease(Purpose::Bind, referred).await?;
            let control = RawControl { ctype: PASSWORD_POLICY.into(), crit: false, val: None };
            let binding = lease.connection.ldap.with_controls(control).simple_bind(dn, password.expose());
            let bound = timeout(self.patience(), binding).await;
            if matches!(&bound, Ok(Ok(result)) if result.rc == 0 && demands_new_password(result)) {
                return Err(DirectoryError::PasswordReset);
            }
            let is_hung = bound.is_err();
            failure = match self.answered(bound) {
                Ok(()) => return Ok(Some(lease)),
                // Wrong, unknown, locked, expired or disabled: servers differ in which code they give.
                Err(DirectoryError::Refused(19 | 32 | 34 | 48 | 49 | 50 | 53, _)) => {
                    lease.release();
                    return Ok(None);
                }
                Err(lost @ DirectoryError::Unavailable(_)) => lost,
                Err(other) => return Err(other),
            };
            self.distrust(lease);
            if is_hung && self.settings.urls.len() == 1 {
                break;
            }
        }
        Err(failure)
    }

    fn answered(&self, outcome: Result<ldap3::result::Result<LdapResult>, tokio::time::error::Elapsed>) -> Result<()> {
        match outcome.map_err(|_| self.silence())?.map_err(DirectoryError::lost)? {
            result if [BUSY, UNAVAILABLE].contains(&result.rc) => Err(DirectoryError::Unavailable(result.to_string())),
            result => succeeded(result),
        }
    }

    pub fn silence(&self) -> DirectoryError {
        DirectoryError::Unavailable(format!("no answer within {}", self.settings.timeout))
    }

    /// Never tried twice, since a write that got no answer may have been done.
    async fn write<F>(&self, referred: Option<&LdapUrl>, operation: impl FnOnce(Ldap) -> F) -> Result<()>
    where
        F: Future<Output = ldap3::result::Result<LdapResult>>,
    {
        let lease = self.lease(Purpose::Search, referred).await?;
        let outcome = self.answered(timeout(self.patience(), operation(lease.connection.ldap.clone())).await);
        if matches!(outcome, Err(DirectoryError::Unavailable(_))) {
            self.distrust(lease)
        } else {
            lease.release()
        }
        outcome
    }

    pub async fn modify(&self, entry: &Entry, changes: &[Change]) -> Result<()> {
        let set = |values: &[Vec<u8>]| values.iter().cloned().collect::<HashSet<_>>();
        let convert = |change: &Change| match change {
            Change::Add(name, values) => Mod::Add(name.clone().into_bytes(), set(values)),
            Change::Delete(name, values) => Mod::Delete(name.clone().into_bytes(), set(values)),
            Change::Replace(name, values) => Mod::Replace(name.clone().into_bytes(), set(values)),
        };
        let changes = changes.iter().map(convert).collect();
        self.write(entry.origin.as_ref(), |mut ldap| async move { ldap.modify(&entry.dn, changes).await }).await
    }

    pub async fn add(&self, entry: &Entry) -> Result<()> {
        let attribute =
            |(name, values): &(String, Vec<Vec<u8>>)| (name.clone().into_bytes(), values.iter().cloned().collect());
        let attributes = entry.attributes.iter().map(attribute).collect();
        self.write(None, |mut ldap| async move { ldap.add(&entry.dn, attributes).await }).await
    }

    pub async fn delete(&self, dn: &str) -> Result<()> {
        self.write(None, |mut ldap| async move { ldap.delete(dn).await }).await
    }

    /// By RFC 3062, so that the server hashes it and applies its own password policy.
    pub async fn set_password(&self, dn: &str, password: &Secret) -> Result<()> {
        let request = PasswordModify { user_id: Some(dn), old_pass: None, new_pass: Some(password.expose()) };
        self.write(None, |mut ldap| async move { ldap.extended(request).await.map(|result| result.1) }).await
    }
}
