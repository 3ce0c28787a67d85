//! Checks a handshake's signature by a certificate's bare key. rustls's own reader refuses the version 1 certificates
//! that `openssl x509` makes.

use rustls::{
    CertificateError, DigitallySignedStruct, Error, client::danger::HandshakeSignatureValid,
    crypto::WebPkiSupportedAlgorithms,
};

use crate::pki::x509::{Certificate, PublicKey};

fn key_of(certificate: &[u8]) -> Result<PublicKey, Error> {
    Ok(Certificate::from_der(certificate).map_err(|_| CertificateError::BadEncoding)?.key)
}

pub fn verify_tls12(
    message: &[u8],
    certificate: &[u8],
    signed: &DigitallySignedStruct,
    algorithms: &WebPkiSupportedAlgorithms,
) -> Result<HandshakeSignatureValid, Error> {
    let key = key_of(certificate)?;
    let mut candidates =
        algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme).flat_map(|(_, all)| *all);
    if !candidates.any(|algorithm| algorithm.verify_signature(&key.bytes, message, signed.signature()).is_ok()) {
        return Err(CertificateError::BadSignature.into());
    }
    Ok(HandshakeSignatureValid::assertion())
}

pub fn verify_tls13(
    message: &[u8],
    certificate: &[u8],
    signed: &DigitallySignedStruct,
    algorithms: &WebPkiSupportedAlgorithms,
) -> Result<HandshakeSignatureValid, Error> {
    let key_info = key_of(certificate)?.to_der();
    rustls::crypto::verify_tls13_signature_with_raw_key(message, &key_info.into(), signed, algorithms)
}
