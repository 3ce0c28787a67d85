//! PKCS #12 files.

use p12_keystore::{KeyStore, KeyStoreEntry, Pkcs12Archive, PrivateKeyChain};

use super::{
    PrivateKey,
    error::{KeyError, Result},
    file::ITERATIONS,
};
use crate::{base::secret::Secret, pki::x509::Certificate};

pub struct Contents {
    pub keys: Vec<PrivateKey>,
    pub certificates: Vec<Certificate>,
}

pub fn read(bytes: &[u8], password: &Secret) -> Result<Contents> {
    let archive = Pkcs12Archive::from_pkcs12(bytes, password.expose()).map_err(KeyError::NotPkcs12)?;
    let certificates = archive.certs.iter().map(|bag| Certificate::from_der(bag.cert.as_der()));
    Ok(Contents {
        keys: archive.keys.iter().map(|bag| PrivateKey::from_der(bag.key.as_der())).collect::<Result<_>>()?,
        certificates: certificates.collect::<Result<_, _>>().map_err(KeyError::BadCertificateInPkcs12)?,
    })
}

/// Each key has a name, and a chain that starts with its own certificate.
pub fn write(entries: &[(&str, &PrivateKey, &[Certificate])], password: &Secret) -> Result<Vec<u8>> {
    let mut store = KeyStore::new();
    for (name, key, chain) in entries {
        let chain = chain.iter().map(|certificate| p12_keystore::Certificate::from_der(&certificate.der));
        let chain = chain.collect::<Result<Vec<_>, _>>()?;
        let der = key.to_pkcs8()?;
        let entry = PrivateKeyChain::new(key.public().identifier(), p12_keystore::PrivateKey::from_der(&der)?, chain);
        store.add_entry(name, KeyStoreEntry::PrivateKeyChain(entry));
    }
    let iterations = ITERATIONS / 6;
    Ok(store.writer(password.expose()).encryption_iterations(iterations).mac_iterations(iterations).write()?)
}
