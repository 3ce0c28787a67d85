//! Connections to LDAP servers: making them, failing over, and reusing them.

use std::{
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use ldap3::{Ldap, LdapConnAsync, LdapConnSettings, StdStream};
use parking_lot::Mutex;
use tokio::{net::TcpStream, sync::OwnedSemaphorePermit, task::AbortHandle, time::timeout};

use super::{
    DirectoryError, DirectorySettings, LdapUrl, Outage, Result,
    account::ServiceAccount,
    error::{ConnectError, ConnectFailure, SettingsError},
};
use crate::{
    adapters::tls,
    base::{gate::Gate, secret::Secret, secret_file::SecretFile},
};

/// Firewalls drop quiet connections without telling either end.
const LONGEST_IDLE: Duration = Duration::from_secs(120);
/// The `url_index` of a connection that belongs to no pool.
const UNPOOLED: usize = usize::MAX;

/// Which of the two pools a connection is for. It never moves from one to the other.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    /// It stays bound as the service account, or stays anonymous.
    Search,
    /// It is bound anew for each user.
    Bind,
}

/// An LDAP server and its replicas.
pub(super) struct Server {
    pub settings: DirectorySettings,
    pub account: Option<ServiceAccount>,
    tls: Arc<rustls::ClientConfig>,
    trust: tls::Trust,
    /// The index in `settings.urls` of the URL that worked last.
    preferred: AtomicUsize,
    search_pool: Arc<Pool>,
    bind_pool: Arc<Pool>,
}

struct Pool {
    idle: Mutex<Vec<Connection>>,
    /// It has a permit for each connection that may be leased.
    leases: Gate,
}

impl Pool {
    fn new(max_connections: usize) -> Arc<Self> {
        Arc::new(Self { idle: Mutex::default(), leases: Gate::new(max_connections) })
    }

    /// Closes the unusable connections that it comes across.
    fn take_idle(&self) -> Option<Connection> {
        let mut idle = self.idle.lock();
        while let Some(mut connection) = idle.pop() {
            if connection.is_reusable() {
                return Some(connection);
            }
        }
        None
    }
}

pub(super) struct Connection {
    pub ldap: Ldap,
    /// Its server's index in `settings.urls`.
    url_index: usize,
    last_used: Instant,
    driver: AbortHandle,
}

