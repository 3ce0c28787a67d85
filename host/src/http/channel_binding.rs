//! The value that identifies one TLS connection: tls-unique under TLS 1.2 (RFC 5929), and tls-exporter under
//! TLS 1.3 (RFC 9266).
//!
//! tls-unique is the handshake's first Finished message. rustls does not hand it out, but computes it with the cipher
//! suite's pseudorandom function, which a provider may supply. So that function is wrapped here.

use std::{
    cell::OnceCell,
    io,
    sync::{Arc, LazyLock},
};

use rustls::{
    CipherSuiteCommon, SupportedCipherSuite, Tls12CipherSuite,
    crypto::{ActiveKeyExchange, CryptoProvider, tls12::Prf},
};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, server::TlsStream};

const EXPORTER_LABEL: &[u8] = b"EXPORTER-Channel-Binding";
const EXPORTER_LENGTH: usize = 32;

pub type ChannelBinding = Arc<[u8]>;

tokio::task_local! {
    static FIRST_FINISHED: OnceCell<ChannelBinding>;
}

/// Completes a handshake. The acceptor must use [`provider`].
pub async fn accept(tls: &TlsAcceptor, stream: TcpStream) -> io::Result<(TlsStream<TcpStream>, ChannelBinding)> {
    let handshake = async {
        let stream = tls.accept(stream).await?;
        if let Some(tls_unique) = FIRST_FINISHED.with(|first| first.get().cloned()) {
            return Ok((stream, tls_unique));
        }
        let (_, session) = stream.get_ref();
        let exported = session.export_keying_material([0; EXPORTER_LENGTH], EXPORTER_LABEL, Some(&[]));
        let tls_exporter = exported.map_err(io::Error::other)?;
        Ok((stream, ChannelBinding::from(tls_exporter)))
    };
    FIRST_FINISHED.scope(OnceCell::new(), handshake).await
}

/// The usual provider, with TLS 1.2 suites that note tls-unique.
pub fn provider() -> Arc<CryptoProvider> {
    static PROVIDER: LazyLock<Arc<CryptoProvider>> = LazyLock::new(|| {
        let mut provider = Arc::unwrap_or_clone(crate::adapters::tls::provider());
        for suite in &mut provider.cipher_suites {
            if let SupportedCipherSuite::Tls12(plain) = suite {
                *plain = noting_finished(plain);
            }
        }
        Arc::new(provider)
    });
    PROVIDER.clone()
}

/// rustls wants suites that last for ever. Each is made once.
fn noting_finished(plain: &'static Tls12CipherSuite) -> &'static Tls12CipherSuite {
    let prf_provider = Box::leak(Box::new(NotingPrf(plain.prf_provider)));
    Box::leak(Box::new(Tls12CipherSuite { common: CipherSuiteCommon { ..plain.common }, prf_provider, ..*plain }))
}

struct NotingPrf(&'static dyn Prf);

impl Prf for NotingPrf {
    fn for_secret(&self, output: &mut [u8], secret: &[u8], label: &[u8], seed: &[u8]) {
        self.0.for_secret(output, secret, label, seed);
        // The client finishes first in a full handshake, and the server in a resumed one.
        if matches!(label, b"client finished" | b"server finished") {
            FIRST_FINISHED.try_with(|first| first.set(ChannelBinding::from(&*output)).ok()).ok();
        }
    }

    fn for_key_exchange(
        &self,
        output: &mut [u8; 48],
        exchange: Box<dyn ActiveKeyExchange>,
        peer_key: &[u8],
        label: &[u8],
        seed: &[u8],
    ) -> Result<(), rustls::Error> {
        self.0.for_key_exchange(output, exchange, peer_key, label, seed)
    }

    fn fips(&self) -> bool {
        self.0.fips()
    }
}
