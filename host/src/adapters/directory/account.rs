//! The service account. A directory locks an account after a few wrong passwords, so a password that a server has
//! refused is not sent to it again.

use std::{collections::HashMap, sync::Arc};

use ldap3::Ldap;
use parking_lot::Mutex;

use super::{DirectoryError, LdapUrl, error::ConnectError, response::require_success, result_code};
use crate::base::{
    secret::Secret,
    secret_file::{FileVersion, SecretFile},
};

/// The results with which servers refuse a wrong password, or an account that wrong passwords have locked.
const REFUSALS: [u32; 2] = [result_code::CONSTRAINT_VIOLATION, result_code::INVALID_CREDENTIALS];

pub(super) struct ServiceAccount {
    dn: String,
    password: SecretFile,
    /// By server, since one replica that lacks the account must not keep Kennel from the others.
    servers: Mutex<HashMap<String, BindState>>,
}

/// How the account's binds to one server have gone.
#[derive(Clone)]
struct BindState {
    url: LdapUrl,
    /// Held during a bind. Otherwise many connections that open together would each try a stale password.
    bind_lock: Arc<tokio::sync::Mutex<()>>,
    /// The version of the password's file that the server has refused.
    refused: Option<FileVersion>,
}

impl ServiceAccount {
    pub fn new(dn: &str, password: SecretFile) -> Self {
        Self { dn: dn.into(), password, servers: Mutex::default() }
    }

    pub fn password(&self) -> Secret {
        let (_, password) = self.password.current();
        password
    }

    fn password_version(&self) -> FileVersion {
        let (version, _) = self.password.current();
        version
    }

    fn with_state<T>(&self, url: &LdapUrl, work: impl FnOnce(&mut BindState) -> T) -> T {
        let untried = || BindState { url: url.clone(), bind_lock: Arc::default(), refused: None };
        let mut servers = self.servers.lock();
        work(servers.entry(url.to_string()).or_insert_with(untried))
    }

    pub fn is_refused_at(&self, url: &LdapUrl) -> bool {
        self.with_state(url, |state| state.refused.is_some())
    }

    /// The servers that refused an earlier version of the password's file.
    pub fn servers_to_retry(&self) -> Vec<LdapUrl> {
        let servers: Vec<_> = self.servers.lock().values().cloned().collect();
        let is_outdated = |state: &BindState| state.refused.is_some_and(|refused| refused != self.password_version());
        servers.into_iter().filter(is_outdated).map(|state| state.url).collect()
    }

    /// Fails if this server has refused the password that the file holds at present.
    pub fn require_not_refused(&self, url: &LdapUrl) -> Result<(), ConnectError> {
        let version = self.password_version();
        let is_refused = self.with_state(url, |state| state.refused == Some(version));
        if !is_refused {
            return Ok(());
        }

        let file = match self.password.path() {
            Some(path) => path.display().to_string(),
            None => "its password".into(),
        };
        Err(ConnectError::PasswordRefusedBefore { dn: self.dn.clone(), file })
    }

    pub async fn bind(&self, ldap: &mut Ldap, url: &LdapUrl) -> Result<(), ConnectError> {
        let bind_lock = self.with_state(url, |state| state.bind_lock.clone());
        let _binding = bind_lock.lock_owned().await;
        self.require_not_refused(url)?;

        let (version, password) = self.password.current();
        let response = ldap.simple_bind(&self.dn, password.expose()).await;
        let result = response.map_err(|error| ConnectError::LostDuringBind(Box::new(error)))?;

        let outcome = require_success(result);
        match &outcome {
            Ok(()) => self.with_state(url, |state| state.refused = None),
            Err(DirectoryError::Refused(code, _)) if REFUSALS.contains(code) => {
                self.with_state(url, |state| state.refused = Some(version));
            }
            Err(_) => {}
        }
        outcome.map_err(|error| ConnectError::BindFailed { dn: self.dn.clone(), error: Box::new(error) })
    }
}
