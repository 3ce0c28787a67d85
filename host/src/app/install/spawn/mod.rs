//! Installing a stand-alone KRA or OCSP service, in two passes around an external CA.

mod clone;
mod settings;

use std::{collections::BTreeMap, fmt::Write};

use anyhow::{Context, Result, bail};

use super::{roles, shared_tags, to_ldif, user_dn};
use crate::{
    adapters::{
        directory::{Change, Directory, Entry, ldif_storage, password},
        sandbox::World,
        store::{Store, StoreSettings, policies::Origin},
    },
    app::config::{self, Config},
    base::{
        digest::Digest,
        files::{self, Access},
        time::Time,
    },
    engine::policy::{
        self,
        offline::{self, OfflineComponent},
        source::Source,
        stock,
    },
    model::{event::Event, subsystem::Subsystem},
    pki::{
        keys::{KeyType, PrivateKey, Signer, pkcs12},
        x509::{Certificate, CsrContents, VerifiedCsr},
    },
    services::domain::{self, Domain, Member, certificate_file, key_file},
};
use settings::{BASE, STORE_PASSWORD_FILE};

pub use settings::Settings;

type Signers = BTreeMap<&'static str, Signer>;

impl Settings {
    /// Returns what was done, and what to do next.
    pub async fn carry_out(&self) -> Result<String> {
        if self.is_installed() && Config::load(&self.folder)?.subsystem() != self.subsystem {
            bail!("{} holds an instance of another kind", self.folder.display());
        }
        match &self.clone_of {
            Some(master) if !self.is_installed() => self.join(master).await,
            _ if !self.is_second_pass => self.request_certificates(),
            _ if self.is_installed() => self.renew(self.import()?).await,
            _ => self.found(self.import()?).await,
        }
    }

    fn is_installed(&self) -> bool {
        self.folder.join(config::FILE).exists()
    }

    fn key(&self, tag: &str) -> Result<PrivateKey> {
        domain::system_key(&self.folder, tag)
    }

    fn request_certificates(&self) -> Result<String> {
        files::create_private_folder(&self.folder.join("keys"))?;
        let mut report =
            String::from("Have your CA sign these requests, keeping their extensions, and save each certificate:\n\n");
        for wanted in &self.certificates {
            let (tag, path) = (wanted.role.tag, self.folder.join(key_file(wanted.role.tag)));
            if !path.exists() {
                PrivateKey::generate(wanted.key_type)?.save(&path, None)?;
            }
            let key = self.key(tag)?;
            if KeyType::of(key.public().kind) != Some(wanted.key_type) {
                eprintln!("note: the {tag} key exists already, and stays {}", key.public().kind);
            }
            let profile = OfflineComponent::stock(
                "extensions",
                World::Extensions,
                Source { path: tag.into(), text: wanted.role.extensions() },
            )?;
            let csr = offline::request(
                &key,
                CsrContents::new(wanted.subject.clone(), key.public().clone(), &wanted.alt_names)?,
                Some(&profile),
            )?;
            let read = |pem: &[u8]| VerifiedCsr::read(pem).ok().map(VerifiedCsr::into_contents);
            if files::read(&wanted.csr_path).ok().and_then(|old| read(&old)) != read(csr.as_bytes()) {
                files::write(&wanted.csr_path, csr, Access::Public)?;
            }
            writeln!(report, "  {} -> {}", wanted.csr_path.display(), wanted.certificate_path.display())?;
        }
        std::fs::create_dir_all(self.folder.join("certs"))?;
        write!(
            report,
            "\nSave the CA's chain as {}. Then add pki_external_step_two=True, and run this again.",
            self.chain_path.display()
        )?;
        Ok(report)
    }

