//! Starting an instance, and stopping it gracefully.

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use anyhow::{Result, anyhow, bail};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{
    net::TcpListener,
    signal::unix::{Signal, SignalKind, signal},
    sync::watch,
    task::JoinSet,
};

use super::{
    config::Config,
    instance::{self, Engine},
    maintenance,
    tls_identity::TlsIdentity,
};
use crate::{
    base::files,
    http::{
        listener::{Listener, bind},
        routes::{self, OwnService},
        tls::ServerTls,
    },
    model::event::Event,
};

/// Where a running server notes its URL, for commands that are given only its folder.
pub const URL_FILE: &str = "data/url";
const LONGEST_DRAIN: Duration = Duration::from_secs(20);

pub struct Server {
    pub url: String,
    url_file: PathBuf,
    engine: Arc<Engine>,
    stop: watch::Sender<bool>,
    tasks: JoinSet<()>,
    terminate: Signal,
    interrupt: Signal,
}

/// The URL of the server that runs from an instance's folder.
pub fn running_url(folder: &Path) -> Result<String> {
    files::read_text(&folder.join(URL_FILE)).map_err(|_| anyhow!("no server is running from {}", folder.display()))
}

/// Each connection is an open file, and the soft limit is often only 1,024.
fn raise_open_file_limit() {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).ok();
}

fn url_of(socket: &TcpListener, has_tls: bool) -> Result<String> {
    let mut address = socket.local_addr()?;
    if address.ip().is_unspecified() {
        address.set_ip([127, 0, 0, 1].into());
    }
    let scheme = if has_tls { "https" } else { "http" };
    Ok(format!("{scheme}://{address}"))
}

async fn start_tls(config: &Config, own: &OwnService, tasks: &mut JoinSet<()>) -> Result<Arc<ServerTls>> {
    let (tls, keeping_fresh) = TlsIdentity::of(config, own).start().await?;
    tasks.spawn(keeping_fresh);
    Ok(tls)
}

impl Server {
    pub async fn start(mut config: Config, listen: Option<SocketAddr>) -> Result<Self> {
        if let Some(listen) = listen {
            config.server.listen = listen;
        }
        config.server.check_clear_text()?;
        raise_open_file_limit();

        let (engine, services) = instance::open(&config).await?;
        let engine = Arc::new(engine);
        let settings = Arc::new(config.server.clone());
        let socket = bind(settings.listen)?;
        let plain_socket = settings.plain_listen.map(bind).transpose()?;
        let mut tasks = JoinSet::new();
        let tls = if settings.tls { Some(start_tls(&config, &services.own, &mut tasks).await?) } else { None };

        let url = url_of(&socket, settings.tls)?;
        engine.store.audit(Event::new("start", &url).detail(concat!("Kennel ", env!("CARGO_PKG_VERSION")))).await?;
        services.health.expiry.look().await?;
        maintenance::start(&mut tasks, &engine, &services, &config);
        let terminate = signal(SignalKind::terminate())?;
        let interrupt = signal(SignalKind::interrupt())?;
        // The listeners hold receivers, so the sender also learns when the last of them has finished.
        let (stop, _) = watch::channel(false);
        let listener = |router, tls| Listener {
            callers: engine.callers.clone(),
            settings: settings.clone(),
            router,
            tls,
            stopping: stop.subscribe(),
        };
        if let Some(socket) = plain_socket {
            tracing::info!("serving status in clear text on http://{}", socket.local_addr()?);
            tokio::spawn(listener(routes::plain(&services, &settings), None).serve(socket));
        }
        tokio::spawn(listener(routes::all(&services, &settings), tls).serve(socket));

        let url_file = config.path(URL_FILE);
        files::write(&url_file, format!("{url}\n"), files::Access::Public)?;
        tracing::info!("listening on {url}");
        Ok(Self { url, url_file, engine, stop, tasks, terminate, interrupt })
    }

    /// Serves until SIGTERM or SIGINT. If a background task dies, so does the server, which would otherwise go
    /// stale without anyone noticing.
    pub async fn run(mut self) -> Result<()> {
        tokio::select! {
            _ = self.terminate.recv() => self.stop().await,
            _ = self.interrupt.recv() => self.stop().await,
            ended = self.tasks.join_next() => bail!("a background task ended: {ended:?}"),
        }
    }

    /// Finishes the requests that have begun, and signs the end of the audit chain.
    pub async fn stop(mut self) -> Result<()> {
        tracing::info!("stopping");
        self.stop.send(true).ok();
        tokio::time::timeout(LONGEST_DRAIN, self.stop.closed()).await.ok();
        self.tasks.shutdown().await;
        std::fs::remove_file(&self.url_file).ok();
        self.engine.store.audit(Event::new("stop", &self.url)).await?;
        Ok(self.engine.auditor.checkpoint().await?)
    }
}
