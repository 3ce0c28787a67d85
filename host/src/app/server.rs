//! Starting an instance, and stopping it gracefully.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use anyhow::{Result, bail};
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::watch,
    task::JoinSet,
};

use crate::{
    adapters::store::audit::Event,
    app::{
        config::{Config, Subsystem},
        instance::Node,
    },
    base::{background::attempt_every, files},
    http::{
        listener::{Listener, bind},
        routes,
        tls::{Presented, acceptor},
    },
    pki::{
        keys::{KeySource, Signer},
        x509::Certificate,
    },
    services::{ca::Ca, domain, kra::Kra, ocsp::Responder},
};

/// Where a running server notes its URL, for commands that are given only its folder.
pub const URL_FILE: &str = "data/url";
const LONGEST_DRAIN: Duration = Duration::from_secs(20);

#[derive(Clone)]
pub enum Service {
    Ca(Arc<Ca>),
    Kra(Arc<Kra>),
    Ocsp(Arc<Responder>),
}

impl Service {
    pub fn node(&self) -> &Arc<Node> {
        match self {
            Self::Ca(ca) => &ca.node,
            Self::Kra(kra) => &kra.node,
            Self::Ocsp(responder) => &responder.node,
        }
    }

    /// The server's TLS certificate, if it is to be other than `current`.
    async fn next_identity(&self, current: Option<&Certificate>) -> Result<Option<Signer>> {
        let config = &self.node().config;
        let path = match (&config.server.certificate, self, current) {
            (Some(path), ..) => config.path(path),
            (None, Self::Ca(ca), Some(current)) if !ca.is_due_for_renewal(current).await => return Ok(None),
            (None, Self::Ca(ca), _) => return ca.issue_to_server().await.map(Some),
            (None, ..) => config.path(domain::certificate_file("sslserver")),
        };
        let chain = Certificate::load_all(&path)?;
        match &config.server.key {
            _ if chain.first() == current => Ok(None),
            Some(key) => {
                Signer::new(KeySource { file: Some(key.clone()), ..KeySource::default() }.open(&config.folder)?, chain)
                    .map(Some)
            }
            None => domain::system_signer(config, "sslserver").map(Some),
        }
    }

    async fn keep_certificate_fresh(self, presented: Arc<Presented>, mut current: Certificate) {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            let next = self.next_identity(Some(&current)).await;
            match next.and_then(|next| next.map(|signer| presented.replace(&signer).map(|()| signer)).transpose()) {
                Ok(None) => {}
                Ok(Some(signer)) => {
                    current = signer.certificate().clone();
                    tracing::info!(serial = %current.serial, "the server has a new TLS certificate");
                }
                Err(error) => {
                    tracing::error!("cannot renew the server's TLS certificate: {error:#}");
                    tokio::time::sleep(Duration::from_secs(5)).await;
                }
            }
        }
    }
}

pub struct Server {
    pub url: String,
    pub service: Service,
    stop: watch::Sender<bool>,
    chores: JoinSet<()>,
    signals: [tokio::signal::unix::Signal; 2],
}

impl Server {
    pub async fn start(mut config: Config, listen: Option<SocketAddr>) -> Result<Self> {
        config.server.listen = listen.unwrap_or(config.server.listen);
        let settings = config.server.clone();
        if !(settings.tls || settings.allow_clear_text || settings.listen.ip().is_loopback()) {
            bail!(
                "with `server.tls = false`, {} would take passwords in clear text; set `server.allow_clear_text`",
                settings.listen
            );
        }
        let open_files = rustix::process::getrlimit(rustix::process::Resource::Nofile);
        rustix::process::setrlimit(
            rustix::process::Resource::Nofile,
            rustix::process::Rlimit { current: open_files.maximum, ..open_files },
        )
        .ok();
        let service = match config.subsystem() {
            Subsystem::Ca => Service::Ca(Ca::open(config).await?),
            Subsystem::Kra => Service::Kra(Kra::open(config).await?),
            Subsystem::Ocsp => Service::Ocsp(Responder::open(config).await?),
        };
        let (socket, plain_socket) = (bind(settings.listen)?, settings.plain_listen.map(bind).transpose()?);
        let (node, mut chores, (stop, stopping)) = (service.node().clone(), JoinSet::new(), watch::channel(false));
        let mut tls = None;
        if let Some(signer) = if settings.tls { service.next_identity(None).await? } else { None } {
            let presented = Presented::new(&signer)?;
            let issuers = if let Service::Ca(ca) = &service { ca.signer.chain() } else { &signer.chain()[1..] };
            tls = Some(acceptor(presented.clone(), issuers)?);
            chores.spawn(service.clone().keep_certificate_fresh(presented, signer.certificate().clone()));
        }
        let mut address = socket.local_addr()?;
        if address.ip().is_unspecified() {
            address.set_ip([127, 0, 0, 1].into());
        }
        let url = format!("{}://{address}", if settings.tls { "https" } else { "http" });
        node.audit(Event::new("start", &url).detail(concat!("Kennel ", env!("CARGO_PKG_VERSION")))).await?;
        chores.spawn(node.clone().run_maintenance());
        match service.clone() {
            Service::Ca(ca) => drop(chores.spawn(async move {
                attempt_every(Duration::from_secs(1), "publish the CRL", || async { ca.crl().await.map(drop) }).await
            })),
            Service::Ocsp(responder) => drop(chores.spawn(responder.keep_current())),
            Service::Kra(_) => {}
        }
        if let Some(socket) = plain_socket {
            tracing::info!("serving status in clear text on http://{}", socket.local_addr()?);
            tokio::spawn(
                Listener { node: node.clone(), router: routes::plain(&service), tls: None, stopping: stopping.clone() }
                    .serve(socket),
            );
        }
        let signals = [signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?];
        tokio::spawn(Listener { node: node.clone(), router: routes::all(&service), tls, stopping }.serve(socket));
        files::write(&node.config.path(URL_FILE), format!("{url}\n"), files::Access::Public)?;
        tracing::info!("listening on {url}");
        Ok(Self { url, service, stop, chores, signals })
    }

    /// Serves until SIGTERM or SIGINT. If a chore dies, so does the server: it would go stale unseen.
    pub async fn run(mut self) -> Result<()> {
        let [terminate, interrupt] = &mut self.signals;
        tokio::select! {
            _ = terminate.recv() => self.stop().await,
            _ = interrupt.recv() => self.stop().await,
            ended = self.chores.join_next() => bail!("a background task ended: {ended:?}"),
        }
    }

    /// Finishes the requests that have begun, and signs the end of the audit chain.
    pub async fn stop(mut self) -> Result<()> {
        tracing::info!("stopping");
        self.stop.send(true).ok();
        tokio::time::timeout(LONGEST_DRAIN, self.stop.closed()).await.ok();
        self.chores.shutdown().await;
        let node = self.service.node();
        std::fs::remove_file(node.config.path(URL_FILE)).ok();
        node.audit(Event::new("stop", &self.url)).await?;
        Ok(node.auditor.checkpoint().await?)
    }
}
