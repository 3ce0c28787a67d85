//! Which certificates of an LDAP or PostgreSQL server are trusted.

use std::{net::IpAddr, path::Path, sync::Arc};

use rustls::{
    ClientConfig, DigitallySignedStruct, Error, OtherError, RootCertStore, SignatureScheme,
    client::{
        Resumption,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::WebPkiSupportedAlgorithms,
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::ParsedCertificate,
};

use super::{TlsError, handshake, provider, trusted};

#[derive(Clone, Debug)]
pub struct Trust {
    roots: Arc<RootCertStore>,
    /// A server whose own certificate is in `ca_file` is trusted whatever that certificate says. As a root, its key
    /// could certify any name anyway.
    pinned: Arc<[CertificateDer<'static>]>,
    /// The address that the certificate must be for, in place of the name that the connection is given.
    address: Option<IpAddr>,
    algorithms: WebPkiSupportedAlgorithms,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "{0}; give the certificate that it chains to in `ca_file` or --ca, or pin the server's own certificate by giving that"
)]
struct Untrusted(Error);

impl Trust {
    /// Without a file, the system's roots are trusted.
    pub fn load(ca_file: Option<&Path>) -> Result<Self, TlsError> {
        let certificates = trusted(ca_file)?;
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates.iter().cloned());
        let pinned = if ca_file.is_some() { certificates } else { Vec::new() };
        let algorithms = provider().signature_verification_algorithms;
        Ok(Self { roots: roots.into(), pinned: pinned.into(), address: None, algorithms })
    }

    pub fn client_config(&self) -> Result<ClientConfig, TlsError> {
        let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
        let verifier = Arc::new(self.clone());
        Ok(builder
            .map_err(TlsError::Setup)?
            .dangerous()
            .with_custom_certificate_verifier(verifier)
            .with_no_client_auth())
    }

    /// A copy of `config` for the one server at `address`, whatever name its connection is given.
    pub fn for_address(&self, config: &ClientConfig, address: IpAddr) -> ClientConfig {
        let mut config = config.clone();
        config.dangerous().set_certificate_verifier(Arc::new(Self { address: Some(address), ..self.clone() }));
        // Sessions are kept by that name, which does not tell servers apart.
        config.resumption = Resumption::disabled();
        config
    }

    fn verify_chain(
        &self,
        own: &CertificateDer,
        issuers: &[CertificateDer],
        name: &ServerName,
        now: UnixTime,
    ) -> Result<(), Error> {
        let own = ParsedCertificate::try_from(own)?;
        verify_server_cert_signed_by_trust_anchor(&own, &self.roots, issuers, now, self.algorithms.all)?;
        match self.address {
            Some(address) => verify_server_name(&own, &address.into()),
            None => verify_server_name(&own, name),
        }
    }

    fn is_pinned(&self, certificate: &CertificateDer) -> bool {
        self.pinned.iter().any(|pinned| pinned == certificate)
    }
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        issuers: &[CertificateDer],
        name: &ServerName,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if !self.is_pinned(own) {
            self.verify_chain(own, issuers, name, now).map_err(|why| OtherError(Arc::new(Untrusted(why))))?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if self.is_pinned(own) {
            return handshake::verify_tls12(message, own, signed, &self.algorithms);
        }
        rustls::crypto::verify_tls12_signature(message, own, signed, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if self.is_pinned(own) {
            return handshake::verify_tls13(message, own, signed, &self.algorithms);
        }
        rustls::crypto::verify_tls13_signature(message, own, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
