//! How `kennel.toml` describes a directory.

use std::path::PathBuf;

use serde::Deserialize;
use url::Url;

use super::error::SettingsError;
use crate::{adapters::tls, base::time::Period};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DirectorySettings {
    /// An LDIF file, in place of `urls`.
    pub file: Option<PathBuf>,
    /// Keeps the LDIF in the database, where every node of a cluster sees it.
    pub in_store: bool,
    pub urls: Vec<LdapUrl>,
    /// Where users are searched for.
    pub base: String,
    pub start_tls: bool,
    pub ca_file: Option<PathBuf>,
    pub allow_clear_text: bool,
    pub bind_dn: Option<String>,
    pub bind_password_file: Option<PathBuf>,
    pub min_connections: usize,
    pub max_connections: usize,
    pub timeout: Period,
    pub page_size: u16,
    /// The only servers that referrals are followed to.
    pub follow_referrals: Vec<LdapUrl>,
    pub max_referral_hops: usize,
    pub groups: GroupSettings,
    /// OpenLDAP's default password policy, which says how long a lockout lasts.
    pub password_policy: Option<String>,
    pub unreadable_locks: UnreadableLocks,
}

/// What to do, where there is no bind, when an attribute that could lock the account is hidden from Kennel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum UnreadableLocks {
    /// 389 hides these attributes unless an ACI names them, so an instance has to ask for more than this.
    #[default]
    Ignore,
    Refuse,
}

impl Default for DirectorySettings {
    fn default() -> Self {
        Self {
            file: None,
            in_store: false,
            urls: Vec::new(),
            base: String::new(),
            start_tls: false,
            ca_file: None,
            allow_clear_text: false,
            bind_dn: None,
            bind_password_file: None,
            min_connections: 1,
            max_connections: 16,
            timeout: Period::seconds(5),
            page_size: 500,
            follow_referrals: Vec::new(),
            max_referral_hops: 3,
            groups: GroupSettings::default(),
            password_policy: None,
            unreadable_locks: UnreadableLocks::default(),
        }
    }
}

impl DirectorySettings {
    /// Where groups are searched for.
    pub(super) fn group_base(&self) -> &str {
        self.groups.base.as_ref().unwrap_or(&self.base)
    }

    /// The servers to which a replica may refer a write.
    pub fn writable_servers(&self) -> impl Iterator<Item = &LdapUrl> + Clone {
        self.follow_referrals.iter().chain(&self.urls)
    }

    pub(super) fn check_connections(&self) -> Result<(), SettingsError> {
        for url in self.urls.iter().chain(&self.follow_referrals) {
            let is_encrypted = url.is_ldaps() || self.start_tls;
            let may_be_clear_text = self.allow_clear_text || tls::is_loopback(url.host());
            if !is_encrypted && !may_be_clear_text {
                return Err(SettingsError::ClearText(url.clone()));
            }
        }

        if !(1..=10_000).contains(&self.max_connections) || self.min_connections > self.max_connections {
            return Err(SettingsError::BadPoolSize);
        }
        Ok(())
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct GroupSettings {
    pub method: GroupMethod,
    /// Only groups below it have short names, and only it is searched. The directory's base unless given.
    pub base: Option<String>,
    pub nested: bool,
    /// Takes a list as complete though the search met a referral that it did not follow.
    pub ignore_referrals: bool,
    /// Takes a list as complete though the members of some group can be seen to be hidden.
    pub ignore_unreadable: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum GroupMethod {
    #[default]
    Search,
    MemberOf,
    None,
}

/// The scheme, host and port of an LDAP server.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct LdapUrl(pub(super) Url);

impl LdapUrl {
    pub fn host(&self) -> &str {
        self.0.host_str().unwrap_or_default()
    }

    pub fn is_ldaps(&self) -> bool {
        self.0.scheme() == "ldaps"
    }

    pub fn port(&self) -> u16 {
        self.0.port().unwrap_or(if self.is_ldaps() { 636 } else { 389 })
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not a URL such as ldaps://ldap.example.com")]
pub struct NotAnLdapUrl(String);

impl std::str::FromStr for LdapUrl {
    type Err = NotAnLdapUrl;

    fn from_str(text: &str) -> Result<Self, NotAnLdapUrl> {
        let url = Url::parse(text).map_err(|_| NotAnLdapUrl(text.into()))?;
        let is_ldap = matches!(url.scheme(), "ldap" | "ldaps");
        let has_host = url.host_str().is_some_and(|host| !host.is_empty());
        if !is_ldap || !has_host || url.password().is_some() {
            return Err(NotAnLdapUrl(text.into()));
        }
        Ok(Self(url))
    }
}

impl std::fmt::Display for LdapUrl {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}://{}:{}", self.0.scheme(), self.host(), self.port())
    }
}

crate::base::time::written_as_text!(LdapUrl);
