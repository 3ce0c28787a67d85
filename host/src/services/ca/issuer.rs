//! Loading the CA's certificate and key.

use std::path::Path;

use anyhow::{Result, anyhow, bail};

use super::CaSettings;
use crate::{
    base::time::Time,
    pki::{guard::Issuer, keys::Signer, x509::Certificate},
};

/// The CA as the guard sees it, and its chain. `folder` is the instance's.
pub fn load_issuer(settings: &CaSettings, folder: &Path) -> Result<(Issuer, Vec<Certificate>)> {
    let path = folder.join(&settings.certificate);
    if !path.exists() && folder.join("ca.csr").exists() {
        bail!(
            "this CA still waits for its certificate; give it with `kennel init --dir {} --chain FILE`",
            folder.display()
        );
    }
    let chain = Certificate::load_all(&path)?;
    let mut issuer = Issuer::new(&chain[0], &chain)?;
    issuer.standing_extensions = settings.url_extensions();
    Ok((issuer, chain))
}

/// It fails unless the certificate may issue now, and the key is its own.
pub fn open_signer(settings: &CaSettings, folder: &Path, chain: Vec<Certificate>) -> Result<Signer> {
    chain[0].check_ca(Time::now()).map_err(|why| anyhow!("the CA's certificate {why}"))?;
    Signer::new(settings.key.open(folder)?, chain)
}
