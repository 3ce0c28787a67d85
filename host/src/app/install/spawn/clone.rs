//! Installing a clone. It has its master's keys and its master's database, and can join only its master's domain.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use tempfile::NamedTempFile;

use super::{
    Signers, pem,
    settings::{CloneOf, ExportedKeys, Settings},
    shared_chain,
};
use crate::{
    app::{
        client::Api,
        install::system_certificates::{TaggedKey, shared_tags},
    },
    base::files,
    http::rest::domain::JoinRequest,
    pki::{
        keys::{PrivateKey, Signer, pkcs12},
        x509::Certificate,
    },
    services::{
        domain::{self, Domain, Member, key_file},
        health::ServerInfo,
    },
};

impl Settings {
    pub(super) async fn install_clone(&self, master: &CloneOf) -> Result<String> {
        if self.store.url.is_none() {
            bail!("a clone shares its master's PostgreSQL database; give that in `pki_ds_url`");
        }
        let (mut keys, certificates) = self.masters_keys(master)?;
        let domain = self.masters_domain().await?;
        let mut signers = self.take_shared_keys(&mut keys, &domain, master)?;

        // This is checked before any credential is sent.
        let trusted = self.issuers_file(&signers)?;
        require_domain(&master.domain_url, &domain, trusted.path())?;
        if let Some(url) = &master.master_url {
            require_domain(url, &domain, trusted.path())?;
        }

        // A key that is left over is the master's TLS key. Without it, the clone needs a certificate of its own.
        if let Some(key) = keys.pop() {
            signers.insert("sslserver", self.masters_tls_signer(key, &certificates, master)?);
        } else if self.is_second_pass {
            signers.extend(self.import_certificates()?);
        } else {
            return self.request_certificates();
        }

        self.require_same_keys(&signers)?;
        self.join_domain(master, &domain, trusted.path())?;
        self.save_new_keys(&signers)?;
        self.write_instance(&signers, domain.required_agents)
    }

    /// With the certificates that came with them.
    fn masters_keys(&self, master: &CloneOf) -> Result<(Vec<PrivateKey>, Vec<Certificate>)> {
        let Some(ExportedKeys { path, password }) = &master.exported_keys else {
            return Ok((shared_tags(self.subsystem).map(|tag| self.key(tag)).collect::<Result<_>>()?, Vec::new()));
        };
        let exported =
            pkcs12::read(&files::read(path)?, || Ok(password.clone())).with_context(|| path.display().to_string())?;
        Ok((exported.keys.into_iter().map(|named| named.key).collect(), exported.certificates.usable))
    }

    async fn masters_domain(&self) -> Result<Domain> {
        let store = self.open_store().await?;
        match domain::find(&store).await? {
            Some(domain) if domain.subsystem == self.subsystem => Ok(domain),
            _ => bail!(
                "the database at `pki_ds_url` is not that of a stand-alone {}",
                self.subsystem.name().to_uppercase()
            ),
        }
    }

    /// Takes the key of each of the domain's certificates out of `keys`.
    fn take_shared_keys(&self, keys: &mut Vec<PrivateKey>, domain: &Domain, master: &CloneOf) -> Result<Signers> {
        let mut signers = Signers::new();
        for tag in shared_tags(self.subsystem) {
            let chain = shared_chain(domain, tag)?;
            let Some(position) = keys.iter().position(|key| *key.public() == chain[0].key) else {
                bail!("{} lacks the {tag} key of the master whose database this is", master.place_of_keys());
            };
            signers.insert(tag, Signer::new(keys.swap_remove(position), chain)?);
        }
        Ok(signers)
    }

    /// The issuers of the shared certificates, which are trusted to have issued the master's TLS certificate.
    fn issuers_file(&self, signers: &Signers) -> Result<NamedTempFile> {
        let issuers: String = shared_tags(self.subsystem).map(|tag| pem(&signers[tag].chain()[1..])).collect();
        let file = NamedTempFile::new()?;
        std::fs::write(&file, issuers)?;
        Ok(file)
    }

    fn masters_tls_signer(&self, key: PrivateKey, certificates: &[Certificate], master: &CloneOf) -> Result<Signer> {
        // The TLS certificate is the only one that a clone has settings for.
        let role = self.certificates[0].role;
        let tagged = TaggedKey { tag: "sslserver", key };
        let chain = role
            .check(certificates, std::slice::from_ref(&tagged), certificates)
            .map_err(|why| anyhow!("the TLS certificate in {}: {}", master.place_of_keys(), why.join("; ")))?;
        Ok(Signer::new(tagged.key, chain)?)
    }

    fn require_same_keys(&self, signers: &Signers) -> Result<()> {
        for (tag, signer) in signers {
            if self.has_key(tag) {
                self.key(tag)?
                    .require_match(signer.certificate())
                    .with_context(|| format!("this folder has another {tag} key, which is not replaced"))?;
            }
        }
        Ok(())
    }

    fn join_domain(&self, master: &CloneOf, domain: &Domain, ca_file: &Path) -> Result<()> {
        let api = Api::new(&master.domain_url, Some(ca_file), None)?.with_password(&master.user, &master.password);
        let joining = JoinRequest { member: self.member.clone(), domain: domain.id };
        api.post::<Member>("/v1/domain/members", &joining).context("the security domain does not take the clone")?;
        Ok(())
    }

    fn save_new_keys(&self, signers: &Signers) -> Result<()> {
        files::create_private_folder(&self.folder.join("keys"))?;
        for (tag, signer) in signers {
            if !self.has_key(tag) {
                signer.key.save(&self.folder.join(key_file(tag)), None)?;
            }
        }
        Ok(())
    }
}

impl CloneOf {
    fn place_of_keys(&self) -> String {
        self.exported_keys.as_ref().map_or("the token".into(), |exported| exported.path.display().to_string())
    }
}

/// The server at `url` must be a member of the domain.
fn require_domain(url: &str, domain: &Domain, ca_file: &Path) -> Result<()> {
    let api = Api::new(url, Some(ca_file), None)?;
    let info: ServerInfo =
        api.get("/v1/info").with_context(|| format!("{url} cannot show that it is in the master's security domain"))?;
    if info.domain != Some(domain.id) {
        bail!("{url} is not in the master's security domain, \"{}\"; a clone can join no other", domain.name);
    }
    Ok(())
}
