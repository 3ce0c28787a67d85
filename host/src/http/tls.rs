//! The server's side of TLS.

use std::sync::Arc;

use arc_swap::ArcSwap;
use rustls::{
    DigitallySignedStruct, DistinguishedName, Error, ServerConfig, SignatureScheme,
    client::danger::HandshakeSignatureValid,
    crypto::WebPkiSupportedAlgorithms,
    pki_types::{CertificateDer, UnixTime},
    server::danger::{ClientCertVerified, ClientCertVerifier},
    sign::SingleCertAndKey,
};
use tokio_rustls::TlsAcceptor;

use crate::{adapters::tls::handshake, pki::keys::Signer};

/// In bytes. Some clients give up on a longer list of issuers, and an empty one lets a client offer any certificate.
const LONGEST_ISSUER_LIST: usize = 16_000;

/// The server's certificate and the issuers that it asks clients for. Both can be replaced while it serves.
pub struct ServerTls(ArcSwap<ServerConfig>);

impl ServerTls {
    /// `client_issuers` are subjects in DER. They tell a client which of its certificates to offer.
    pub fn new(signer: &Signer, client_issuers: &[Vec<u8>]) -> anyhow::Result<Arc<Self>> {
        Ok(Arc::new(Self(ArcSwap::from_pointee(configuration(signer, client_issuers)?))))
    }

    pub fn replace(&self, signer: &Signer, client_issuers: &[Vec<u8>]) -> anyhow::Result<()> {
        self.0.store(Arc::new(configuration(signer, client_issuers)?));
        Ok(())
    }

    pub fn acceptor(&self) -> TlsAcceptor {
        self.0.load_full().into()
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

fn configuration(signer: &Signer, client_issuers: &[Vec<u8>]) -> anyhow::Result<ServerConfig> {
    let provider = super::channel_binding::provider();
    let certificate = Arc::new(SingleCertAndKey::from(signer.key.certified(signer.chain())?));
    let is_short = client_issuers.iter().map(Vec::len).sum::<usize>() <= LONGEST_ISSUER_LIST;
    let issuers = client_issuers.iter().filter(|_| is_short).map(|subject| subject.clone().into()).collect();
    let verifier = Arc::new(HoldsKey { algorithms: provider.signature_verification_algorithms, issuers });
    let builder = ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    let mut config = builder.with_client_cert_verifier(verifier).with_cert_resolver(certificate);
    config.alpn_protocols = vec![b"http/1.1".into(), b"http/1.0".into()];
    Ok(config)
}
