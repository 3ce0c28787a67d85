//! The second pass on an instance that is installed already, which brings in renewed certificates.

use anyhow::{Context, Result};

use super::{BASE, Settings, Signers, pem, shared_chain};
use crate::{
    adapters::{
        directory::{Change, Directory, Entry},
        store::Store,
    },
    app::{
        config::Config,
        install::{system_certificates::shared_tags, user_dn},
    },
    model::event::Event,
    pki::{keys::Signer, x509::Certificate},
    services::domain::{self, certificate_file},
};

impl Settings {
    pub(super) async fn renew(&self, mut signers: Signers) -> Result<String> {
        let config = Config::load(&self.folder)?;
        let store = Store::open_as_found(&config.store, &self.folder).await?;
        if let Some(admin) = signers.get("admin") {
            self.update_admin_entry(&config, &store, admin.certificate()).await?;
        }

        let mut domain = domain::find(&store).await?.context("the database has no security domain")?;
        for tag in shared_tags(self.subsystem) {
            if let Some(signer) = signers.get(tag) {
                domain.certificates.insert(tag.into(), pem(signer.chain()));
            }
        }
        if self.clone_of.is_some() {
            // A clone has no requests of its own for these, and takes what the master brought in.
            for tag in shared_tags(self.subsystem) {
                let chain = shared_chain(&domain, tag)?;
                let signer = Signer::new(self.key(tag)?, chain).with_context(|| format!("the {tag} certificate"))?;
                signers.insert(tag, signer);
            }
        }

        let saving = store.write(move |tx| {
            let seq = tx.audit(&Event::new("system-certificates", &domain.name))?;
            tx.put(seq, &domain)
        });
        saving.await?;
        self.write_certificates(&signers)?;
        Ok("The instance was installed already, and now has these certificates. Restart it.".into())
    }

    /// Makes a new certificate the one that the administrator logs in with, if the directory is in the store.
    async fn update_admin_entry(&self, config: &Config, store: &Store, certificate: &Certificate) -> Result<()> {
        // A certificate that has not changed may have been taken from the entry on purpose, and must not come back.
        let installed = Certificate::load(&self.folder.join(certificate_file("admin")));
        if installed.is_ok_and(|installed| installed.der == certificate.der) {
            return Ok(());
        }
        let Some(settings) = config.directories.get("main").filter(|settings| settings.in_store) else {
            return Ok(());
        };

        let dn = user_dn(&self.admin, BASE);
        let change = Change::Replace("userCertificate;binary".into(), vec![certificate.der.clone()]);
        let directory = Directory::open(settings, &self.folder, Some(store), None)?;
        directory.modify(&Entry::new(dn.clone()), &[change]).await?;

        let event = Event::new("system-certificates", dn);
        store.write(move |tx| tx.audit(&event)).await?;
        Ok(())
    }
}
