//! Loading the CA's certificate and key.

use std::path::{Path, PathBuf};

use super::CaSettings;
use crate::{
    base::time::Time,
    pki::{
        guard::{Issuer, UnusableChain},
        keys::{KeyError, Signer},
        x509::{
            Certificate,
            certificate::{LoadError, Unusable},
        },
    },
};

#[derive(Debug, thiserror::Error)]
pub enum IssuerError {
    #[error("this CA still waits for its certificate; give it with `kennel init --dir {} --chain FILE`", folder.display())]
    AwaitsCertificate { folder: PathBuf },
    #[error(transparent)]
    Certificate(#[from] LoadError),
    #[error(transparent)]
    Chain(#[from] UnusableChain),
    #[error("the CA's certificate {0}")]
    Unusable(Unusable),
    #[error(transparent)]
    Key(#[from] KeyError),
}

type Result<T> = std::result::Result<T, IssuerError>;

/// The CA as the guard sees it, and its chain. `folder` is the instance's.
pub fn load_issuer(settings: &CaSettings, folder: &Path) -> Result<(Issuer, Vec<Certificate>)> {
    let path = folder.join(&settings.certificate);
    if !path.exists() && folder.join("ca.csr").exists() {
        return Err(IssuerError::AwaitsCertificate { folder: folder.into() });
    }
    let chain = Certificate::load_all(&path)?;
    let mut issuer = Issuer::new(&chain[0], &chain)?;
    issuer.default_extensions = settings.url_extensions();
    Ok((issuer, chain))
}

/// It fails unless the certificate may issue now, and the key is its own.
pub fn open_signer(settings: &CaSettings, folder: &Path, chain: Vec<Certificate>) -> Result<Signer> {
    chain[0].check_ca(Time::now()).map_err(IssuerError::Unusable)?;
    Ok(Signer::new(settings.key.open_for(folder, &chain)?, chain)?)
}
