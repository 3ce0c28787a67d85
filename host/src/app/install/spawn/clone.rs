//! Installing a clone: the master's keys, the master's database, and the master's domain only.

use anyhow::{Context, Result, bail};

use super::{Settings, Signers, pem, settings::CloneOf};
use crate::{
    app::{client::Api, install::shared_tags},
    base::files,
    http::rest::domain::Joining,
    pki::{
        keys::{Signer, pkcs12},
        x509::Certificate,
    },
    services::{
        domain::{self, Member, key_file},
        health::ServerInfo,
    },
};

impl Settings {
    pub(super) async fn join(&self, master: &CloneOf) -> Result<String> {
        if self.store.url.is_none() {
            bail!("a clone shares its master's PostgreSQL database; give that in `pki_ds_url`");
        }
        let contents = pkcs12::read(&files::read(&master.pkcs12)?, &master.pkcs12_password)
            .with_context(|| master.pkcs12.display().to_string())?;
        let domain = domain::find(&self.open_store().await?).await?.filter(|domain| domain.subsystem == self.subsystem);
        let domain = domain.with_context(|| {
            format!(
                "the database at `pki_ds_url` is not that of a stand-alone {}",
                self.subsystem.name().to_uppercase()
            )
        })?;
        let (mut keys, mut signers, mut issuers) = (contents.keys, Signers::new(), Vec::new());
        for tag in shared_tags(self.subsystem) {
            let chain = Certificate::read_all(domain.certificates.get(tag).map_or(&[], |pem| pem.as_bytes()))?;
            let position = keys.iter().position(|key| *key.public() == chain[0].key);
            let position = position.with_context(|| {
                format!("{} lacks the {tag} key of the master whose database this is", master.pkcs12.display())
            })?;
            issuers.extend_from_slice(&chain[1..]);
            signers.insert(tag, Signer::new(keys.swap_remove(position), chain)?);
        }
        let trusted = tempfile::NamedTempFile::new()?;
        std::fs::write(&trusted, pem(&issuers))?;
        // Asked before any credential is sent.
        for url in std::iter::once(&master.domain_url).chain(&master.master_url) {
            let info: Result<ServerInfo> = Api::new(url, Some(trusted.path()), None)?.get("/v1/info");
            if info.with_context(|| format!("{url} cannot show that it is in the master's security domain"))?.domain
                != Some(domain.id)
            {
                bail!("{url} is not in the master's security domain, \"{}\"; a clone can join no other", domain.name);
            }
        }
        match keys.pop() {
            Some(key) => {
                let chain = self.certificates[0].role.check(
                    &contents.certificates,
                    &[("sslserver", &key)],
                    &contents.certificates,
                );
                let chain = chain.map_err(|why| {
                    anyhow::anyhow!("the TLS certificate in {}: {}", master.pkcs12.display(), why.join("; "))
                })?;
                signers.insert("sslserver", Signer::new(key, chain)?);
            }
            None if self.is_second_pass => signers.extend(self.import()?),
            None => return self.request_certificates(),
        }
        let is_new = |tag: &str| !self.folder.join(key_file(tag)).exists();
        for (tag, signer) in signers.iter().filter(|(tag, _)| !is_new(tag)) {
            self.key(tag)?
                .require_match(signer.certificate())
                .with_context(|| format!("this folder has another {tag} key, which is not replaced"))?;
        }
        let api =
            Api::new(&master.domain_url, Some(trusted.path()), None)?.with_password(&master.user, &master.password);
        let joining = Joining { member: self.member.clone(), domain: domain.id };
        api.post::<Member>("/v1/domain/members", &joining).context("the security domain does not take the clone")?;
        files::create_private_folder(&self.folder.join("keys"))?;
        for (tag, signer) in signers.iter().filter(|(tag, _)| is_new(tag)) {
            signer.key.save(&self.folder.join(key_file(tag)), None)?;
        }
        self.finish(&signers, domain.required_agents)
    }
}
