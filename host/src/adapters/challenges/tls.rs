//! `tls-alpn-01` (RFC 8737), and the TLS of a redirect to https.

use std::sync::Arc;

use der::{Decode, asn1::OctetStringRef};
use rustls::{
    ClientConfig, DigitallySignedStruct, SignatureScheme,
    client::{
        Resumption,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    crypto::WebPkiSupportedAlgorithms,
    pki_types::{CertificateDer, ServerName, UnixTime},
};
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, client::TlsStream};

use super::{Challenge, ChallengeError, Result, Validator};
use crate::{
    adapters::tls::{handshake, provider},
    model::oid,
    pki::x509::{Certificate, extension::alt_names_in, identifier::Identifier},
};

const ACME_PROTOCOL: &[u8] = b"acme-tls/1";

/// A host that asks for a certificate cannot be expected to have a good one. It must still hold the key.
#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _own: &CertificateDer,
        _issuers: &[CertificateDer],
        _name: &ServerName,
        _ocsp_response: &[u8],
        _now: UnixTime,
    ) -> std::result::Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> std::result::Result<HandshakeSignatureValid, rustls::Error> {
        handshake::verify_tls12(message, own, signed, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> std::result::Result<HandshakeSignatureValid, rustls::Error> {
        handshake::verify_tls13(message, own, signed, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}

pub(super) struct Clients {
    https: TlsConnector,
    acme: TlsConnector,
}

impl Clients {
    pub fn new() -> std::result::Result<Self, rustls::Error> {
        let verifier = Arc::new(AnyCertificate(provider().signature_verification_algorithms));
        let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
        let mut https = builder.dangerous().with_custom_certificate_verifier(verifier).with_no_client_auth();
        // A resumed session would show the certificate of an earlier challenge.
        https.resumption = Resumption::disabled();
        let mut acme = https.clone();
        acme.alpn_protocols = vec![ACME_PROTOCOL.into()];
        Ok(Self { https: Arc::new(https).into(), acme: Arc::new(acme).into() })
    }

    pub async fn for_https(&self, host: &Identifier, stream: TcpStream) -> Result<TlsStream<TcpStream>> {
        shake_hands(&self.https, host, host.to_string(), stream).await
    }
}

async fn shake_hands(
    client: &TlsConnector,
    host: &Identifier,
    server_name: String,
    stream: TcpStream,
) -> Result<TlsStream<TcpStream>> {
    let failed = |cause: String| ChallengeError::Handshake { host: host.clone(), cause };
    let server_name = ServerName::try_from(server_name).map_err(|error| failed(error.to_string()))?;
    client.connect(server_name, stream).await.map_err(|error| failed(error.to_string()))
}

/// SNI cannot hold an address, so it gets the address's name in the reverse DNS (RFC 8738, 6).
fn server_name(identifier: &Identifier) -> String {
    match identifier {
        Identifier::Dns(host) => host.clone(),
        Identifier::Ip(address) => {
            hickory_resolver::proto::rr::Name::from(*address).to_ascii().trim_end_matches('.').into()
        }
    }
}

impl Validator {
    pub(super) async fn check_tls_alpn(&self, challenge: &Challenge) -> Result<()> {
        let host = &challenge.identifier;
        let stream = self.connect(host, self.ports.tls).await?;
        let stream = shake_hands(&self.tls.acme, host, server_name(host), stream).await?;
        let (_, session) = stream.get_ref();
        if session.alpn_protocol() != Some(ACME_PROTOCOL) {
            return Err(ChallengeError::NoAlpn(host.clone()));
        }

        let presented = session.peer_certificates().and_then(|chain| Certificate::from_der(chain.first()?).ok());
        let extensions = presented.map(|certificate| certificate.extensions).unwrap_or_default();
        let names = alt_names_in(&extensions);
        if !matches!(&names[..], [only] if Identifier::of(only).as_ref() == Some(host)) {
            return Err(ChallengeError::WrongCertificateName(host.clone()));
        }

        let proofs: Vec<_> = extensions.iter().filter(|extension| extension.oid == oid::ACME_IDENTIFIER).collect();
        let has_digest =
            |der| <&OctetStringRef>::from_der(der).is_ok_and(|value| value.as_bytes() == challenge.digest().0);
        if !matches!(proofs[..], [only] if only.critical && has_digest(&only.der)) {
            return Err(ChallengeError::WrongCertificateDigest(host.clone()));
        }
        Ok(())
    }
}