    /// Reads and checks every certificate, and reports every problem. It changes nothing.
    fn import(&self) -> Result<Signers> {
        // An administrator's key should have left the machine by the time of a renewal.
        let wanted: Vec<_> = self
            .certificates
            .iter()
            .filter(|it| !self.is_installed() || self.folder.join(key_file(it.role.tag)).exists())
            .collect();
        let keys = wanted
            .iter()
            .map(|it| self.key(it.role.tag))
            .collect::<Result<Vec<_>>>()
            .context("pass one has not been run here")?;
        let tagged: Vec<_> = wanted.iter().map(|it| it.role.tag).zip(&keys).collect();
        let (mut problems, mut chains) = (Vec::new(), Vec::new());
        let trusted = Certificate::load_all(&self.chain_path)
            .map_err(|error| problems.push(format!("the chain: {error:#}")))
            .unwrap_or_default();
        for it in &wanted {
            let given =
                Certificate::load_all(&it.certificate_path).map_err(|error| vec![error.root_cause().to_string()]);
            match given.and_then(|given| it.role.check(&given, &tagged, &trusted)) {
                Ok(chain) => chains.push(chain),
                Err(all) => problems.extend(
                    all.iter().map(|why| format!("{} ({}): {why}", it.role.tag, it.certificate_path.display())),
                ),
            }
        }
        if !problems.is_empty() {
            bail!("nothing was imported:\n  {}", problems.join("\n  "));
        }
        wanted
            .iter()
            .zip(keys)
            .zip(chains)
            .map(|((it, key), chain)| Ok((it.role.tag, Signer::new(key, chain)?)))
            .collect()
    }

    fn write_certificates(&self, signers: &Signers) -> Result<()> {
        for (tag, signer) in signers {
            files::write(&self.folder.join(certificate_file(tag)), pem(signer.chain()), Access::Public)?;
        }
        let server = signers.get("sslserver").context("there is no sslserver certificate")?;
        if !server.certificate().has_alt_names() {
            eprintln!("warning: the sslserver certificate has no subjectAltName, so most clients will refuse it");
        }
        if let Some((admin, password)) = signers.get("admin").zip(self.admin_pkcs12_password.as_ref()) {
            files::write(
                &self.folder.join("admin.p12"),
                pkcs12::write(&[(&self.admin, &admin.key, admin.chain())], password)?,
                Access::Private,
            )?;
        }
        files::write(&self.folder.join("ca.pem"), pem(&server.chain()[1..]), Access::Public)
    }

    /// Opens the store, which only a master may make, with nothing written to the instance's folder yet, if it is PostgreSQL.
    async fn open_store(&self) -> Result<Store> {
        let mut scratch = tempfile::NamedTempFile::new()?;
        std::io::Write::write_all(
            &mut scratch,
            self.store_password.as_ref().map_or("", |password| password.expose()).as_bytes(),
        )?;
        let password_file = self.store_password.as_ref().map(|_| scratch.path().into());
        let settings = StoreSettings { password_file, ..self.store.clone() };
        match self.clone_of {
            Some(_) => Store::open_as_found(&settings, &self.folder).await,
            None => Store::create(&settings, &self.folder).await,
        }
    }

    fn finish(&self, signers: &Signers, least_agents: Option<usize>) -> Result<String> {
        self.write_certificates(signers)?;
        if let Some(password) = &self.store_password {
            files::write(&self.folder.join(STORE_PASSWORD_FILE), password.expose(), Access::Private)?;
        }
        files::create(&self.folder.join(config::FILE), self.config(least_agents), Access::Public)?;
        Ok(format!("Installed. Start it with: kennel serve --dir {}", self.folder.display()))
    }

