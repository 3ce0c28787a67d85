//! The start of the second pass: reading and checking what the external CA has issued.

use anyhow::{Context, Result, bail};

use super::{
    Signers,
    settings::{CertificateSettings, Settings},
};
use crate::{
    app::install::system_certificates::TaggedKey,
    base::files::FileError,
    pki::{
        keys::Signer,
        x509::{Certificate, certificate::LoadError, pool::CertificatePool},
    },
};

impl Settings {
    /// Reads and checks every certificate, and reports every problem. It changes nothing.
    pub(super) fn import_certificates(&self) -> Result<Signers> {
        let mut expected: Vec<_> = self.certificates.iter().collect();
        if self.is_installed() {
            // An administrator's key should have left the machine by the time of a renewal.
            expected.retain(|certificate| self.has_key(certificate.role.tag));
        }
        let mut keys = Vec::new();
        for certificate in &expected {
            let tag = certificate.role.tag;
            keys.push(TaggedKey { tag, key: self.key(tag).context("pass one has not been run here")? });
        }

        let chains = self.checked_chains(&expected, &keys)?;
        let mut signers = Signers::new();
        for (TaggedKey { tag, key }, chain) in keys.into_iter().zip(chains) {
            signers.insert(tag, Signer::new(key, chain)?);
        }
        Ok(signers)
    }

    /// One chain for each of `expected`, in the same order.
    fn checked_chains(&self, expected: &[&CertificateSettings], keys: &[TaggedKey]) -> Result<Vec<Vec<Certificate>>> {
        let mut problems = Vec::new();
        let trusted = match CertificatePool::load(&self.chain_path) {
            Ok(trusted) => trusted.usable,
            Err(error) => {
                problems.push(format!("the chain: {error:#}"));
                Vec::new()
            }
        };

        let mut chains = Vec::new();
        for CertificateSettings { role, certificate_path, .. } in expected {
            let checked = match Certificate::load_all(certificate_path) {
                Ok(given) => role.check(&given, keys, &trusted),
                // The file is named below.
                Err(LoadError::NotACertificate { cause, .. }) => Err(vec![cause.to_string()]),
                Err(LoadError::File(FileError::Read { cause, .. })) => Err(vec![cause.to_string()]),
                Err(other) => Err(vec![other.to_string()]),
            };
            match checked {
                Ok(chain) => chains.push(chain),
                Err(reasons) => {
                    for why in reasons {
                        problems.push(format!("{} ({}): {why}", role.tag, certificate_path.display()));
                    }
                }
            }
        }

        if !problems.is_empty() {
            bail!("nothing was imported:\n  {}", problems.join("\n  "));
        }
        Ok(chains)
    }
}
