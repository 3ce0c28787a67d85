//! Connections to LDAP servers: making them, failing over, and reusing them.

use std::{
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use anyhow::{Context, bail};
use ldap3::{Ldap, LdapConnAsync, LdapConnSettings, StdStream};
use parking_lot::Mutex;
use tokio::{net::TcpStream, sync::OwnedSemaphorePermit, task::AbortHandle, time::timeout};

use super::{DirectoryError, DirectorySettings, LdapUrl, Result, account::ServiceAccount};
use crate::{
    adapters::tls,
    base::{gate::Gate, secret::Secret, secret_file::SecretFile},
};

/// Firewalls drop quiet connections without telling either end.
const LONGEST_IDLE: Duration = Duration::from_secs(120);

/// StatusFilter of the two pools. A connection never moves from one to the other.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    /// Bound as the service account, or anonymous, for good.
    Search,
    /// Bound anew for each user.
    Bind,
}

pub(super) struct Server {
    pub settings: DirectorySettings,
    pub account: Option<ServiceAccount>,
    tls: Arc<rustls::ClientConfig>,
    /// The URL that worked last.
    preferred: AtomicUsize,
    pools: [Arc<Pool>; 2],
}

struct Pool {
    idle: Mutex<Vec<Connection>>,
    room: Gate,
}

pub(super) struct Connection {
    pub ldap: Ldap,
    url: usize,
    used: Instant,
    driver: AbortHandle,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

/// A connection on loan. Unless it is released, it is closed, so none is reused in an unknown state.
pub(super) struct Lease {
    pub connection: Connection,
    home: Option<(Arc<Pool>, OwnedSemaphorePermit)>,
}

impl Lease {
    pub fn release(mut self) {
        if let Some((pool, _permit)) = self.home {
            self.connection.used = Instant::now();
            pool.idle.lock().push(self.connection);
        }
    }
}

impl Server {
    pub fn new(settings: &DirectorySettings, folder: &Path, password: Option<Secret>) -> anyhow::Result<Self> {
        for url in settings.urls.iter().chain(&settings.follow_referrals) {
            if !(url.is_ldaps() || settings.start_tls || settings.allow_clear_text || tls::is_loopback(url.host())) {
                bail!("{url} would carry passwords in clear text; use ldaps://, `start_tls` or `allow_clear_text`");
            }
        }
        if !(1..=10_000).contains(&settings.max_connections) || settings.min_connections > settings.max_connections {
            bail!("`max_connections` is from 1 to 10000, and at least `min_connections`");
        }
        let from_file =
            settings.bind_password_file.as_ref().map(|file| SecretFile::open(folder.join(file))).transpose()?;
        let account = match (&settings.bind_dn, password.map(SecretFile::fixed).or(from_file)) {
            (Some(dn), Some(password)) => Some(ServiceAccount::new(dn, password)),
            (None, None) => None,
            _ => bail!("`bind_dn` and `bind_password_file` go together"),
        };
        let ca_file = settings.ca_file.as_ref().map(|file| folder.join(file));
        let pool = || Arc::new(Pool { idle: Mutex::default(), room: Gate::new(settings.max_connections) });
        let tls = Arc::new(tls::client_config(ca_file.as_deref())?);
        Ok(Self { settings: settings.clone(), account, tls, preferred: AtomicUsize::new(0), pools: [pool(), pool()] })
    }

    pub fn patience(&self) -> Duration {
        self.settings.timeout.duration()
    }

    /// A pooled connection, or one of its own to the server that a referral named.
    pub async fn lease(&self, purpose: Purpose, referred: Option<&LdapUrl>) -> Result<Lease> {
        if let Some(url) = referred {
            let connection = self.connect(url, usize::MAX, purpose).await;
            return Ok(Lease {
                connection: connection.map_err(|error| DirectoryError::Unavailable(format!("{error:#}")))?,
                home: None,
            });
        }
        let pool = &self.pools[purpose as usize];
        let home = Some((pool.clone(), pool.room.enter(self.patience()).await.ok_or(DirectoryError::Busy)?));
        while let Some(mut connection) = pool.idle.lock().pop() {
            if !connection.ldap.is_closed() && connection.used.elapsed() < LONGEST_IDLE {
                return Ok(Lease { connection, home });
            }
        }
        Ok(Lease { connection: self.connect_to_any(purpose).await?, home })
    }