impl Connection {
    fn is_reusable(&mut self) -> bool {
        !self.ldap.is_closed() && self.last_used.elapsed() < LONGEST_IDLE
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

/// A connection on loan. Unless it is released, it is closed, so none is reused in an unknown state.
pub(super) struct Lease {
    pub connection: Connection,
    /// A connection to a server that a referral named has none.
    slot: Option<PoolSlot>,
}

/// The place that a leased connection takes up in its pool.
struct PoolSlot {
    pool: Arc<Pool>,
    _permit: OwnedSemaphorePermit,
}

impl Lease {
    pub fn release(mut self) {
        if let Some(slot) = self.slot {
            self.connection.last_used = Instant::now();
            slot.pool.idle.lock().push(self.connection);
        }
    }
}

impl Server {
    pub fn new(settings: &DirectorySettings, folder: &Path, password: Option<Secret>) -> Result<Self, SettingsError> {
        settings.check_connections()?;
        let account = service_account(settings, folder, password)?;
        let ca_file = settings.ca_file.as_ref().map(|file| folder.join(file));
        let trust = tls::Trust::load(ca_file.as_deref())?;

        Ok(Self {
            settings: settings.clone(),
            account,
            tls: Arc::new(trust.client_config()?),
            trust,
            preferred: AtomicUsize::new(0),
            search_pool: Pool::new(settings.max_connections),
            bind_pool: Pool::new(settings.max_connections),
        })
    }

    pub fn timeout(&self) -> Duration {
        self.settings.timeout.duration()
    }

    /// One attempt may go to an idle connection that has died, and then each URL gets one.
    pub fn most_attempts(&self) -> usize {
        self.settings.urls.len() + 1
    }

    fn pool(&self, purpose: Purpose) -> &Arc<Pool> {
        match purpose {
            Purpose::Search => &self.search_pool,
            Purpose::Bind => &self.bind_pool,
        }
    }

    /// A pooled connection, or one of its own to the server that a referral named.
    pub async fn lease(&self, purpose: Purpose, referred: Option<&LdapUrl>) -> Result<Lease> {
        if let Some(url) = referred {
            return match self.connect(url, UNPOOLED, purpose).await {
                Ok(connection) => Ok(Lease { connection, slot: None }),
                Err(failure) => Err(Outage::NoConnection(vec![failure]).into()),
            };
        }

        let pool = self.pool(purpose);
        let permit = pool.leases.enter(self.timeout()).await.ok_or(DirectoryError::Busy)?;
        let connection = match pool.take_idle() {
            Some(connection) => connection,
            None => self.connect_to_any(purpose).await?,
        };
        Ok(Lease { connection, slot: Some(PoolSlot { pool: pool.clone(), _permit: permit }) })
    }

    /// Closes a connection that has failed, and the idle ones to the same server. The next URL is then tried first.
    pub fn fail_over(&self, lease: Lease) {
        let failed = lease.connection.url_index;
        for pool in [&self.search_pool, &self.bind_pool] {
            pool.idle.lock().retain(|connection| connection.url_index != failed);
        }

        let next = failed.wrapping_add(1) % self.settings.urls.len();
        self.preferred.compare_exchange(failed, next, Relaxed, Relaxed).ok();
    }

    /// Closes what has been idle too long, and opens enough to have the minimum ready.
    pub async fn maintain_pools(&self) -> Result<()> {
        for purpose in [Purpose::Search, Purpose::Bind] {
            let pool = self.pool(purpose);
            pool.idle.lock().retain_mut(Connection::is_reusable);

            for _ in self.open_connections(pool)..self.settings.min_connections {
                let connection = self.connect_to_any(purpose).await?;
                pool.idle.lock().push(connection);
            }
        }
        Ok(())
    }

    fn open_connections(&self, pool: &Pool) -> usize {
        let idle = pool.idle.lock();
        let leased = self.settings.max_connections - pool.leases.free();
        idle.len() + leased
    }

    /// Tries the service account again wherever its password was refused, if the password's file has changed.
    pub async fn retry_password(&self) {
        let Some(account) = &self.account else { return };
        for url in account.servers_to_retry() {
            match self.connect(&url, UNPOOLED, Purpose::Search).await {
                Ok(_) => tracing::info!("{url} takes the service account's new password"),
                Err(failure) => tracing::warn!("{failure}"),
            }
        }
    }

    /// Tries each URL in turn, starting with the one that worked last.
    pub async fn connect_to_any(&self, purpose: Purpose) -> Result<Connection> {
        let urls = &self.settings.urls;
        let first = self.preferred.load(Relaxed);
        let mut failures = Vec::new();

        for step in 0..urls.len() {
            let url_index = (first + step) % urls.len();
            match self.connect(&urls[url_index], url_index, purpose).await {
                Ok(connection) => {
                    self.preferred.store(url_index, Relaxed);
                    return Ok(connection);
                }
                Err(failure) => failures.push(failure),
            }
        }
        Err(Outage::NoConnection(failures).into())
    }

    async fn connect(&self, url: &LdapUrl, url_index: usize, purpose: Purpose) -> Result<Connection, ConnectFailure> {
        let error = match timeout(self.timeout(), self.connect_and_bind(url, url_index, purpose)).await {
            Ok(Ok(connection)) => return Ok(connection),
            Ok(Err(error)) => error,
            Err(_) => ConnectError::TimedOut(self.settings.timeout),
        };
        Err(ConnectFailure { url: Box::new(url.clone()), error })
    }

    async fn connect_and_bind(
        &self,
        url: &LdapUrl,
        url_index: usize,
        purpose: Purpose,
    ) -> Result<Connection, ConnectError> {
        let account = match purpose {
            Purpose::Search => self.account.as_ref(),
            Purpose::Bind => None,
        };
        if let Some(account) = account {
            account.require_not_refused(url)?;
        }

        let stream = connect_tcp(url).await?;
        let mut tls = self.tls.clone();
        let mut named_url = url.0.clone();
        // ldap3 hands an IPv6 address to TLS in its brackets, which TLS refuses. So it is given a stand-in.
        if let Some(url::Host::Ipv6(address)) = url.0.host() {
            tls = Arc::new(self.trust.for_address(&tls, address.into()));
            named_url.set_ip_host(std::net::Ipv4Addr::UNSPECIFIED.into()).ok();
        }
        let settings = LdapConnSettings::new()
            .set_config(tls)
            .set_starttls(self.settings.start_tls)
            .set_std_stream(StdStream::Tcp(stream));
        let opened = LdapConnAsync::from_url_with_settings(settings, &named_url).await;
        let (driver, ldap) = opened.map_err(|error| ConnectError::Tls(Box::new(error)))?;
        let driver = tokio::spawn(driver.drive()).abort_handle();
        let mut connection = Connection { ldap, url_index, last_used: Instant::now(), driver };

        if let Some(account) = account {
            account.bind(&mut connection.ldap, url).await?;
        }
        Ok(connection)
    }
}

async fn connect_tcp(url: &LdapUrl) -> Result<std::net::TcpStream, ConnectError> {
    let host = url.host().trim_matches(['[', ']']);
    let stream = TcpStream::connect((host, url.port())).await.map_err(ConnectError::Tcp)?;
    stream.set_nodelay(true).map_err(ConnectError::SocketSetup)?;
    stream.into_std().map_err(ConnectError::SocketSetup)
}

/// A password that is `given` stands in for the one in `bind_password_file`.
fn service_account(
    settings: &DirectorySettings,
    folder: &Path,
    given: Option<Secret>,
) -> Result<Option<ServiceAccount>, SettingsError> {
    let from_file = match &settings.bind_password_file {
        Some(file) => Some(SecretFile::open(folder.join(file))?),
        None => None,
    };
    let password = given.map(SecretFile::fixed).or(from_file);

    match (&settings.bind_dn, password) {
        (Some(dn), Some(password)) => Ok(Some(ServiceAccount::new(dn, password))),
        (None, None) => Ok(None),
        _ => Err(SettingsError::IncompleteServiceAccount),
    }
}
