//! The server's side of TLS.

use std::sync::Arc;

use arc_swap::ArcSwap;
use rustls::{
    DigitallySignedStruct, DistinguishedName, Error, ServerConfig, SignatureScheme,
    client::danger::HandshakeSignatureValid,
    crypto::WebPkiSupportedAlgorithms,
    pki_types::{CertificateDer, UnixTime},
    server::{
        ClientHello, ResolvesServerCert,
        danger::{ClientCertVerified, ClientCertVerifier},
    },
    sign::CertifiedKey,
};

use crate::{
    adapters::tls::handshake,
    pki::{keys::Signer, x509::Certificate},
};

/// The server's certificate, which can be replaced while it serves.
#[derive(Debug)]
pub struct ServerCertificate(ArcSwap<CertifiedKey>);

impl ServerCertificate {
    pub fn new(signer: &Signer) -> anyhow::Result<Arc<Self>> {
        Ok(Arc::new(Self(ArcSwap::new(signer.key.certified(signer.chain())?))))
    }

    pub fn replace(&self, signer: &Signer) -> anyhow::Result<()> {
        self.0.store(signer.key.certified(signer.chain())?);
        Ok(())
    }
}

impl ResolvesServerCert for ServerCertificate {
    fn resolve(&self, _: ClientHello) -> Option<Arc<CertifiedKey>> {
        Some(self.0.load_full())
    }
}

/// Checks only that a client holds its certificate's key. Whether the certificate counts for
/// anything is asked at each request, since it may be revoked while a connection is open.
#[derive(Debug)]
struct HoldsKey {
    algorithms: WebPkiSupportedAlgorithms,
    issuers: Vec<DistinguishedName>,
}

impl ClientCertVerifier for HoldsKey {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &self.issuers
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        der: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        handshake::verify_tls12(message, der, signed, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        der: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        handshake::verify_tls13(message, der, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

/// `issuers` tell a client which of its certificates to offer.
pub fn acceptor(
    certificate: Arc<ServerCertificate>,
    issuers: &[Certificate],
) -> anyhow::Result<tokio_rustls::TlsAcceptor> {
    let provider = super::channel_binding::provider();
    let issuers = issuers.iter().map(|issuer| issuer.subject_der.clone().into()).collect();
    let verifier = Arc::new(HoldsKey { algorithms: provider.signature_verification_algorithms, issuers });
    let builder = ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    let mut config = builder.with_client_cert_verifier(verifier).with_cert_resolver(certificate);
    config.alpn_protocols = vec![b"http/1.1".into(), b"http/1.0".into()];
    Ok(Arc::new(config).into())
}
