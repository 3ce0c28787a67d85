//! Writing over LDAP, on whichever server takes writes.

use std::collections::HashSet;

use ldap3::{Ldap, LdapResult, Mod, exop::PasswordModify};
use tokio::time::timeout;

use super::{
    Change, DirectoryError, Entry, LdapUrl, Result,
    pool::{Purpose, Server},
    referral::ReferralTarget,
    response::require_available_and_success,
    result_code,
};
use crate::base::{secret::Secret, text};

/// Where a write was done. Until replication has caught up, only that server shows it.
#[derive(Clone, Debug, Default)]
pub struct Written {
    /// `None` if no referral was followed.
    pub referred_to: Option<LdapUrl>,
}

#[derive(Clone, Copy)]
pub(super) enum Operation<'a> {
    /// Adds the entry with all its attributes.
    Add,
    Modify(&'a [Change]),
    Delete,
    /// It goes by RFC 3062, so that the server hashes the password and applies its own password policy.
    SetPassword(&'a Secret),
}

impl Server {
    /// A read-only replica answers with a referral to its provider, which is followed if that server is listed.
    pub async fn write(&self, entry: &Entry, operation: Operation<'_>) -> Result<Written> {
        let mut server = entry.origin.as_ref();
        let mut dn = entry.dn.clone();
        for _ in 0..=self.settings.max_referral_hops {
            let Some(urls) = self.write_at(server, &dn, entry, operation).await? else {
                return Ok(Written { referred_to: server.cloned() });
            };

            let Some(target) = urls.iter().find_map(|url| ReferralTarget::among(self.settings.writable_servers(), url))
            else {
                return Err(unlisted_provider(&urls));
            };
            server = Some(target.server);
            dn = target.dn.unwrap_or(dn);
        }
        Err(DirectoryError::TooManyHops(self.settings.max_referral_hops))
    }

    /// Returns the URLs of a referral, if that is the answer. It is never tried twice, since a write that got no
    /// answer may have been done.
    async fn write_at(
        &self,
        server: Option<&LdapUrl>,
        dn: &str,
        entry: &Entry,
        operation: Operation<'_>,
    ) -> Result<Option<Vec<String>>> {
        let mut lease = self.lease(Purpose::Search, server).await?;
        let response = timeout(self.timeout(), send(&mut lease.connection.ldap, dn, entry, operation)).await;
        let outcome = self.require_answer(response).and_then(|result| match result.rc {
            result_code::REFERRAL => Ok(Some(result.refs)),
            _ => require_available_and_success(result).map(|()| None),
        });

        match outcome {
            Err(DirectoryError::Unavailable(_)) => self.fail_over(lease),
            _ => lease.release(),
        }
        outcome
    }
}

fn unlisted_provider(urls: &[String]) -> DirectoryError {
    let urls = text::shortened(&urls.join(" "), 300);
    let message = format!("the server sends writes to {}, which is not in `follow_referrals`", text::printable(&urls));
    DirectoryError::Refused(result_code::REFERRAL, message)
}

async fn send(ldap: &mut Ldap, dn: &str, entry: &Entry, operation: Operation<'_>) -> ldap3::result::Result<LdapResult> {
    match operation {
        Operation::Add => {
            let attributes =
                entry.attributes.iter().map(|(name, values)| (name.clone().into_bytes(), value_set(values)));
            ldap.add(dn, attributes.collect()).await
        }
        Operation::Modify(changes) => ldap.modify(dn, changes.iter().map(modification).collect()).await,
        Operation::Delete => ldap.delete(dn).await,
        Operation::SetPassword(password) => {
            let request = PasswordModify { user_id: Some(dn), old_pass: None, new_pass: Some(password.expose()) };
            let ldap3::result::ExopResult(_, result) = ldap.extended(request).await?;
            Ok(result)
        }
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

/// Active Directory lacks RFC 3062. It takes a password in quotes and in UTF-16 (MS-ADTS, 3.1.1.3.1.5.1), and keeps
/// a new account disabled until it is told otherwise.
pub(super) fn activate_in_active_directory(password: &Secret) -> [Change; 2] {
    const NORMAL_ACCOUNT: &str = "512";
    let quote = || "\"".encode_utf16();
    let quoted = quote().chain(password.expose().encode_utf16()).chain(quote());
    [
        Change::Replace("unicodePwd".into(), vec![quoted.flat_map(u16::to_le_bytes).collect()]),
        Change::Replace("userAccountControl".into(), vec![NORMAL_ACCOUNT.into()]),
    ]
}
