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
use tokio_rustls::TlsAcceptor;
use tower::ServiceExt;

use super::extract::Client;
use crate::{
    engine::{auth::address_block, caller::Callers},
    http::settings::ServerSettings,
    pki::x509::Certificate,
};

pub struct Listener {
    pub callers: Arc<Callers>,
    pub settings: Arc<ServerSettings>,
    pub router: Router,
    pub tls: Option<TlsAcceptor>,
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
struct Census {
    total: usize,
    by_address: HashMap<IpAddr, usize>,
}

struct Counted(Arc<Mutex<Census>>, IpAddr);

impl Drop for Counted {
    fn drop(&mut self) {
        let mut census = self.0.lock();
        census.total -= 1;
        if *census.by_address.entry(self.1).and_modify(|count| *count -= 1).or_default() == 0 {
            census.by_address.remove(&self.1);
        }
    }
}

impl Listener {
    pub async fn serve(self, socket: TcpListener) {
        let (mut stopping, listener, census) = (self.stopping.clone(), Arc::new(self), Arc::<Mutex<Census>>::default());
        let settings = &listener.settings;
        loop {
            let accepted = tokio::select! {
                accepted = socket.accept() => accepted,
                _ = stopping.changed() => return,
            };
            let Ok((stream, peer)) =
                accepted.inspect_err(|error| tracing::warn!("cannot accept a connection: {error}"))
            else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let (address, mut counts) = (peer.ip().to_canonical(), census.lock());
            let is_proxy = settings.trusted_proxies.iter().any(|proxy| proxy.contains(&address));
            let own = counts.by_address.get(&address_block(address)).copied().unwrap_or(0);
            if counts.total >= settings.max_connections || (own >= settings.max_connections_per_address && !is_proxy) {
                crate::base::metrics::SHED.count(&["connections"]);
                continue;
            }
            counts.total += 1;
            counts.by_address.insert(address_block(address), own + 1);
            let (counted, listener) = (Counted(census.clone(), address_block(address)), listener.clone());
            drop(counts);
            tokio::spawn(async move { (listener.greet(stream, address).await, counted) });
        }
    }

    async fn greet(&self, stream: TcpStream, address: IpAddr) {
        let patience = self.settings.client_timeout.duration();
        stream.set_nodelay(true).ok();
        // Ends a connection whose client does not read its reply.
        #[cfg(target_os = "linux")]
        socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(2 * patience)).ok();
        let mut client =
            Client { callers: self.callers.clone(), settings: self.settings.clone(), address, certificate: None };
        let Some(tls) = &self.tls else { return self.converse(stream, client).await };
        let mut stopping = self.stopping.clone();
        let handshake = tokio::select! {
            handshake = timeout(patience, tls.accept(stream)) => handshake,
            _ = stopping.changed() => return,
        };
        if let Ok(Ok(stream)) = handshake {
            let presented = stream.get_ref().1.peer_certificates().and_then(|chain| chain.first());
            client.certificate = presented.and_then(|der| Certificate::from_der(der).ok()).map(Arc::new);
            self.converse(stream, client).await;
        }
    }

    async fn converse(&self, mut stream: impl AsyncRead + AsyncWrite + Unpin + Send, client: Client) {
        let service = hyper::service::service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
            request.extensions_mut().insert(client.clone());
            self.router.clone().oneshot(request)
        });
        {
            let mut http = hyper::server::conn::http1::Builder::new();
            http.timer(TokioTimer::new()).header_read_timeout(self.settings.client_timeout.duration());
            // With half_close, a client that hangs up does not cancel its request half-way.
            let connection = http
                .max_buf_size(2 * crate::base::limits::HEADERS.0)
                .half_close(true)
                .serve_connection(TokioIo::new(&mut stream), service);
            let (mut connection, mut stopping) = (std::pin::pin!(connection), self.stopping.clone());
            tokio::select! {
                _ = connection.as_mut() => {}
                _ = stopping.changed() => {
                    connection.as_mut().graceful_shutdown();
                    return drop(connection.await);
                }
            }
        }
        // Closing with input unread sends a reset, which would wipe out a refusal before it is read.
        let linger = async {
            stream.shutdown().await.ok();
            tokio::io::copy(&mut (&mut stream).take(1 << 30), &mut tokio::io::sink()).await
        };
        timeout(Duration::from_secs(2), linger).await.ok();
    }
}
