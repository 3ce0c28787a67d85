//! The service account. A directory locks an account after a few wrong passwords, so a password that a server has
//! refused is not sent to it again.

use std::collections::HashMap;

use anyhow::{Context, Result, anyhow, bail};
use ldap3::Ldap;
use parking_lot::Mutex;

use super::{DirectoryError, LdapUrl, ldap::succeeded};
use crate::base::{
    secret::Secret,
    secret_file::{FileVersion, SecretFile},
};

/// The results with which servers refuse a wrong password, or an account that wrong passwords have locked.
const REFUSALS: [u32; 2] = [19, 49];

pub(super) struct ServiceAccount {
    dn: String,
    password: SecretFile,
    /// By server, since one replica that lacks the account must not keep Kennel from the others.
    servers: Mutex<HashMap<String, Standing>>,
}

#[derive(Clone)]
struct Standing {
    url: LdapUrl,
    /// Held during a bind, or many connections that open together would each try a stale password.
    turn: std::sync::Arc<tokio::sync::Mutex<()>>,
    refused: Option<FileVersion>,
}

impl ServiceAccount {
    pub fn new(dn: &str, password: SecretFile) -> Self {
        Self { dn: dn.into(), password, servers: Mutex::default() }
    }

    pub fn password(&self) -> Secret {
        self.password.current().1
    }

    fn with_standing<T>(&self, url: &LdapUrl, work: impl FnOnce(&mut Standing) -> T) -> T {
        let new = || Standing { url: url.clone(), turn: Default::default(), refused: None };
        work(self.servers.lock().entry(url.to_string()).or_insert_with(new))
    }

    pub fn is_refused_at(&self, url: &LdapUrl) -> bool {
        self.with_standing(url, |standing| standing.refused.is_some())
    }

    /// The servers that refused an earlier version of the password's file.
    pub fn worth_retrying(&self) -> Vec<LdapUrl> {
        let servers: Vec<_> = self.servers.lock().values().cloned().collect();
        let is_outdated =
            |standing: &Standing| standing.refused.is_some_and(|version| version != self.password.current().0);
        servers.into_iter().filter(is_outdated).map(|standing| standing.url).collect()
    }

    pub fn require_untried(&self, url: &LdapUrl) -> Result<()> {
        let version = self.password.current().0;
        if self.with_standing(url, |standing| standing.refused == Some(version)) {
            let file = self.password.path().map_or("its password".into(), |path| path.display().to_string());
            bail!("the service account {} cannot bind, and is not tried again until {file} changes", self.dn);
        }
        Ok(())
    }

    pub async fn bind(&self, ldap: &mut Ldap, url: &LdapUrl) -> Result<()> {
        let _turn = self.with_standing(url, |standing| standing.turn.clone()).lock_owned().await;
        self.require_untried(url)?;
        let (version, password) = self.password.current();
        let result = ldap.simple_bind(&self.dn, password.expose()).await.map_err(|error| anyhow!("{error}"))?;
        let outcome = succeeded(result);
        match &outcome {
            Ok(()) => self.with_standing(url, |standing| standing.refused = None),
            Err(DirectoryError::Refused(code, _)) if REFUSALS.contains(code) => {
                self.with_standing(url, |standing| standing.refused = Some(version));
            }
            Err(_) => {}
        }
        outcome.with_context(|| format!("the service account {} cannot bind", self.dn))
    }
}