    async fn found(&self, signers: Signers) -> Result<String> {
        let (store, bundle) = (self.open_store().await?, stock::bundle(self.subsystem, "", &[])?);
        let certificates = shared_tags(self.subsystem).map(|tag| (tag.into(), pem(signers[tag].chain()))).collect();
        let id = Digest::of(&signers["subsystem"].certificate().der);
        let required_agents = (self.subsystem == Subsystem::Kra).then_some(self.required_agents);
        let domain =
            Domain { name: self.domain_name.clone(), id, subsystem: self.subsystem, certificates, required_agents };
        let admin = Entry::new(user_dn(&self.admin, BASE)).with("uid", [&self.admin]).with("cn", [&self.admin]);
        let admin = admin.with("userCertificate;binary", [&signers["admin"].certificate().der]);
        let admin = admin.with("userPassword", self.admin_password.as_ref().map(password::hash).transpose()?);
        let agents = if self.subsystem == Subsystem::Kra {
            "Data Recovery Manager Agents"
        } else {
            "Online Certificate Status Manager Agents"
        };
        let groups = roles(
            &["Administrators", "Auditors", "Security Domain Administrators", "Trusted Managers", agents],
            BASE,
            &admin.dn,
        );
        let (ldif, member) = (
            to_ldif(std::iter::once(admin).chain(groups)),
            Member { id: self.member.clone(), clone: false, joined: Time::now() },
        );
        let stored = bundle.clone();
        store
            .write(move |tx| match tx.find::<Domain>("")? {
                // An install that was cut off can be run again.
                Some(existing) if existing.id == domain.id => Ok(()),
                _ if tx.audit_head()?.0 != 0 => {
                    Err(crate::base::error::Code::Conflict.because("the database belongs to another instance"))
                }
                _ => {
                    let seq = tx.audit(&Event::new("domain-found", &domain.name))?;
                    tx.put(seq, &domain)
                        .and_then(|()| tx.put(seq, &member))
                        .and_then(|()| ldif_storage::put(tx, &ldif))?;
                    policy::record_activation(tx, &stored, Origin::Local, Vec::new(), None).map(drop)
                }
            })
            .await?;
        if self.store.url.is_none() {
            bundle.write(&self.folder.join("policy"))?;
        }
        let (certificate, key) = (self.folder.join(certificate_file("admin")), self.folder.join(key_file("admin")));
        let login = format!(
            "{} logs in with {} and {}; move that key off this machine.",
            self.admin,
            certificate.display(),
            key.display()
        );
        Ok(format!("{}\n{login}", self.finish(&signers, None)?))
    }

    /// Pass two again, on an instance that is installed, brings in renewed certificates.
    async fn renew(&self, mut signers: Signers) -> Result<String> {
        let config = Config::load(&self.folder)?;
        let store = Store::open_as_found(&config.store, &self.folder).await?;
        // One that has not changed may have been taken from its entry on purpose, and must not come back.
        let installed = Certificate::load(&self.folder.join(certificate_file("admin"))).ok().map(|old| old.der);
        let new_admin = signers.get("admin").filter(|admin| installed.as_ref() != Some(&admin.certificate().der));
        if let Some((admin, settings)) =
            new_admin.zip(config.directories.get("main").filter(|settings| settings.in_store))
        {
            let change = Change::Replace("userCertificate;binary".into(), vec![admin.certificate().der.clone()]);
            Directory::open(settings, &self.folder, Some(&store), None)?
                .modify(&Entry::new(user_dn(&self.admin, BASE)), &[change])
                .await?;
            let event = Event::new("system-certificates", user_dn(&self.admin, BASE));
            store.write(move |tx| tx.audit(&event)).await?;
        }
        let mut domain = domain::find(&store).await?.context("the database has no security domain")?;
        domain
            .certificates
            .extend(shared_tags(self.subsystem).filter_map(|tag| Some((tag.into(), pem(signers.get(tag)?.chain())))));
        // A clone has no requests of its own for these, and takes what the master brought in.
        for tag in shared_tags(self.subsystem).filter(|_| self.clone_of.is_some()) {
            let chain = Certificate::read_all(domain.certificates.get(tag).map_or(&[], |pem| pem.as_bytes()))?;
            signers.insert(tag, Signer::new(self.key(tag)?, chain).with_context(|| format!("the {tag} certificate"))?);
        }
        store
            .write(move |tx| {
                tx.audit(&Event::new("system-certificates", &domain.name)).and_then(|seq| tx.put(seq, &domain))
            })
            .await?;
        self.write_certificates(&signers)?;
        Ok("The instance was installed already, and now has these certificates. Restart it.".into())
    }
}

fn pem(chain: &[Certificate]) -> String {
    chain.iter().map(Certificate::pem).collect()
}