    /// After a connection fails, its fellows are suspect too, and the next URL is tried first.
    pub fn distrust(&self, lease: Lease) {
        let url = lease.connection.url;
        self.pools.iter().for_each(|pool| pool.idle.lock().retain(|connection| connection.url != url));
        self.preferred.compare_exchange(url, url.wrapping_add(1) % self.settings.urls.len(), Relaxed, Relaxed).ok();
    }

    /// Closes what has been idle too long, and opens enough to have the minimum ready.
    pub async fn tend(&self) -> Result<()> {
        for purpose in [Purpose::Search, Purpose::Bind] {
            let pool = &self.pools[purpose as usize];
            pool.idle
                .lock()
                .retain_mut(|connection| !connection.ldap.is_closed() && connection.used.elapsed() < LONGEST_IDLE);
            let open = || pool.idle.lock().len() + self.settings.max_connections - pool.room.free();
            for _ in open()..self.settings.min_connections {
                let connection = self.connect_to_any(purpose).await?;
                pool.idle.lock().push(connection);
            }
        }
        Ok(())
    }

    /// Tries the service account again wherever its password was refused, if the password's file has changed.
    pub async fn retry_password(&self) {
        let Some(account) = &self.account else { return };
        for url in account.worth_retrying() {
            match self.connect(&url, usize::MAX, Purpose::Search).await {
                Ok(_) => tracing::info!("{url} takes the service account's new password"),
                Err(error) => tracing::warn!("{error:#}"),
            }
        }
    }

    pub async fn connect_to_any(&self, purpose: Purpose) -> Result<Connection> {
        let (urls, first, mut failures) = (&self.settings.urls, self.preferred.load(Relaxed), Vec::new());
        for position in (0..urls.len()).map(|step| (first + step) % urls.len()) {
            match self.connect(&urls[position], position, purpose).await {
                Ok(connection) => {
                    self.preferred.store(position, Relaxed);
                    return Ok(connection);
                }
                Err(error) => failures.push(format!("{error:#}")),
            }
        }
        Err(DirectoryError::Unavailable(failures.join("; ")))
    }

    async fn connect(&self, url: &LdapUrl, position: usize, purpose: Purpose) -> anyhow::Result<Connection> {
        let account = self.account.as_ref().filter(|_| purpose == Purpose::Search);
        let open = async {
            account.map_or(Ok(()), |account| account.require_untried(url))?;
            let stream = TcpStream::connect((url.host().trim_matches(['[', ']']), url.port()))
                .await
                .context("cannot connect")?;
            stream.set_nodelay(true)?;
            let settings = LdapConnSettings::new().set_config(self.tls.clone()).set_starttls(self.settings.start_tls);
            let settings = settings.set_std_stream(StdStream::Tcp(stream.into_std()?));
            let opened = LdapConnAsync::from_url_with_settings(settings, &url.0).await;
            let (driver, ldap) = opened.map_err(|error| anyhow::anyhow!("TLS failed: {error}"))?;
            let mut connection = Connection {
                ldap,
                url: position,
                used: Instant::now(),
                driver: tokio::spawn(driver.drive()).abort_handle(),
            };
            if let Some(account) = account {
                account.bind(&mut connection.ldap, url).await?;
            }
            anyhow::Ok(connection)
        };
        let opened = timeout(self.patience(), open)
            .await
            .unwrap_or_else(|_| bail!("no answer within {}", self.settings.timeout));
        opened.with_context(|| url.to_string())
    }
}
