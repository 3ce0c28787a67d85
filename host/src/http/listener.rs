//! Accepting connections, within limits, until told to stop.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use anyhow::Context;
use axum::Router;
use hyper_util::rt::{TokioIo, TokioTimer};
use parking_lot::Mutex;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::{TcpListener, TcpSocket, TcpStream},
    sync::watch,
    time::timeout,
};

use tower::ServiceExt;

use super::{channel_binding, extract::Client, tls::ServerTls};
use crate::{
    base::{limits, metrics},
    engine::{auth::address_block, caller::Callers},
    http::settings::ServerSettings,
    pki::x509::Certificate,
};

pub struct Listener {
    pub callers: Arc<Callers>,
    pub settings: Arc<ServerSettings>,
    pub router: Router,
    pub tls: Option<Arc<ServerTls>>,
    /// The sender waits for every receiver to be dropped.
    pub stopping: watch::Receiver<bool>,
}

pub fn bind(address: SocketAddr) -> anyhow::Result<TcpListener> {
    let open = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(4096)
    };
    open().with_context(|| format!("cannot listen on {address}"))
}

#[derive(Default)]
struct OpenConnections {
    total: usize,
    by_address_block: HashMap<IpAddr, usize>,
}

/// Counts as one open connection until it is dropped.
struct ConnectionPermit {
    open: Arc<Mutex<OpenConnections>>,
    block: IpAddr,
}

impl ConnectionPermit {
    /// `None` if there are too many connections, in all or from that address.
    fn take(open: &Arc<Mutex<OpenConnections>>, address: IpAddr, settings: &ServerSettings) -> Option<Self> {
        let block = address_block(address);
        let is_proxy = settings.trusted_proxies.iter().any(|proxy| proxy.contains(&address));

        let mut counts = open.lock();
        let from_block = counts.by_address_block.get(&block).copied().unwrap_or(0);
        if counts.total >= settings.max_connections {
            return None;
        }
        if from_block >= settings.max_connections_per_address && !is_proxy {
            return None;
        }
        counts.total += 1;
        counts.by_address_block.insert(block, from_block + 1);
        Some(Self { open: open.clone(), block })
    }
}

impl Drop for ConnectionPermit {
    fn drop(&mut self) {
        let mut counts = self.open.lock();
        counts.total -= 1;
        match counts.by_address_block.get_mut(&self.block) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(counts.by_address_block.remove(&self.block)),
        }
    }
}

impl Listener {
    pub async fn serve(self, socket: TcpListener) {
        let mut stopping = self.stopping.clone();
        let listener = Arc::new(self);
        let open = Arc::default();
        loop {
            let accepted = tokio::select! {
                accepted = socket.accept() => accepted,
                _ = stopping.changed() => return,
            };
            let (stream, peer) = match accepted {
                Ok(accepted) => accepted,
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };

            let address = peer.ip().to_canonical();
            let Some(permit) = ConnectionPermit::take(&open, address, &listener.settings) else {
                metrics::SHED.count(&["connections"]);
                continue;
            };
            let listener = listener.clone();
            tokio::spawn(async move {
                listener.serve_connection(stream, address).await;
                drop(permit);
            });
        }
    }

    async fn serve_connection(&self, stream: TcpStream, address: IpAddr) {
        let client_timeout = self.settings.client_timeout.duration();
        stream.set_nodelay(true).ok();
        // Ends a connection whose client does not read its reply.
        #[cfg(target_os = "linux")]
        socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(2 * client_timeout)).ok();

        let mut client = Client {
            callers: self.callers.clone(),
            settings: self.settings.clone(),
            address,
            certificate: None,
            channel_binding: None,
        };
        let Some(tls) = &self.tls else { return self.serve_http(stream, client).await };

        let acceptor = tls.acceptor();
        let mut stopping = self.stopping.clone();
        let handshake = tokio::select! {
            handshake = timeout(client_timeout, channel_binding::accept(&acceptor, stream)) => handshake,
            _ = stopping.changed() => return,
        };
        let Ok(Ok((stream, channel_binding))) = handshake else { return };
        client.channel_binding = Some(channel_binding);
        let (_, session) = stream.get_ref();
        let presented = session.peer_certificates().and_then(|chain| chain.first());
        client.certificate = presented.and_then(|der| Certificate::from_der(der).ok()).map(Arc::new);
        self.serve_http(stream, client).await;
    }

    async fn serve_http(&self, mut stream: impl AsyncRead + AsyncWrite + Unpin + Send, client: Client) {
        let service = hyper::service::service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
            request.extensions_mut().insert(client.clone());
            self.router.clone().oneshot(request)
        });
        let mut http = hyper::server::conn::http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(self.settings.client_timeout.duration());
        http.max_buf_size(2 * limits::HEADERS.0);
        // A client that hangs up must not cancel its request half-way.
        http.half_close(true);

        {
            let mut connection = std::pin::pin!(http.serve_connection(TokioIo::new(&mut stream), service));
            let mut stopping = self.stopping.clone();
            tokio::select! {
                _ = connection.as_mut() => {}
                _ = stopping.changed() => {
                    connection.as_mut().graceful_shutdown();
                    connection.await.ok();
                    return;
                }
            }
        }
        timeout(Duration::from_secs(2), drain(stream)).await.ok();
    }
}

/// Closing with input unread sends a reset, which would wipe out a refusal before the client has read it.
async fn drain(mut stream: impl AsyncRead + AsyncWrite + Unpin) {
    stream.shutdown().await.ok();
    tokio::io::copy(&mut stream.take(1 << 30), &mut tokio::io::sink()).await.ok();
}
